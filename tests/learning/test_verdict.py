from dataclasses import replace

import numpy as np
import pytest

from client_ray.convergence import criteria as verdict
from client_ray.convergence.comparison import (
    Comparison,
    scatter_between_twins,
    scout_error,
    summarise,
    tail_error,
)
from client_ray.runs.table import EvaluationTable
from client_ray.settings import resolve_settings


def comparison(true_chi2, predicted_chi2, purpose="check"):
    count = len(true_chi2)
    zeros, rows = np.zeros(count), np.arange(count)
    table = EvaluationTable(
        zeros[:, None], -np.asarray(true_chi2) / 2, zeros[:, None], np.full(count, "ok"),
        np.full(count, "", object), rows, np.full(count, purpose), rows, zeros == 0, zeros,
    )  # fmt: skip
    return Comparison(table, -np.asarray(predicted_chi2) / 2, {})


def passes(check, **chosen):
    return all(one.passed for one in verdict.accurate(check, 0.0, resolve_settings(chosen)))


def test_a_shifted_gaussian_is_reported_with_its_shift_and_efficiency():
    x = np.random.default_rng(0).normal(size=50_000)
    check = summarise(comparison((x - 0.2) ** 2, x**2), noise=0.0, expected_error=0.0)
    assert check.interval_shift == pytest.approx(0.2, rel=0.02)
    assert check.efficiency == pytest.approx(np.exp(-(0.2**2)), abs=0.002)
    assert not passes(check) and passes(check, accuracy=0.3)


def test_twins_tell_scatter_from_bias():
    rng = np.random.default_rng(0)
    bias, scatter = 0.3 * rng.normal(size=(2000, 1)), 0.3 * rng.normal(size=(2000, 2))
    for errors, is_noise in ((scatter, True), (bias + scatter / 30, False)):
        noise = scatter_between_twins(errors)
        assert noise == pytest.approx(0.3 if is_noise else 0.01, rel=0.05)
        assert passes(summarise(comparison(np.zeros(2000), errors[:, 0]), noise, 0.0)) == is_noise


def check_with_fast_rows(error_in_chi2, seed):
    """40 calls of 40 rows, on a unit Gaussian of 3 slow and 33 fast parameters."""
    rng, call = np.random.default_rng(seed), np.repeat(np.arange(40), 40)
    points = np.hstack([rng.normal(size=(40, 3))[call], rng.normal(size=(1600, 33))])
    plain = comparison(np.zeros(1600), error_in_chi2(points))
    fresh = replace(plain, table=replace(plain.table, points=points, call=call))
    return summarise(fresh, 0.0, 0.0, fast=np.arange(36) >= 3)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("error_in_chi2", "true_shift"),
    [
        (lambda x: 0.14 * np.sum(x[:, 3:14] * x[:, 14:25] * x[:, 25:], axis=1) / 11**0.5, 0),
        (lambda x: 0.14 * x[:, 20], 0.07),
        (lambda x: 0.14 * x[:, 0], 0.07),
        (lambda x: 0.1 * (x[:, 20] ** 2 - 1), 0.05),
        (lambda x: 0.12 * np.sin(40 * x[:, 0]), 0),
        (lambda x: 0.14 * x[:, :3].sum(axis=1) / 3**0.5, 0.07),
    ],
    ids=["spread", "fast mean", "slow mean", "fast width", "slow ripple", "slow sum"],
)
def test_of_errors_of_one_size_only_that_passes_which_moves_no_interval(
    error_in_chi2, true_shift, seed
):
    check, settings = check_with_fast_rows(error_in_chi2, seed), resolve_settings()
    criteria = verdict.accurate(check, 0.0, settings, 33 / 12)
    assert all(one.passed for one in criteria) == (true_shift == 0)
    assert -0.02 < check.interval_shift - true_shift < 0.04
    assert not passes(check)


@pytest.mark.parametrize("seed", range(5))
def test_a_skew_that_moves_neither_mean_nor_width_fails(seed):
    # The ends of the 95% interval move by 0.1σ.
    check = check_with_fast_rows(lambda x: 0.07 * (x[:, 20] ** 3 - 3 * x[:, 20]), seed)
    assert not verdict.accurate(check, 0.0, resolve_settings(), 33 / 12)[-1].passed


@pytest.mark.parametrize("true_shift", [0.01, 0.03, 0.05])
def test_a_slow_shift_hidden_in_a_ripple_is_seldom_reported_as_less(true_shift):
    def error_in_chi2(x):
        return 2 * true_shift * x[:, :3].sum(axis=1) / 3**0.5 + 0.12 * np.sin(40 * x[:, 0])

    reported = [check_with_fast_rows(error_in_chi2, seed).interval_shift for seed in range(100)]
    assert np.mean(np.array(reported) < true_shift) <= 0.08


def test_no_check_is_no_pass():
    assert not any(one.passed for one in verdict.accurate(None, None, resolve_settings()))


@pytest.mark.parametrize(
    ("true", "predicted", "matters"),
    [(90, 5, True), (5, 90, True), (60, 200, True), (90, 60, False), (60, 80, False)],
)
def test_false_peaks_and_hints_of_a_mode_count_in_the_tails(true, predicted, matters):
    probes = comparison([true] + [5] * 20, [predicted] + [5] * 20, "tail")
    assert (tail_error(probes, peak=0.0, floor=20.0) > 0.8) == matters


@pytest.mark.parametrize(
    ("true", "predicted", "matters"), [(5, 90, True), (90, 5, False), (600, 900, False)]
)
def test_of_a_scout_only_missed_probability_counts(true, predicted, matters):
    scouts = comparison([true, 300], [predicted, 300], "scout")
    assert (scout_error(scouts, peak=0.0, floor=20.0) > 0.8) == matters
