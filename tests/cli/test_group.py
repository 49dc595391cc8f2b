import subprocess
import sys

import pytest
from click.testing import CliRunner

from client_ray.api import stricter_settings
from client_ray.cli import COMMANDS, group
from client_ray.cli.options import chosen_settings
from client_ray.settings import resolve_settings

HEAVY = ("ray", "tensorflow", "cobaya", "classy")


def modules_loaded_by(code):
    report = f"import sys; print(*[name for name in {HEAVY} if name in sys.modules])"
    return subprocess.check_output([sys.executable, "-c", f"{code}\n{report}"], text=True)


def test_help_loads_nothing_heavy():
    code = "from click.testing import CliRunner\nfrom client_ray.cli import group\n"
    for name in ["", *COMMANDS]:
        code += f"assert CliRunner().invoke(group, '{name} --help').exit_code == 0, '{name}'\n"
    assert modules_loaded_by(code).split() == []


def test_the_driver_and_evaluators_load_no_tensorflow():
    code = "import client_ray.cluster.submit.job, client_ray.loop"
    assert modules_loaded_by(code).split() == ["ray"]
    assert modules_loaded_by("import client_ray.cluster.actors.likelihood_server").split() == []


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("rnu", "Did you mean 'run'?"),
        ("run --set acuracy=0.1", "Did you mean 'accuracy'?"),
        ("run --set accuracy", "KEY=VALUE"),
        ("run --evaluators 0", "'evaluators' cannot be 0"),
        ("run --timeout nan", "'timeout' cannot be nan"),
        ("run --resume --force", "choose one"),
        ("run missing.yaml", "no such file"),
        ("run -o file/inside", "Cannot write"),
        ("run -o file", "Cannot write"),
        ("run '\x1b[2J[bold].yaml'", r"\x1b[2J[bold].yaml"),
        ("status nowhere", "does not exist"),
        ("stop .", "holds no run"),
        ("refine .", "holds no run"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    result = CliRunner().invoke(group, arguments)
    assert result.exit_code == 2 and message in result.output
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_assignments_become_settings_and_a_flag_wins():
    assignments = ["max-calls=2e4", "learning_rate=1e-3", "timeout=none", "reuse=1e5", "seed=1"]
    settings = resolve_settings(chosen_settings(assignments, seed=2))
    assert (settings.max_calls, settings.learning_rate, settings.seed) == (20_000, 0.001, 2)
    assert (settings.timeout, settings.reuse) == (None, "1e5")


def test_refining_scales_the_chain_and_the_temperature_with_the_aim():
    settings = resolve_settings(
        {"accuracy": 0.1, "effective_samples": 1000, "kappa": 3, "training_temperature": 4}
    )
    assert stricter_settings(settings, 0.05, None) == {"accuracy": 0.05, "effective_samples": 4000}
    assert stricter_settings(settings, None, 6) == {"kappa": 6, "training_temperature": 16}
