import pytest

from client_ray.cluster.messages import Progress
from client_ray.runs.forecast import seconds_left
from client_ray.runs.records import Iteration, Seconds, Summary
from client_ray.terminal.progress import Display


def run_so_far(calls, error_at):
    """At ten seconds a call."""
    history = [
        Iteration(
            iteration=number,
            evaluations=count,
            theory_calls=count,
            failures=0,
            chi2_rms=2 * error_at(count),
            r_minus_1=None,
            seconds=Seconds(total=10 * count),
        )
        for number, count in enumerate(calls, 1)
    ]
    return Summary(history=history, error=error_at(calls[-1]))


@pytest.mark.parametrize("power", [1, 2, 3])
def test_a_power_law_is_followed_to_the_aim(power):
    summary = run_so_far([80, 90, 100], lambda calls: 0.05 * (200 / calls) ** power)
    assert seconds_left(summary, 0.05) == pytest.approx(1000)


def test_nothing_is_promised_too_early_too_far_off_or_after_the_end():
    assert seconds_left(run_so_far([80], lambda calls: 0.1), 0.05) is None
    assert seconds_left(run_so_far([80, 90], lambda calls: 100), 0.05) is None
    assert seconds_left(run_so_far([80, 80], lambda calls: 0.1), 0.05) is None
    close = run_so_far([80, 90], lambda calls: 0.01)
    assert seconds_left(close, 0.05) == 200
    assert seconds_left(close.model_copy(update={"converged": True}), 0.05) is None


def test_an_iterations_line_gives_calls_error_and_time(capsys):
    counts = {"iterations": 3, "theory_calls": 64, "evaluations": 1200, "failures": 2}
    Display().show(Progress(**counts, error=0.312, aim=0.05, seconds_left=1500))
    assert capsys.readouterr().out.endswith(
        "iteration 3: 64 theory calls, 1,200 evaluations (2 failed), error 0.31σ (aim 0.05σ), "
        "about 25 min left\n"
    )
