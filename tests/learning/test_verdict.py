"""The stated error, against posteriors whose intervals are known exactly."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from client_ray.hosts.problem import outcome
from client_ray.methods.direct.method import check_size
from client_ray.methods.tails import Tails
from client_ray.runs.records import Summary
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.metrics import credible_interval, credible_metric
from client_ray.settings import resolve_settings
from client_ray.verdict import criteria
from client_ray.verdict.arms import Arms
from client_ray.verdict.comparison import Comparison
from client_ray.verdict.error import StatedError, _network
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.intervals import Intervals

SETTINGS = resolve_settings()
DRAWS = np.random.default_rng(0).normal(size=(20_000, 6))
INTERVALS, TAILS = Intervals(DRAWS, np.zeros(6)), Tails(DRAWS, np.ones(6, bool))


def rms_limit(noise):
    return criteria.rms_limit(criteria.EXPECTED_RMS, noise, SETTINGS.accuracy)


def check(error_in_chi2, rng, plain=12, each=1):
    """Of a unit Gaussian in six dimensions: the comparison, and the largest shift."""
    x = np.vstack([rng.normal(size=(plain, 6)), DRAWS[TAILS.pick(DRAWS, each, rng)]])
    zeros, call = np.zeros(len(x)), np.arange(len(x))
    table = EvaluationTable(
        x, error_in_chi2(x, rng) / 2, zeros[:, None], np.full(len(x), "ok"), zeros, call,
        np.where(call < plain, "check", "tail"), call, zeros == 0, zeros,
    )  # fmt: skip
    comparison = Comparison(table, zeros, TAILS.weights(table))
    return comparison, comparison.shifts(INTERVALS.influence(x), 0.0).max()


@pytest.mark.parametrize(
    ("error_in_chi2", "least", "most"),
    [
        (lambda x, rng: 0.10 * rng.normal(size=len(x)), 0.96, 1),
        (lambda x, rng: 0.12 * rng.normal(size=len(x)), 0.85, 1),
        (lambda x, rng: 0.20 * rng.normal(size=len(x)), 0, 0.2),
        (lambda x, rng: 0.20 * x[:, 0], 0, 0.08),
        (lambda x, rng: -2.0 * (x[:, 3] > 1.9), 0, 0.02),
    ],
    ids=["rms 0.10", "rms 0.12", "rms 0.20", "a mean off by 0.1σ", "a 3% tail that is too heavy"],
)
def test_how_often_a_check_of_the_default_size_passes(error_in_chi2, least, most):
    assert check_size(0.06, SETTINGS.accuracy) == 12 + TAILS.count
    rng, most_shift = np.random.default_rng(1), criteria.BEFORE_CHAIN * SETTINGS.accuracy
    checks = [check(error_in_chi2, rng) for _ in range(150)]
    passed = [c.rms <= rms_limit(0) and s <= most_shift for c, s in checks]
    assert least <= np.mean(passed) <= most


@pytest.mark.parametrize(("mean", "width"), [(0.1, 1), (0, 1.03)])
def test_a_large_check_measures_the_credible_metric(mean, width):
    def error_in_chi2(x, rng):
        return 2 * (stats.norm.logpdf(x[:, 0], mean, width) - stats.norm.logpdf(x[:, 0]))

    comparison, shift = check(error_in_chi2, np.random.default_rng(2), plain=10_000, each=200)
    assert shift == pytest.approx(max(mean, width - 1), rel=0.15)
    if mean:
        assert comparison.rms == pytest.approx(2 * mean, rel=0.03)
        assert comparison.record().efficiency == pytest.approx(np.exp(-(mean**2)), abs=0.001)


@pytest.mark.parametrize("shape", [stats.norm, stats.expon, stats.t(3)])
def test_the_chains_part_covers_nine_chains_in_ten_and_is_not_idle(shape):
    rng, none = np.random.default_rng(3), np.zeros((4, 3))
    draws = shape.rvs(size=(40_000, 3), random_state=rng)
    spread = Intervals(draws, np.zeros(3)).influence(draws).std(axis=0)
    error = StatedError(
        list("abc"), {"theory": none, "network": none, "elsewhere": none, "derived": none}, spread
    )
    exact = {68: shape.ppf([[0.16], [0.84]]), 95: shape.ppf([[0.025], [0.975]])}
    real = [
        max(credible_metric(credible_interval(chain, p), exact[p]).max() for p in exact)
        for chain in shape.rvs(size=(200, 3000, 3), random_state=rng)
    ]
    assert np.quantile(real, 0.88) < error.total(3000)[0] < 1.5 * np.quantile(real, 0.9)
    assert error.total(error.samples_for(0.02))[0] == pytest.approx(0.02)


@pytest.mark.parametrize("scatter", [0.5, 2.5])
def test_mass_that_the_process_may_hide_in_a_tail_is_stated(scatter):
    normal, cut = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None], 3.0
    x = np.sqrt(2.5) * normal
    weights, members = softmax(-0.3 * x[:, 0] ** 2), stats.norm.ppf((np.arange(200) + 0.5) / 200)
    arms = Arms(x, weights, x[:, 0] ** 2, scatter * (x[:, 0] > cut), scatter * (x > cut) * members)
    stated = arms.shifts(Intervals(normal, np.zeros(1)).influence(x)).max()

    def real(error_in_chi2):
        total = 1 + stats.norm.sf(cut) * np.expm1(error_in_chi2 / 2)
        ends = np.array([[0.025], [0.975]])
        return credible_metric(
            stats.norm.ppf((total * ends).clip(max=0.998)), stats.norm.ppf(ends)
        )[0]

    assert stated == pytest.approx(np.quantile([real(scatter * m) for m in members], 0.9), rel=0.2)


def test_constant_undefined_and_periodic_columns_have_sound_intervals():
    x = DRAWS[:, 0]
    columns = np.column_stack([x, x % 20, np.full_like(x, 3.3), x * np.nan, np.maximum(x, 1.5)])
    influence = Intervals(columns, np.array([0, 20, 0, 0, 0])).influence(columns)
    np.testing.assert_allclose(influence[..., 1], influence[..., 0], atol=1e-9)
    assert not influence[..., 2:4].any() and np.isfinite(influence).all()


def test_an_error_counts_in_sigmas_up_to_the_95_percent_interval_and_relatively_beyond():
    units = Intervals(3 * DRAWS[:, :1], np.zeros(1)).units(np.array([[0], [5], [-30], [np.nan]]))
    np.testing.assert_allclose(units[:, 0], [3, 3, 3 + 30 - 3 * 1.96, 3], rtol=0.03)


def test_noise_widens_no_limit_without_end():
    assert rms_limit(0) < rms_limit(100) < 0.5
    noisy = Evidence(None, None, None, np.empty(0), 100.0, np.empty(0, bool))
    assert noisy.excess_limit(SETTINGS.accuracy) <= 2


def test_an_enlarged_check_passes_the_scatter_that_called_for_it():
    rng, size = np.random.default_rng(4), check_size(0.2, SETTINGS.accuracy)

    def passes(plain):
        checks = [
            check(lambda x, rng: 0.2 * rng.normal(size=len(x)), rng, plain) for _ in range(60)
        ]
        return np.mean([shift <= criteria.BEFORE_CHAIN * SETTINGS.accuracy for _, shift in checks])

    assert passes(size - TAILS.count) > 0.6 > 0.3 > passes(12)


def test_criteria_of_format_1_get_their_ids():
    stored = {"name": "stuck walkers", "value": 0, "limit": 1, "passed": True, "advice": ""}
    assert Summary.model_validate({"criteria": [stored]}).criteria[0].id == "stuck_walkers"


def test_warm_replays_show_by_their_weights_an_arm_that_the_network_underrates():
    def compared(x, weights):
        truth = [outcome(np.log(2) * (point[0] > 2.5)) for point in x]
        return Comparison(EvaluationTable.of_replays(x, truth, []), 0 * weights, weights)

    plain, warm = DRAWS[DRAWS[:, 0] < 2.5][:100], DRAWS[:5000] * [2, 1, 1, 1, 1, 1]
    replayed = SimpleNamespace(
        draws=compared(plain, np.full(100, 0.01)),
        warm=compared(warm, softmax(-3 / 8 * warm[:, 0] ** 2)),
    )
    intervals = SimpleNamespace(influence_at=INTERVALS.influence)
    stated = _network(SimpleNamespace(replayed=replayed), intervals)[:, 0].max()
    # The mass beyond 2.5σ is doubled, which moves both ends of the 95% interval.
    ends = stats.norm.ppf(np.array([0.025, 0.975]) * (1 + stats.norm.sf(2.5)))
    assert stated == pytest.approx(np.sum(ends - [-1.96, 1.96]) / 3.92, rel=0.2)
