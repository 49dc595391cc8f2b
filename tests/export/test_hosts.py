"""Exports in the real programs, after a move and with the run folder gone."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model
from cobaya.yaml import yaml_load_file

import client_ray
from client_ray.results.export import write_export
from client_ray.results.reference import read_reference
from client_ray.space.parameters import Derived, Formula, Parameter, Space
from client_ray.space.workspace import Workspace
from tests.finished import client_ray_says, cut_draws, exact_gaussian, finished_run, worst_cm68
from tests.hosts.montepython.samples import class_folder

WITHOUT = "import sys; sys.modules.update(dict.fromkeys({!r})); "


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    """The export, and the surrogate that it was made of."""
    home = tmp_path_factory.mktemp("export")
    run = finished_run("cut", home)
    emulator = client_ray.load(run)
    client_ray_says("export", run)
    export = (run / "export").rename(home / "moved here")
    shutil.rmtree(run)
    return export, emulator


def python(*arguments, cwd):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def assert_is_the_posterior(root):
    chain, exact = read_reference(root, burn_in=0.1), cut_draws()
    samples = np.column_stack([chain.columns[name] for name in ("a", "b", "c", "twice")])
    exact = np.column_stack([exact, exact @ [2, 4, 0]])
    assert worst_cm68(samples, exact, chain.weights) < 0.08


def test_cobaya_applies_the_prior_once_and_nothing_where_nothing_was_learned(moved):
    export, emulator = moved
    model = get_model(str(export / "cobaya.yaml"))
    points = np.vstack([cut_draws(10), [3, 1, 0]])
    found = [model.logposterior(point) for point in points]
    expected = emulator.log_likelihood(points) + emulator.log_prior(points)
    assert [result.logpost for result in found] == pytest.approx(expected)
    derived = dict(zip(model.parameterization.derived_params(), found[0].derived, strict=True))
    assert derived["twice"] == pytest.approx(points[0] @ [2, 4, 0], abs=1e-3)
    far = [0.1, -3, 0.0199]
    assert np.isfinite(emulator.log_prior(far)) and model.logpost(far) == -np.inf


def test_numpy_alone_is_enough(moved):
    export, emulator = moved
    code = WITHOUT.format(["client_ray", "scipy", "tensorflow", "cobaya", "yaml"])
    code += "from surrogate_run.surrogate import load, np; "
    code += "print(load().log_likelihood(np.array([[1, 0.2, 0]]))[0])"
    expected = emulator.log_likelihood([1, 0.2, 0])[0]
    assert float(python("-c", code, cwd=export)) == pytest.approx(expected)


def test_the_saved_model_has_the_values_and_gradients(moved):
    import tensorflow as tf

    export, emulator = moved
    model, points = tf.saved_model.load(str(export / "saved_model")), cut_draws(10)
    x = tf.constant(points)
    with tf.GradientTape() as tape:
        tape.watch(x)
        values = model.log_likelihood(x)
    assert values.numpy() == pytest.approx(emulator.log_likelihood(points))
    for gradient in (tape.gradient(values, x), model.gradient(x)):
        assert gradient.numpy() == pytest.approx(emulator.gradient(points))
    served = model.signatures["serving_default"](x=tf.constant([[0.1, -3, 0.0199]], tf.float64))
    assert served["log_likelihood"].numpy().tolist() == [-np.inf]
    assert model.parameters.numpy().tolist() == [b"a", b"b", b"c"]


def test_odd_names_open_bounds_and_a_prior_from_a_module_reach_cobaya(tmp_path):
    source = "import_module('my_priors').tilt"
    space = Space(
        parameters=(
            Parameter(name="ln10^{10}A_s", centre=0, width=1, label="'''\n#"),
            Parameter(name="h", lower=-1, centre=0, width=1),
        ),
        derived=(Derived(name="it's", expression="lambda h: 2 * h"),),
        external_priors=(Formula(name="tilt", source=source, arguments=("h",)),),
        workspace=Workspace(
            folder="/gone",
            module_folders=("/gone",),
            files={"/gone/my_priors.py": b"def tilt(h):\n    return -h\n"},
        ),
    )
    emulator = exact_gaussian(space, [0, 0], np.eye(2))
    write_export(tmp_path, "my run!", emulator, emulator.fit.anchors)
    code = WITHOUT.format(["client_ray"]) + "import cobaya; m = cobaya.get_model('cobaya.yaml'); "
    code += "print([m.logpost([1, 2]) - m.logpost([0, 0]), m.logposterior([1, 2]).derived[0]])"
    printed = python("-c", code, cwd=tmp_path).splitlines()[-1].replace("np.float64", "")
    assert eval(printed) == pytest.approx([-4.5, 4])


def cosmology(tmp_path, **options):
    """Of a run in which CLASS took H0, omega_cdm from a dropped parameter, and a fixed N_ur."""
    parameters = [
        Parameter(name="H0", lower=50, upper=90, centre=70, width=1),
        Parameter(name="cold", lower=0, upper=50, centre=14, width=1),
        Parameter(name="gain", lower=-9, upper=9, centre=0, width=1, fast=True),
    ]
    space = Space(
        parameters=parameters,
        constants={"N_ur": 4.5, "offset": 1.0},
        functions=(
            Formula(name="omega_cdm", source="lambda cold: cold / 100", arguments=("cold",)),
        ),
        theory_keys=(
            "params.H0",
            "params.N_ur",
            "params.cold",
            "params.omega_cdm",
            "theory.classy",
        ),
    )
    emulator = exact_gaussian(space, space.centre, np.eye(3))
    samples = np.random.default_rng(0).normal(space.centre, size=(100, 3))
    write_export(tmp_path, "run", emulator, samples, dropped=["cold"], **options)
    return yaml_load_file(str(tmp_path / "cobaya.yaml"))


def test_a_theory_code_beside_the_export_gets_what_it_did_in_the_run(tmp_path):
    classy = pytest.importorskip("classy")
    info, point = cosmology(tmp_path), [71, 15, 0]
    assert get_model(info).loglike(point, return_derived=False) == pytest.approx(-1, abs=1e-4)
    info["theory"] = {"classy": None}
    info["likelihood"]["clock"] = {
        "external": lambda _self: _self.provider.get_Hubble(1000)[0],
        "requires": {"Hubble": {"z": [1000]}},
    }
    direct = classy.Class()
    direct.set({"H0": 71, "omega_cdm": 0.15, "N_ur": 4.5})
    direct.compute()
    found = get_model(info).loglikes(point, return_derived=False)
    assert found == pytest.approx([-1, direct.Hubble(1000) * 299792.458], rel=1e-4)


def test_the_export_of_an_unconverged_run_says_so_in_each_input_and_in_its_chains(tmp_path):
    info = cosmology(tmp_path, warnings=["Not\nconverged."], converged=False)
    assert list(get_model(info).likelihood) == ["surrogate_not_converged"]
    for name in ("README.txt", "cobaya.yaml", "montepython.param", "surrogate_run/surrogate.py"):
        assert (tmp_path / name).read_text().startswith("# Warning: Not converged.\n")


def montepython_beside(export, tmp_path):
    """The arguments that run a copy of MontePython, in `tmp_path`, on the export."""
    if not os.environ.get("MONTEPYTHON_PATH"):
        pytest.skip("needs a MontePython checkout in MONTEPYTHON_PATH")
    checkout, cosmo = tmp_path / "checkout", tmp_path / "class"
    original = Path(os.environ["MONTEPYTHON_PATH"])
    shutil.copytree(original / "montepython", checkout / "montepython")
    shutil.copy(original / "VERSION", checkout)
    shutil.copytree(export / "surrogate_run", checkout / "montepython/likelihoods/surrogate_run")
    class_folder(cosmo)
    (tmp_path / "my.conf").write_text(f"path['cosmo'] = {json.dumps(str(cosmo))}\n")
    for name in ("montepython.param", "montepython.covmat"):
        shutil.copy(export / name, tmp_path)
    # With updates, MontePython spends nearly all its time on reading its own chain.
    flags = "--conf my.conf -p montepython.param -c montepython.covmat --update 0"
    return [checkout / "montepython" / "MontePython.py", "run", *flags.split()]


@pytest.mark.slow
def test_montepython_takes_another_experiment_only_if_class_gets_the_parameters(tmp_path):
    space = Space(parameters=[Parameter(name="h", lower=0.5, upper=1, centre=0.8, width=0.01)])
    emulator, samples = exact_gaussian(space, [0.8], [[1e-4]]), np.array([[0.8], [0.801]])
    write_export(tmp_path / "export", "run", emulator, samples)
    command, param = (
        montepython_beside(tmp_path / "export", tmp_path),
        tmp_path / "montepython.param",
    )
    param.write_text(param.read_text().replace("['surrogate_run']", "['surrogate_run', 'hst']"))
    with pytest.raises(AssertionError, match="role of h to 'cosmo'"):
        python(*command, "-o", "refused", "-N", 1, cwd=tmp_path)
    param.write_text(param.read_text().replace("'nuisance'", "'cosmo'"))
    python(*command, "-o", "out", "-N", 1, "-f", 0, "--silent", cwd=tmp_path)
    data = (tmp_path / "checkout/montepython/likelihoods/hst/hst.data").read_text()
    mean, sigma = (float(re.search(rf"hst.{key}\s*=\s*(\S+)", data)[1]) for key in ("h", "sigma"))
    (chain,) = (tmp_path / "out").glob("*__1.txt")
    assert np.loadtxt(chain, ndmin=2)[0, 1] == pytest.approx(((0.8 - mean) / sigma) ** 2 / 2, 1e-3)


@pytest.mark.slow
def test_cobaya_run_reproduces_the_posterior(moved, tmp_path):
    code = WITHOUT.format(["client_ray", "tensorflow"]) + "import cobaya.run; "
    code += "sys.modules['cobaya.run'].run_script()"
    seeded = (
        (moved[0] / "cobaya.yaml")
        .read_text()
        .replace("Rminus1_stop: 0.005", "Rminus1_stop: 0.001\n    seed: 1")
    )
    (tmp_path / "seeded.yaml").write_text(seeded)
    python("-c", code, "seeded.yaml", cwd=tmp_path)
    assert_is_the_posterior(tmp_path / "chains" / "cobaya")


@pytest.mark.slow
def test_montepython_reproduces_the_posterior(moved, tmp_path):
    command = montepython_beside(moved[0], tmp_path)
    python(*command, "-o", "out", "-N", 60000, "--silent", cwd=tmp_path)
    assert_is_the_posterior(tmp_path / "out")
