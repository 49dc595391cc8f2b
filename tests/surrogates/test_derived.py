import numpy as np

from client_ray.surrogates.derived import fit_derived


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
    leads, none = np.arange(180) % 3 == 0, np.zeros((180, 0))
    models = fit_derived(points, values, none, np.ones(180), leads, fast, np.zeros(3))
    fresh, predicted = rng.normal(size=(180, 3)), np.empty((180, 4))
    for model in models:
        predicted[:, model.columns] = model.predict(fresh, none)
    np.testing.assert_allclose(predicted, columns(fresh), rtol=1e-4, atol=1e-14)
    assert [list(model.inputs) for model in models if 0 in model.columns] == [[0, 1]]
