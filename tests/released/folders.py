"""Run folders that version 0.1.0 wrote; `record.py` says how."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def recorded(name):
    return json.loads((HERE / "format_1" / f"{name}.json").read_text())


def released_run(name, parent):
    """A private copy, beside the inputs that it was made from."""
    shutil.copytree(HERE / "inputs", parent, dirs_exist_ok=True)
    with tarfile.open(HERE / "format_1" / f"{name}.tar.xz") as archive:
        archive.extractall(parent, filter="data")
    return parent / name


def toy_posterior(count=400_000):
    """Draws of h, mass and offset from the posterior of toy.yaml: a normal one, cut twice."""
    terms = np.array([[50, 0.5, -1], [0, 1, 0], [0, 0, 2], [20, 0, 0]])
    covariance = np.linalg.inv(terms.T @ terms)
    draws = np.random.default_rng(0).multivariate_normal([0.7, 0, 0], covariance, count)
    h, mass, _ = draws.T
    return draws[(mass > 0) & (h + 0.02 * mass <= 0.75)]
