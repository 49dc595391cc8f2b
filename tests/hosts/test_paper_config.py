import pytest

from client_ray.errors import InputError
from client_ray.hosts.inputs import read_input
from client_ray.settings import resolve_settings

CONFIG = """
likelihood:
  wrapper: cobaya
  param: input/cobaya/model.yaml
  conf:
  path:
data:
  scalers: {parameters: standard, targets: standard}
  initial: {n_samples: 101, strategy: lhs, n_std: 4.5}
  iterative: {n_candidates: 102, strategy: adaptive, k_NN: 13, temperature: 5.0, update_freq: 14}
model: {n_layers: 3, n_neurons: 48, activation: alsing}
training:
  {n_epochs: 15, batch_size: 16, loss: msre, kappa_sigma: 2, learning_rate: 1e-3, val_split: 0.2,
   patience: 17}
sampling:
  save_chains: false
  temperature: 6.0
  method: emcee
  emcee:
    {n_walkers: 18, max_steps: 1900, burn_in: 20, ess_target: 21, delta_tau_tol: 0.07,
     chunk_size: 220, ac_thin: 10}
convergence: {r_minus_one_threshold: 0.03, max_iterations: 9}
"""


@pytest.fixture
def project(write):
    """Laid out as the paper's repository is, in a folder that is not the working one."""
    write("repo/papers_likelihood/mine.py", "def f(a, b, c): return -a - b - c")
    write(
        "repo/input/cobaya/model.yaml",
        """
        likelihood: {mine: {external: "import_module('papers_likelihood.mine').f"}}
        params:
          a: {prior: {dist: norm, loc: 0, scale: 3}, ref: {dist: norm, loc: 1, scale: 0.1}}
          b: {prior: {min: 0, max: 9}, ref: {dist: norm, loc: 2, scale: 0.2}, proposal: 1}
          c: {prior: {min: 0, max: 9}, ref: 3, proposal: 0.4}
        sampler: {mcmc: {covmat: [[25]], covmat_params: [b]}}
        """,
    )
    return lambda text: write("repo/input/config.yaml", text)


def test_every_key_reaches_its_setting(project):
    expected = dict(
        preset="paper", initial_points=101, box_sigmas=4.5, candidates=102, neighbours=13,
        training_temperature=5, rebuild_every=14, layers=3, layer_size=48, epochs=15,
        batch_size=16, kappa=2, learning_rate=0.001, validation_fraction=0.2, patience=17,
        chain_temperature=6, walkers=18, max_steps=1900, burn_in=20, samples_per_walker=21,
        tau_tolerance=0.07, steps_per_check=220, r_minus_1=0.03, max_iterations=9,
    )  # fmt: skip
    assert resolve_settings(read_input(project(CONFIG)).settings) == resolve_settings(expected)


def test_the_box_has_the_centres_and_widths_of_the_papers_code(project, load):
    problem = load(project(CONFIG))
    assert problem.space.centre.tolist() == [1, 2, 3]
    assert problem.space.widths.tolist() == [3, 0.2, 0.4]
    assert problem.evaluate(problem.space.centre).log_likelihood == -6


def test_only_iterations_limit_the_run(project):
    text = CONFIG.replace("n_candidates: 102", "n_candidates: 50000")
    settings = resolve_settings(read_input(project(text)).settings)
    assert min(settings.max_calls, settings.max_evaluations) > 9 * 50_000


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alsing", "relu", "line 10: model.activation: 'relu'.*only 'alsing'"),
        ("k_NN", "kNN", "Did you mean 'data.iterative.k_NN'"),
        ("n_layers: 3", "n_layers: -3", "model.n_layers: .*cannot be -3"),
        ("wrapper: cobaya", "wrapper: cosmosis", "must be cobaya or montepython"),
        ("model.yaml", "gone.yaml", "likelihood.param: .*gone.yaml' was not found"),
    ],
)
def test_what_cannot_keep_its_meaning_is_refused(project, old, new, message):
    with pytest.raises(InputError, match=message):
        read_input(project(CONFIG.replace(old, new)))


def test_another_montepython_does_not_stand_in_for_the_one_named(project, write, monkeypatch):
    monkeypatch.setenv("MONTEPYTHON_PATH", str(write("other/likelihood_class.py", "").parent))
    text = CONFIG.replace("wrapper: cobaya", "wrapper: montepython").replace("path:", "path: gone")
    with pytest.raises(InputError, match="line 5: likelihood.path: MontePython 'gone' was not"):
        read_input(project(text))
