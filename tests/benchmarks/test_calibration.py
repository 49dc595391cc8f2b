import numpy as np
import pytest

from benchmarks.calibration import plot, real_errors, summarise
from benchmarks.random_problems import RandomProblem


def test_a_shift_of_a_tenth_of_sigma_is_measured_in_its_parameter_alone():
    problem = RandomProblem(2, ["derived"], seed=0)
    draws = problem.exact_draws(200_000, np.random.default_rng(1))
    columns = {"x0": draws[:, 0] + 0.1 * draws[:, 0].std(), "x1": draws[:, 1]}
    errors = real_errors(problem, columns | problem.derived(draws))
    assert errors.pop("x0") == pytest.approx(0.1, abs=0.01)
    assert len(errors) == 4 and max(errors.values()) < 0.015


def test_the_summary_names_the_seeds_that_break_each_promise(tmp_path):
    keys = "seed", "starved", "converged", "stated", "real"
    rows = [(seed, False, True, 0.04, 0.02) for seed in range(20)]
    rows += [(20, False, True, 0.04, 0.07), (21, False, False, None, 3), (0, True, True, 0.04, 0.2)]
    results = [dict(zip(keys, row, strict=True)) for row in rows]
    assert [line.split(" | ")[3:] for line in summarise(results)][1:] == [
        ["yes", "[21]"], ["yes", "[]"], ["yes", "[20]"], ["yes", "[20]"], ["no", "[0]"],
    ]  # fmt: skip
    plot(results, tmp_path / "errors.png")
    assert (tmp_path / "errors.png").read_bytes()[1:4] == b"PNG"
