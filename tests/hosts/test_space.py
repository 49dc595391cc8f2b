import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from client_ray.errors import InputError
from client_ray.space.expressions import ArrayFunction
from client_ray.space.parameters import Derived, Distribution, Formula, Parameter, Space

SPACE = Space(
    parameters=(
        Parameter(name="a", lower=-1, upper=3, centre=1, width=1),
        Parameter(
            name="b",
            centre=0,
            width=1,
            prior=Distribution(name="norm", arguments={"loc": 1, "scale": 2}),
        ),
        Parameter(
            name="c",
            lower=0,
            centre=1,
            width=1,
            prior=Distribution(name="gamma", arguments={"a": 3}),
        ),
        Parameter(name="open", lower=0, centre=1, width=1),
    ),
    constants={"k": 2.0},
    functions=(Formula(name="s", source="lambda a, k: a * k", arguments=("a", "k")),),
    external_priors=(
        Formula(name="cut", source="lambda s, b: -s if b < 2 else -np.inf", arguments=("s", "b")),
    ),
    derived=(
        Derived(name="twice", expression="lambda both: 2 * both"),
        Derived(name="both", expression="lambda s, H0: s + H0"),
        Derived(name="H0"),
    ),
)
POINTS = np.random.default_rng(0).normal(1, 1, (400, 4))


def test_prior_is_the_product_of_its_parts():
    a, b, c, open_ = POINTS.T
    expected = (
        stats.uniform(-1, 4).logpdf(a) + stats.norm(1, 2).logpdf(b) + stats.gamma(3).logpdf(c)
    )
    expected = np.where((b < 2) & (open_ >= 0), expected - 2 * a, -np.inf)
    assert 100 < np.isfinite(expected).sum() < 300
    np.testing.assert_allclose(SPACE.log_prior(POINTS), expected)
    np.testing.assert_allclose(SPACE.prior_terms(POINTS), expected + np.log(4))


def test_one_dimensional_prior_is_normalised():
    space = Space(parameters=SPACE.parameters[1:2])
    total, _ = integrate.quad(lambda x: np.exp(space.log_prior(np.array([[x]]))[0]), -30, 30)
    assert total == pytest.approx(1)


@pytest.mark.parametrize(
    "points", [np.empty((0, 4)), np.full((7, 4), -9.0), np.full((1, 4), np.nan)]
)
def test_batches_with_no_allowed_point(points):
    assert SPACE.log_prior(points).tolist() == [-np.inf] * len(points)


def test_computed_columns_use_functions_learned_columns_and_each_other():
    columns = SPACE.computed_derived(POINTS, {"H0": POINTS[:, 1]})
    assert list(columns) == ["twice", "both"]
    np.testing.assert_allclose(columns["twice"], 2 * (2 * POINTS[:, 0] + POINTS[:, 1]))


def test_a_used_space_survives_json_pickle_and_copy():
    expected = SPACE.log_prior(POINTS)
    for twin in (
        Space.model_validate_json(SPACE.model_dump_json()),
        pickle.loads(pickle.dumps(SPACE)),
    ):
        np.testing.assert_array_equal(twin.log_prior(POINTS), expected)
        assert twin == SPACE
    assert SPACE.model_copy(update={"parameters": SPACE.parameters[:1]}).lower.tolist() == [-1]


def test_an_external_prior_that_raises_is_named():
    broken = Formula(name="oops", source="lambda a: missing(a)", arguments=("a",))
    with pytest.raises(InputError, match="'oops'.*missing"):
        SPACE.model_copy(update={"external_priors": (broken,)}).log_prior(POINTS)


@pytest.mark.parametrize(
    "source",
    [
        "lambda x, y: np.sum([x, y])",
        "lambda x, y: -x**2 / np.max([x, y])",
        "lambda x, y: np.where(np.any(y > 3), -np.inf, -x**2)",
        "lambda x, y: -np.linalg.norm([x, y])",
        "lambda x, y: stats.multivariate_normal([0, 0]).logpdf([x, y])",
        "lambda x, y: float(x) * y",
        "lambda x, y: x - np.mean(x) + y",
        "lambda x, y: (x > 1) + (y > 1)",
    ],
)
def test_a_function_that_mixes_rows_gives_what_single_calls_give(source):
    single = eval(source, {"np": np, "stats": stats})
    function = ArrayFunction(source, ["x", "y"])
    for batch in (POINTS[:50, :2] / 10, POINTS[:, :2], POINTS[:2, :2]):
        np.testing.assert_allclose(function(list(batch.T), len(batch)), [single(*p) for p in batch])


def test_conditions_are_applied_to_whole_arrays(monkeypatch):
    calls = []
    monkeypatch.setattr(np, "counted", lambda x: calls.append(1) or x, raising=False)
    source = "lambda x, y: max(np.counted(x), y) if 0 < x < 2 and not y > 1 else -np.inf"
    ArrayFunction(source, ["x", "y"])(list(POINTS[:, :2].T), len(POINTS))
    assert len(calls) < 40


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "0", "1.5"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                "({} + {})",
                "({} * {})",
                "({} if {} else {})",
                "({} and {})",
                "({} or {})",
                "(1.0 * (not {}))",
                "(1.0 * ({} < {} <= {}))",
                "min({}, {})",
                "max({}, {}, {})",
            ]
        ),
        inner,
        inner,
        inner,
    ),
    max_leaves=15,
)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(EXPRESSIONS)
def test_any_expression_means_what_python_means(body):
    source, batch = f"lambda x, y: {body}", POINTS[:100, :2]
    expected = [eval(source)(*point) for point in batch]
    np.testing.assert_allclose(ArrayFunction(source, ["x", "y"])(list(batch.T), 100), expected)
