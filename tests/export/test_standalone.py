"""The export's NumPy code against the TensorFlow surrogate that it repeats."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import client_ray
from client_ray.cli import group
from client_ray.network.derived import fit_derived, with_chi2_shares
from client_ray.network.edge import Edge
from client_ray.network.emulator import Emulator
from client_ray.network.layout import Layout
from client_ray.network.noise import Noise
from client_ray.results.export.bundle import distinct_names, make_bundle
from client_ray.results.export.cobaya_input import _identifier
from client_ray.results.export.standalone import Surrogate
from client_ray.space.parameters import Derived, Distribution
from tests.finished import box_space, cut_draws, exact_gaussian, finished_run
from tests.learning.runs import run
from tests.outputs.problems import Spectrum


def standalone(emulator, samples):
    return Surrogate(make_bundle("test", emulator, samples).archive, ".")


@pytest.mark.parametrize(
    ("kind", "tail", "quadric", "far_power"),
    [("squares", 9, True, 1), ("squares", -0.1, False, 2), ("plain", 0, False, 0)],
)
def test_any_network_gives_the_same_values_and_the_same_region(kind, tail, quadric, far_power):
    rng, layout = np.random.default_rng(0), Layout(kind, 3, 2, 5)
    exact = exact_gaussian(box_space([(-6, 6)] * 3), [0.5, 0, 0], np.eye(3), reach=5)
    weights = layout.neutral_weights() + 0.5 * rng.normal(size=layout.size)
    layout.views(weights).get("tail", np.zeros(1))[:] = tail
    frame = replace(exact.fit.frame, period=np.array([12.0, 0, 0]))
    linear = np.append(-3, 0.3 * rng.normal(size=9 if quadric else 3))
    fit = replace(
        exact.fit,
        layout=layout,
        weights=weights,
        frame=frame,
        shift=3.0,
        scale=4.0,
        noise=Noise(0.3, 0.2),
        far_power=far_power,
        ensemble=0.02 * rng.normal(size=(8 * (kind == "squares"), layout.size)).astype(np.float32),
        edge=Edge(frame, quadric, linear, rng.normal(size=(4, 2)), rng.normal(size=2), 0.0),
    )
    emulator, points = Emulator(exact.space, fit), rng.normal(0, 3, (1000, 3))
    learned = emulator.learned(points)
    assert 0.1 < learned.mean() < 0.9
    expected = np.where(learned, emulator.log_likelihood(points), -np.inf)
    assert standalone(emulator, points).log_likelihood(points) == pytest.approx(expected, rel=1e-9)


def test_derived_parameters_and_the_prior_are_the_run_s(tmp_path):
    emulator = client_ray.load(finished_run("cut", tmp_path))
    a, b, c = emulator.space.parameters
    a = a.model_copy(update={"prior": Distribution(name="gamma", arguments={"a": 2})})
    emulator = Emulator(emulator.space.model_copy(update={"parameters": (a, b, c)}), emulator.fit)
    points = np.vstack([cut_draws(20), [3, 1, 0]])
    exported, derived = standalone(emulator, points), emulator.derived(points)
    found = [exported.derived(point, list(derived)) for point in points]
    assert np.transpose(found) == pytest.approx(np.array(list(derived.values())), abs=1e-8)
    terms = [exported.prior_terms(point) for point in points]
    assert terms == pytest.approx(emulator.space.prior_terms(points))


@settings(derandomize=True)
@given(st.sets(st.text("a1_*^é ", min_size=1, max_size=3) | st.sampled_from(["chi2__a", "lambda"])))
def test_any_names_become_distinct_identifiers(names):
    spelled = distinct_names(sorted(names), _identifier)
    assert len(set(spelled.values())) == len(names)
    for name, spelling in spelled.items():
        compile(f"{spelling} = 1", "name", "exec")
        assert spelling == name or not name.isidentifier() or name in ("chi2__a", "lambda")


def test_kinks_wrapping_and_the_sum_of_chi2_are_exported():
    names = ["chi2__a", "chi2__b", "kinked", "angle"]
    derived = [Derived(name=name, lower=0, upper=1, periodic=name == "angle") for name in names]
    total = Derived(name="chi2__both", expression="lambda chi2__a, chi2__b: chi2__a + chi2__b")
    space = box_space([(-6, 6)] * 2, derived=(*derived, total))
    x, fresh = np.random.default_rng(0).normal(size=(2, 40, 2))
    chi2, rough = np.sum(x**2, axis=1), np.sin(9 * x[:, 0] * x[:, 1])
    values = np.column_stack([rough, chi2 - rough, np.abs(x[:, 0]), x[:, 1]])
    ones, none = np.ones(40), np.zeros(2)
    models = fit_derived(x, values, x[:, :0], ones, ones > 0, none > 0, none)
    fit = exact_gaussian(space, [0, 0], np.eye(2)).fit
    emulator = Emulator(space, replace(fit, derived=with_chi2_shares(models, names, values, chi2)))
    ours, exported = emulator.derived(fresh), standalone(emulator, x)
    found = np.transpose([exported.derived(point, list(ours)) for point in fresh])
    assert found == pytest.approx(np.array(list(ours.values())), abs=1e-8)
    exact = [np.abs(fresh[:, 0]), fresh[:, 1] % 1, np.sum(fresh**2, axis=1)]
    assert found[2:] == pytest.approx(np.array(exact), abs=1e-4)


@pytest.mark.slow
def test_jax_differentiates_and_compiles_an_export_and_numpyro_samples_it(tmp_path):
    """In a process of its own, since double precision is a global setting of JAX."""
    problem = Spectrum()
    run(problem, tmp_path / "run")
    result = client_ray.load(tmp_path / "run")
    points = problem.exact_draws(20, np.random.default_rng(0))
    assert (
        CliRunner()
        .invoke(group, ["export", str(result.path), "-o", str(tmp_path / "out")])
        .exit_code
        == 0
    )
    np.save(tmp_path / "out/points.npy", points)
    subprocess.run([sys.executable, "-c", UNDER_JAX], cwd=tmp_path / "out", check=True)
    found = np.load(tmp_path / "out/found.npz")
    assert found["values"] == pytest.approx(result.log_likelihood(points), abs=1e-6)
    assert found["slopes"] == pytest.approx(result.gradient(points), abs=1e-5)
    assert found["samples"].std(axis=0) == pytest.approx([1, 1, 2**0.5], rel=0.12)


UNDER_JAX = """
import jax, jax.numpy as jnp, numpy as np, numpyro
from surrogate_run.surrogate import load

jax.config.update("jax_enable_x64", True)
surrogate, points = load(jnp), np.load("points.npy")

def model():
    x = numpyro.sample("x", numpyro.distributions.Uniform(*surrogate.box))
    numpyro.factor("data", surrogate.log_likelihood(x[None])[0])

start = numpyro.infer.init_to_value(values={"x": surrogate.start})
kernel = numpyro.infer.NUTS(model, init_strategy=start)
chain = numpyro.infer.MCMC(kernel, num_warmup=300, num_samples=3000)
chain.run(jax.random.key(0))
slopes = jax.jit(jax.grad(lambda x: surrogate.log_likelihood(x).sum()))(points)
values = jax.jit(surrogate.log_likelihood)(points)
np.savez("found.npz", values=values, slopes=slopes, samples=chain.get_samples()["x"])
"""
