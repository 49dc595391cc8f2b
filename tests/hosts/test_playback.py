import math
from collections import namedtuple
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from client_ray.hosts import grids
from client_ray.hosts.packing import Packed, digest, pack
from client_ray.hosts.playback import Unplayable, obstacle, with_outputs
from client_ray.hosts.problem import Evaluation
from client_ray.hosts.stale import CacheGuard
from client_ray.space.parameters import Parameter, Space

Pair = namedtuple("Pair", "left right")


def random_value(rng, depth=3):
    leaves = [
        *(rng.normal(), int(rng.integers(9)), "a :: b", None, True, {}, [], 1 + 2j),
        *(rng.normal(size=(2, 3)), np.arange(4), rng.random(3) > 0.5, rng.normal(size=2) * 1j),
        *([0.5, 1.5], np.array([np.nan, -np.inf, 1.0])),
    ]
    if not depth or rng.random() < 0.2:
        return leaves[rng.integers(len(leaves))]
    one, other = random_value(rng, depth - 1), random_value(rng, depth - 1)
    nests = [{"z": one, ("a", 1): other}, [one, None], (one, other), Pair(one, other)]
    return nests[rng.integers(len(nests))]


@pytest.mark.parametrize("seed", range(5))
def test_packed_values_come_back_whatever_the_order_of_the_names(seed):
    rng = np.random.default_rng(seed)
    for _ in range(30):
        value = random_value(rng)
        outputs = pack("value", value)
        assert all(x.dtype == float and np.isfinite(x).all() for x in outputs.values())
        np.testing.assert_equal(Packed(dict(reversed(outputs.items())))["value"], value)


def test_kinds_survive_interpolation():
    value = SimpleNamespace(ell=np.arange(3), pair=Pair(1.0, 2), keys={"z": 1.0, "a": 2.0})
    again = Packed({k: x - 1e-9 for k, x in sorted(pack("value", value).items())})["value"]
    assert again.ell.tolist() == [0, 1, 2] and again.ell.dtype == int
    assert again.pair.right == 2 and list(again.keys) == ["z", "a"]


def test_a_digest_tells_requests_apart():
    assert digest({"a": 1, "b": {"x", "y"}}) == digest({"b": {"y", "x"}, "a": np.int64(1)})
    long = np.arange(5000.0)
    assert digest(long) != digest(np.where(long == 2500, 0, long))


def test_the_background_grid_holds_an_einstein_de_sitter_universe():
    def distance(z):
        return 2 * (1 - (1 + z) ** -0.5)

    table = grids.background_table(distance, is_distance=True)
    again = grids.Background(table, is_distance=True)
    z = np.r_[0, np.geomspace(1e-5, 1500, 200)]
    np.testing.assert_allclose(again(z), distance(z), rtol=1e-6)
    np.testing.assert_allclose([again(one) for one in z], distance(z), rtol=1e-6)
    with pytest.raises(Unplayable, match="stored only for"):
        again(1e4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_power_law_is_resampled_exactly_even_past_its_ends(sign):
    def power(k, z):
        return sign * np.outer((1 + z) ** -2, k**-1.5)

    k, z = np.geomspace(1e-4, 2, 30), np.linspace(3, 0, 7)
    nodes = grids.wavenumbers(2.0), grids.power_redshifts(3.0)
    np.testing.assert_allclose(grids.power_table(k, z, power(k, z), *nodes), power(*nodes))


TRUE = Evaluation(-5.0, derived={"h": 0.7}, seconds=1.0, outputs={"x": np.ones(2)})
AGAIN = replace(TRUE, ran_theory=False, seconds=0.01, outputs=None)


@pytest.mark.parametrize(
    ("true", "again", "reason"),
    [
        ({}, {"log_likelihood": -5.01}, None),
        ({}, {"log_likelihood": -5.5}, "off by 1"),
        ({"log_likelihood": -1e27}, {"log_likelihood": -1.000000001e27}, None),
        ({"log_likelihood": -1e27}, {"log_likelihood": -1.001e27}, "off by 2e+24"),
        ({}, {"derived": {"h": 0.71}}, "h = 0.71 in place of 0.7"),
        ({}, {"status": "error", "reason": "no z"}, "fails on stored outputs (no z)"),
        ({"outputs": {"y": np.ones(2)}}, {}, "other questions"),
        ({"outputs": {"x": np.ones(3)}}, {}, "change in size from point to point (x)"),
        ({"outputs": None, "unrecorded": "it is raw"}, {}, "it is raw"),
        ({"outputs": None}, {}, "no theory code"),
    ],
)
def test_the_judgement(true, again, reason):
    found = obstacle([(TRUE, AGAIN), (replace(TRUE, **true), replace(AGAIN, **again))])
    assert found is None if reason is None else reason in found


@pytest.mark.parametrize(
    ("errors", "passes"),
    [([0, 0, 0, 0.2], True), ([0, 0, 0.1, 0.1], False), ([0] * 50 + [0.4], False)],
)
def test_a_few_replays_may_scatter_but_none_may_be_far_off(errors, passes):
    trials = [(TRUE, replace(AGAIN, log_likelihood=-5 - error / 2)) for error in errors]
    assert (obstacle(trials) is None) == passes


@pytest.mark.parametrize("caches", [False, True])
def test_only_a_likelihood_with_a_cache_is_given_other_points(caches):
    seen, ratios = [], {}

    def replay(point, outputs):
        seen.append(point[0])
        ratio = outputs["distance"][0] / outputs["horizon"][0]
        return Evaluation(-(ratios.setdefault(point[0], ratio) if caches else ratio))

    space = Space(
        parameters=(Parameter(name="h", label="h", lower=0, upper=1, centre=1, width=0.1),)
    )
    guard = CacheGuard(space, replay)
    for distance in (2.0, 4.0, 6.0):
        seen.clear()
        outputs = {"distance": np.array([distance]), "horizon": np.array([2.0])}
        assert guard.replay(np.ones(1), outputs).log_likelihood == -distance / 2
        assert max(seen) <= 1
    assert (seen == [1]) != caches


def test_a_costly_likelihood_matters_only_if_the_choice_is_open():
    trials = [(TRUE, replace(AGAIN, seconds=0.6))]
    assert "takes 60% of a call's time" in obstacle(trials)
    assert obstacle(trials, weigh_cost=False) is None


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: {"x": np.zeros(10**6)}, "1,000,000 numbers a call, most of all in x"),
        (lambda: {"x": np.array([math.inf])}, "x is not finite"),
    ],
)
def test_a_call_is_kept_if_its_outputs_are_not(record, reason):
    evaluation = with_outputs(Evaluation(-1.0), record)
    assert (evaluation.log_likelihood, evaluation.outputs) == (-1.0, None)
    assert reason in evaluation.unrecorded
