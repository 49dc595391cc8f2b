"""Run folders of real inputs, with exact chains in place of learned ones."""

import numpy as np
import yaml

from client_ray.hosts.formats import build_problem
from client_ray.hosts.inputs import read_input
from client_ray.runs.chains import write_chain
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Summary
from client_ray.settings import Settings
from tests.finished import exact_gaussian

DATA = {"near": (1.0, 2.0), "far": (-2.0, 1.0)}
"""Each measures (x, w) with unit errors."""
WIDE = {"prior": {"min": -10, "max": 10}}


def begun_run(path, info):
    source = path.with_name("input.yaml")
    source.parent.mkdir(parents=True, exist_ok=True)
    source.write_text(yaml.safe_dump(info, sort_keys=False))
    spec = read_input(source).spec
    space = build_problem(spec, path.with_name("scratch")).space
    return RunFolder.create(path, space, Settings(), spec)


def normal_run(path, data, w=WIDE, converged=True, **more):
    """`w` is sampled or fixed. `more` are parameters with a unit normal prior and no effect."""
    arguments = ", ".join(["x", "w", *more])
    likelihoods = {
        name: "lambda {}: -((x - {})**2 + (w - {})**2) / 2".format(arguments, *DATA[name])
        for name in data
    }
    params = {"x": WIDE | {"latex": r"\xi\,[%]"}, "w": w, **more}
    folder = begun_run(path, {"likelihood": likelihoods, "params": params})
    space, measured = folder.space, np.array([DATA[name] for name in data])
    free = space.dimension - len(more)

    def log_likelihood(points):
        both = points[:, :2] if free == 2 else np.insert(points[:, :1], 1, w, axis=1)
        return -np.sum((both[:, None] - measured) ** 2, axis=(1, 2)) / 2

    mean, variance = measured.mean(axis=0)[:free], 1 / len(data)
    points = np.random.default_rng(list(path.name.encode())).normal(size=(20_000, space.dimension))
    points[:, :free] = mean + variance**0.5 * points[:, :free]
    values = log_likelihood(points)
    write_chain(folder.chain_root, space, points, values, values, {}, converged)
    if not more:
        exact = exact_gaussian(
            space, mean, variance * np.eye(free), peak=log_likelihood(mean[None])[0]
        )
        folder.write_surrogate(exact.fit.to_arrays())
    folder.write_summary(Summary(converged=converged, theory_calls=40, evaluations=40))
    return path
