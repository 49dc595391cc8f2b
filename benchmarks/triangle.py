"""Draws a run of banana29.yaml or gaussian27.yaml over exact draws from its posterior.

python benchmarks/triangle.py runs/banana29 ../shared/problems/banana29.yaml docs/banana29.png
"""

import argparse
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image

from client_ray.hosts.analytic import Banana, Gaussian
from client_ray.hosts.tables import split
from client_ray.hosts.yaml_file import read_yaml
from client_ray.results.report.triangle import Samples, triangle_plot
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder
from client_ray.space.parameters import Space

LABELS = {
    "omega_b": r"\omega_\mathrm{b}",
    "n_s": r"n_\mathrm{s}",
    "ksz_norm": r"A^\mathrm{kSZ}",
    "x28": "x_{28}",
    "x29": "x_{29}",
}


def exact_problem(space, source):
    """From the input file's own numbers, and the prior's bounds."""
    likelihoods = read_yaml(source).content["likelihood"]
    widths, correlation = split(np.array(likelihoods["gaussian"]["cov"]))
    parameters = [
        parameter.model_copy(update={"centre": mean, "width": width})
        for parameter, mean, width in zip(
            space.parameters, likelihoods["gaussian"]["mean"], widths, strict=False
        )
    ]
    gaussian = Gaussian(parameters, correlation)
    return Banana(gaussian) if "banana" in likelihoods else gaussian


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("run", "input", "image"):
        parser.add_argument(name, type=Path)
    options = parser.parse_args()
    folder = RunFolder(options.run)
    space, evaluations = folder.space, folder.read_summary().evaluations
    draws = exact_problem(space, options.input).exact_draws(50_000, np.random.default_rng(0))
    shown = [
        p.model_copy(update={"label": LABELS[p.name]}) for p in space.parameters if p.name in LABELS
    ]
    image = triangle_plot(
        Space(parameters=shown),
        [parameter.name for parameter in shown],
        Samples(f"from {evaluations:,} evaluations", read_columns(folder.chain_root)),
        Samples("exact posterior", dict(zip(space.names, draws.T, strict=True))),
    )
    Image.open(BytesIO(image)).convert("RGB").quantize(64).save(options.image, optimize=True)


if __name__ == "__main__":
    main()
