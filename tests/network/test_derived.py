import numpy as np
import pytest

from client_ray.network.derived import (
    DerivedModel,
    fit_derived,
    unwrapped,
    with_chi2_shares,
    wrapped,
)
from client_ray.network.packing import pack, unpack
from client_ray.network.portable import with_regressions
from client_ray.space.parameters import Derived


def columns(x):
    return np.column_stack(
        [1e-9 * np.exp(x[:, 0]), 70 + x[:, 0] * x[:, 1] ** 2, x[:, 0] + x[:, 2], 0 * x[:, 0] + 3]
    )


def test_slow_fast_constant_and_partly_missing_columns_are_learned():
    rng, fast = np.random.default_rng(0), np.array([False, False, True])
    points = np.repeat(rng.normal(size=(60, 3)), 3, axis=0)
    points[:, 2] = rng.normal(size=180)
    values = columns(points)
    values[:30, 2] = np.nan
    first, none = np.arange(180) % 3 == 0, np.zeros((180, 0))
    models = fit_derived(points, values, none, np.ones(180), first, fast, np.zeros(3))
    fresh = rng.normal(size=(180, 3))
    np.testing.assert_allclose(predict(models, fresh, 4), columns(fresh), rtol=1e-4, atol=1e-14)
    assert [list(model.inputs) for model in models if 0 in model.columns] == [[0, 1]]


def learn(points, values, fast=None):
    count, dimension = points.shape
    fast = np.zeros(dimension, bool) if fast is None else fast
    none, first = np.zeros((count, 0)), np.ones(count, bool)
    return fit_derived(points, values, none, np.ones(count), first, fast, np.zeros(dimension))


def predict(models, points, count, chi2=0.0):
    return with_regressions(
        np.full((len(points), count), np.nan), [*map(pack, models)], points, points[:, :0], chi2
    )


def kinked(x):
    slanted = x @ np.cos(np.arange(x.shape[1]))
    return np.column_stack(
        [np.maximum(x[:, 0], 0), 70 + np.abs(slanted - 0.5) + x[:, 1], np.clip(slanted, -1, 1)]
    )


@pytest.mark.parametrize(("dimension", "rows"), [(2, 60), (6, 100), (20, 400)])
def test_kinks_are_followed_and_survive_storage(dimension, rows):
    points, fresh = np.random.default_rng(0).normal(size=(2, rows, dimension))
    models = [unpack(DerivedModel, pack(model)) for model in learn(points, kinked(points))]
    np.testing.assert_allclose(predict(models, fresh, 3), kinked(fresh), atol=0.005)


def test_the_larger_of_two_curved_functions_is_followed():
    def larger(x):
        return np.maximum(x[:, :1], x[:, 1:] ** 2 / 3)

    points, fresh = np.random.default_rng(0).normal(size=(2, 150, 2))
    found = predict(learn(points, larger(points)), fresh, 1)
    np.testing.assert_allclose(found, larger(fresh), atol=1e-3)


def test_noise_is_not_taken_for_kinks():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(100, 4))
    (model,) = learn(points, points[:, :1] ** 2 + 0.05 * rng.normal(size=(100, 10)))
    assert model.hinges is None


def test_a_slow_column_is_recognised_though_no_rows_share_a_call():
    def both(x):
        return np.column_stack([x[:, 0] ** 3 * x[:, 1], x[:, 0] * x[:, 9]])

    points, fresh = np.random.default_rng(0).normal(size=(2, 120, 12))
    models = learn(points, both(points), fast=np.arange(12) > 1)
    np.testing.assert_allclose(predict(models, fresh, 2), both(fresh), atol=1e-4)


@pytest.mark.parametrize("complete", [True, False])
def test_terms_of_chi2_add_up_and_the_hard_one_takes_the_remainder(complete):
    def terms(x):
        return np.column_stack([x[:, 0] ** 2, np.sin(5 * x[:, 0] * x[:, 1]), x[:, 1]])

    points, fresh = np.random.default_rng(0).normal(size=(2, 60, 2))
    values, names = terms(points), ["chi2__easy", "chi2__hard", "other"]
    chi2 = values[:, :2].sum(axis=1) + (0 if complete else points[:, 1] ** 2)
    models = with_chi2_shares(learn(points, values), names, values, chi2)
    found = predict(models, fresh, 3, terms(fresh)[:, :2].sum(axis=1))
    np.testing.assert_allclose(found[:, ::2], terms(fresh)[:, ::2], atol=1e-6)
    assert np.allclose(found[:, 1], terms(fresh)[:, 1], atol=1e-6) == complete


def test_a_periodic_column_is_learned_across_its_jump():
    def angle(x):
        return 1 + (0.1 + x[:, :1] * x[:, 1:] / 20) % 3

    column = Derived(name="angle", lower=1, upper=4, periodic=True)
    points, fresh = np.random.default_rng(0).normal(size=(2, 200, 2))
    models = learn(points, unwrapped(angle(points), np.ones(200), [column]))
    assert np.ptp(angle(fresh)) > 2
    np.testing.assert_allclose(wrapped(predict(models, fresh, 1), column), angle(fresh), atol=1e-6)
