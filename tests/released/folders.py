"""Run folders that earlier releases wrote; `record.py` says how."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def _file(name):
    (path,) = HERE.glob(f"format_*/{name}")
    return path


def recorded(name):
    return json.loads(_file(f"{name}.json").read_text())


def released_run(name, parent):
    """A private copy, beside the inputs that it was made from."""
    shutil.copytree(HERE / "inputs", parent, dirs_exist_ok=True)
    with tarfile.open(_file(f"{name}.tar.xz")) as archive:
        archive.extractall(parent, filter="data")
    return parent / name


def toy_posterior(count=400_000):
    """Draws of h, mass and offset from the posterior of toy.yaml: a normal one, cut twice."""
    terms = np.array([[50, 0.5, -1], [0, 1, 0], [0, 0, 2], [20, 0, 0]])
    covariance = np.linalg.inv(terms.T @ terms)
    draws = np.random.default_rng(0).multivariate_normal([0.7, 0, 0], covariance, count)
    h, mass, _ = draws.T
    return draws[(mass > 0) & (h + 0.02 * mass <= 0.75)]


def spectrum_posterior(count=200_000):
    """Draws of height, tilt, gain, dust and area for spectrum.yaml, by resampling a wide normal."""
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 20)
    unit = rng.normal(size=(count, 4))
    height, tilt, gain, dust = ([2, 0.5, 1, 0] + unit * [0.25, 0.13, 0.03, 0.5]).T[..., None]
    spectrum = height * np.exp(tilt * x)
    chi2 = (((gain * spectrum + dust * x**2 - 2 * np.exp(0.5 * x)) / 0.5) ** 2).sum(axis=1)
    # The gain is drawn from its prior.
    weights = np.exp(((unit[:, [0, 1, 3]] ** 2).sum(axis=1) - chi2) / 2) * (tilt[:, 0] <= 0.62)
    draws = np.column_stack([height, tilt, gain, dust, spectrum.mean(axis=1)])
    return draws[rng.choice(count, count, p=weights / weights.sum())]
