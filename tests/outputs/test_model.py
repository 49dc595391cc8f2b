"""Scores, limits and stored replays, on outputs whose likelihood is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from client_ray.hosts.problem import outcome
from client_ray.methods.outputs.limits import Limits
from client_ray.methods.outputs.model import Model
from client_ray.runs.replays import ReplayStore
from client_ray.runs.table import EvaluationTable
from tests.finished import box_space

RNG = np.random.default_rng(0)
POINTS, CLOUD = 1.3 * RNG.normal(size=(40, 2)), RNG.normal(size=(400, 2))
SPACE, BOX = box_space([(-9, 9)] * 2), np.array([[-9.0] * 2, [9.0] * 2])


def outputs(x):
    """The likelihood reads two of the many numbers of `y`."""
    wiggles = np.sin(np.outer(np.linspace(0.2, 1, 30), x) @ [1, -0.7])
    y = np.append(x + 0.2 * np.sin(x[::-1]), wiggles)
    return {"y": y, "rate": np.array(x[0] + 0.2 * x[1] ** 2), "age": np.array(np.exp(x[1] / 9))}


def evaluators(chi2):
    def replay(points, codes, decode):
        return [outcome(-chi2(decode(code)["y"][:2]) / 2) for code in codes]

    return SimpleNamespace(replay=replay)


def model_of(chi2=lambda y: y @ y, points=POINTS, cloud=CLOUD):
    calls = EvaluationTable.of_replays(points, [outcome(0.0)] * len(points), [])
    stored = [outputs(x) for x in points]
    return Model.fit(SPACE, calls, stored, BOX, cloud, None, evaluators(chi2), 0.05)


def unexplained(model):
    """What the two leading scores leave of the numbers that the likelihood reads."""
    read = np.array([outputs(x)["y"][:2] for x in POINTS])
    design = np.column_stack([np.ones(len(POINTS)), model.scores[:, :2]])
    return np.std(read - design @ np.linalg.lstsq(design, read)[0])


def test_the_scores_are_what_the_likelihood_reads_and_no_more():
    model = model_of()
    assert unexplained(model) < 0.005 and not model.scores[:, 2:].any()


@pytest.mark.parametrize(
    "chi2",
    [
        lambda y: 0.02 * np.floor(y @ y / 0.02),
        lambda y: y @ y + np.sin(4 * y).sum(),
        lambda y: y @ y if y[0] > -1 else np.inf,
    ],
    ids=["tabulated", "far from quadratic", "with a cut"],
)
def test_so_they_are_for_an_awkward_likelihood(chi2):
    assert unexplained(model_of(chi2)) < 0.1


def test_failures_place_a_limit_on_the_output_that_causes_them():
    def rate(points):
        return points[:, 0] + 0.2 * points[:, 1] ** 2

    failed = np.vstack([POINTS[rate(POINTS) > 1], CLOUD[rate(CLOUD) > 1][:10]])
    model = model_of(points=POINTS[rate(POINTS) <= 1])
    limits = Limits.fit(model, failed, CLOUD)
    cut = (model.weights(CLOUD) @ limits.outer > 0).any(axis=1)
    assert limits.explain(failed).all() and limits.may_fail(CLOUD)[rate(CLOUD) > 1.02].all()
    assert cut[rate(CLOUD) > 1.2].all() and not cut[rate(CLOUD) < 1].any()


def test_failures_among_good_calls_place_none():
    limits = Limits.fit(model_of(), CLOUD[:8] / 2, CLOUD)
    assert limits.outer.size == 0 and not limits.explain(CLOUD[:8] / 2).any()


@pytest.mark.parametrize("is_read", [False, True])
def test_a_number_that_nears_zero_loses_the_replays_only_if_the_likelihood_reads_it(is_read):
    def replay(points, codes, decode):
        mixed = [decode(code) for code in codes]
        return [outcome(-np.sum(y["y"][:2] ** 2) - is_read * float(y["mass"])) for y in mixed]

    def model(points):
        calls = EvaluationTable.of_replays(points, [outcome(0.0)] * len(points), [])
        stored = [outputs(x) | {"mass": np.array(x[0] - POINTS[:, 0].min() + 1e-3)} for x in points]
        pool = SimpleNamespace(replay=replay)
        return Model.fit(SPACE, calls, stored, BOX, CLOUD, None, pool, 0.05)

    early, late = model(POINTS[np.abs(POINTS[:, 0]) < 0.7]), model(POINTS)
    assert (early.mixer.signature != late.mixer.signature) == is_read
    assert (early.signs[-1], late.signs[-1]) == (1, 0)


def test_a_resume_with_few_anchors_for_a_cloud_still_finds_the_scores():
    assert unexplained(model_of(cloud=CLOUD[:4])) < 0.01


def test_a_stored_row_keeps_its_outputs_when_calls_are_added(tmp_path):
    early, late = model_of(points=POINTS[:12]), model_of()
    weights = early.weights(CLOUD)
    rows = early.replay(CLOUD, evaluators(lambda y: y @ y), weights)
    ReplayStore(tmp_path).add(rows, weights, early.calls.call, early.mixer.signature)
    read = np.array([outputs(x)["y"][:2] for x in POINTS])
    table, mixed = ReplayStore(tmp_path).read(late.calls.call, read, late.mixer.signature)
    np.testing.assert_allclose(np.sum(mixed**2, axis=1), -2 * table.log_likelihood, atol=1e-3)
    assert ReplayStore(tmp_path).read(late.calls.call, read, late.mixer.signature + 1) is None
