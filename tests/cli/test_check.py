import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from client_ray.cli import group

EXAMPLES = Path(__file__).parents[2] / "examples"
CLASS_INPUT = """
theory: {classy: {extra_args: {N_ur: 3.044}}}
likelihood:
  rate:
    external: 'lambda _self, M: -(_self.provider.get_Hubble(1)[0] - 120 - M)**2'
    requires: {Hubble: {z: [1]}}
params:
  H0: {prior: [40, 100], ref: [68, 1]}
  M: {prior: {dist: norm, loc: 0, scale: 0.5}}
  omega_b: 0.022
prior: {"[red]cut": 'lambda H0: 0 if H0 < 90 else -np.inf'}
output: chains/mine
"""


@pytest.fixture
def check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def check(source, *flags, status=0):
        if "\n" in str(source):
            Path("in.yaml").write_text(source)
            source = "in.yaml"
        result = CliRunner().invoke(group, ["check", str(source), *map(str, flags)])
        assert result.exit_code == status, result.output
        assert set(os.listdir()) <= {"in.yaml"}
        return " ".join(result.output.split())

    return check


def test_what_check_prints(check):
    pytest.importorskip("classy")
    output = check(CLASS_INPUT, "--evaluators", 50, "-o", "unused")
    for expected in (
        "H0 uniform [40, 100] 68 1 slow",
        "M norm(loc=0, scale=0.5) 0 0.5 fast",
        "External prior [red]cut: lambda H0",
        "Fixed: omega_b = 0.022",
        "CLASS v",
        "if only fast parameters change",
        "Method: learn the theory code's outputs",
        "on 50 Evaluators",
    ):
        assert expected in output


def test_check_names_the_method_that_other_settings_imply(check):
    pytest.importorskip("classy")
    output = check(CLASS_INPUT, "--set", "acquisition=density")
    assert "Method: learn the log-likelihood, because the settings ask for another" in output


def test_an_unknown_class_parameter_is_named(check):
    pytest.importorskip("classy")
    output = check(CLASS_INPUT.replace("N_ur", "N_urr"), status=2)
    assert "Error: in.yaml:" in output and "did not read input parameter(s): N_urr" in output


@pytest.mark.parametrize(
    ("likelihood", "status", "message"),
    [
        ("-np.inf if x == 0.5 else -x", 0, "Warning: 1 point failed"),
        ("-x", 0, "Method: learn the log-likelihood, because this input has no theory code."),
        ("import_module('ctypes').string_at(0)", 2, "Segmentation fault"),
    ],
)
def test_failures(check, likelihood, status, message):
    text = f'likelihood: {{l: "lambda x: {likelihood}"}}\nparams: {{x: [0, 1]}}'
    assert message in check(text, status=status)


@pytest.mark.parametrize("name", ["own_likelihood", "cobaya_sampler", "paper_config", "run_file"])
def test_examples_without_data(check, name):
    assert "is ready to run" in check(EXAMPLES / f"{name}.yaml")


@pytest.mark.parametrize(
    "name", ["cobaya_bao", pytest.param("sterile_neutrino", marks=pytest.mark.slow)]
)
def test_examples_with_data(check, shared, name):
    pytest.importorskip("classy")
    output = check(EXAMPLES / f"{name}.yaml", "--packages-path", shared / "cobaya-packages")
    assert "is ready to run" in output


@pytest.mark.skipif("MONTEPYTHON_PATH" not in os.environ, reason="needs MONTEPYTHON_PATH")
def test_montepython_example(check):
    assert "MontePython from" in check(EXAMPLES / "montepython_bao.param")
