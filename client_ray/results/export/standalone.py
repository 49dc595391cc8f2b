"""A surrogate likelihood exported by client-ray. It needs only NumPy."""

from __future__ import annotations

import base64
import importlib
import io
import json
import os
import re
import sys
from typing import Any

import numpy as np

# Of the finite differences that give each ensemble member's change to first order.
STEP = 1e-7


class Network:
    """Points x have the shape (n, d). `xp` is NumPy, or a module with the same functions."""

    def __init__(self, archive: bytes, xp: Any = np) -> None:
        with np.load(io.BytesIO(archive), allow_pickle=False) as stored:
            self.arrays = dict(stored)
        self.facts = json.loads(self.arrays["facts"].tobytes())
        self.parameters, self.xp = self.facts["parameters"], xp
        weights = self.arrays["weights"].astype(float)[None]
        self._weights = self._split(weights)
        self._ensemble = self._split(weights + STEP * self.arrays["ensemble"].astype(float))

    def log_likelihood(self, x: Any) -> Any:
        """(n,), without the prior; -inf where the surrogate has not been learned."""
        z = self._whiten("frame", x)
        chi2 = self._chi2(z, self._weights)[0]
        return self.xp.where(self._learned(x, z, chi2), self.facts["peak"] - chi2 / 2, -np.inf)

    def _learned(self, x: Any, z: Any, chi2: Any) -> Any:
        xp, facts, (lower, upper) = self.xp, self.facts, self.arrays["box"]
        excess = xp.maximum(chi2, 0.0) / facts["floor"]
        relaxation = xp.clip(excess, 1.0, facts["far_relaxation"]) ** facts["far_power"]
        variance = (facts["noise"] * (1 + excess) * relaxation) ** 2
        if len(self.arrays["ensemble"]):
            variance += xp.mean(((self._chi2(z, self._ensemble) - chi2) / STEP) ** 2, axis=0)
        allowed = xp.maximum(facts["relative_error"] * chi2, facts["absolute_error"])
        learned = (variance <= allowed**2) & (xp.sum(z**2, axis=1) <= facts["reach"] ** 2)
        learned &= xp.all((x >= lower) & (x <= upper), axis=1)
        return learned & (self._failure_odds(x) <= 0) if "edge.linear" in self.arrays else learned

    def _failure_odds(self, x: Any) -> Any:
        xp, edge = self.xp, self._group("edge")
        padded = xp.concatenate([xp.ones_like(x[:, :1]), self._whiten("edge.frame", x)], axis=1)
        quadric = xp.sum((padded @ edge["linear"]) * padded, axis=1)
        return quadric + xp.sum(xp.tanh(padded @ edge["kernel"]) * edge["readout"], axis=1)

    def _chi2(self, z: Any, weights: dict[str, Any]) -> Any:
        """For each set of weights: (sets, n)."""
        xp = self.xp
        output = self._hidden(z, weights) @ weights["readout"] + weights["offset"]
        if "linear" in weights:
            squares = xp.sum((z[None] @ weights["linear"] + output) ** 2, axis=2, keepdims=True)
            bend = self.facts["tail_unit"] * weights["tail"] * squares
            heavy = xp.maximum(bend, 1e-3)
            factor = xp.where(bend > 1e-3, xp.log1p(heavy) / heavy, 1 - bend / 2)
            output = weights["lowest"] + squares * factor
        return self.facts["shift"] + self.facts["scale"] * output[:, :, 0]

    def _hidden(self, z: Any, weights: dict[str, Any]) -> Any:
        """Layers with the activation of Alsing et al. (2020)."""
        z = z[None]
        for layer in range(self.facts["layers"]):
            kernel, bias, beta, gamma = (
                weights[f"{name}{layer}"] for name in ("kernel", "bias", "beta", "gamma")
            )
            z = z @ kernel + bias
            z = (gamma + (1 + self.xp.tanh(beta * z / 2)) / 2 * (1 - gamma)) * z
        return z

    def _whiten(self, name: str, x: Any) -> Any:
        centre, period = self.arrays[f"{name}.centre"], self.arrays[f"{name}.period"]
        turns = self.xp.floor((x - centre) / np.where(period > 0, period, np.inf) + 0.5)
        return (x - centre - turns * period) @ self.arrays[f"{name}.whitening"]

    def _group(self, name: str) -> dict[str, Any]:
        start = len(name) + 1
        return {
            key[start:]: array for key, array in self.arrays.items() if key[:start] == name + "."
        }

    def _split(self, rows: Any) -> dict[str, Any]:
        """Sets of flat weights as stacks of matrices."""
        shapes = self.facts["shapes"]
        pieces = np.split(rows, np.cumsum([np.prod(shape) for shape in shapes.values()]), axis=1)
        return {
            name: pieces[index].reshape(len(rows), *([1, *shape][-2:]))
            for index, (name, shape) in enumerate(shapes.items())
        }


class Surrogate(Network):
    """Adds derived parameters and the prior's shape, for one point of shape (d,) at a time."""

    def __init__(self, archive: bytes, folder: str) -> None:
        """`folder` holds the modules that the formulas import, if any."""
        super().__init__(archive)
        if self.facts["has_modules"] and folder not in sys.path:
            sys.path.append(folder)
        self._functions: dict[str, Any] = {}
        self._models = [self._group(f"derived.{i}") for i in range(self.facts["derived_models"])]

    def derived(self, point: Any, names: list[str]) -> list[float]:
        known = self._known(point)
        z = self._whiten("frame", point[None])
        chi2 = self._chi2(z, self._weights)[0, 0]
        features = np.append(chi2 / self.facts["floor"], self._hidden(z, self._weights))
        count = len(self.facts["learned"])
        learned, shares = np.full((2, count), np.nan)
        for index, model in enumerate(self._models):
            white = self._whiten(f"derived.{index}.frame", point[model["inputs"]])
            monomials = np.append(1.0, white / 2)[model["terms"]].prod(axis=1)
            used = len(model["coefficients"]) - len(monomials)
            values = np.append(features[:used], monomials) @ model["coefficients"]
            if (creases := model.get("hinges.creases")) is not None:
                values += np.abs(monomials[: len(creases)] @ creases) @ model["hinges.readout"]
            values = np.where(model["logarithmic"], np.exp(np.minimum(values, 700)), values)
            learned[model["columns"]] = values
            shares[model["columns"]] = model.get("shares", np.nan)
        # The likelihoods' own χ² add up to the total.
        terms = shares >= 0
        learned[terms] += shares[terms] * (chi2 - 2 * self.facts["peak"] - learned[terms].sum())
        known.update({name: float(learned[i]) for i, name in enumerate(self.facts["learned"])})
        for name, (lower, upper) in self.facts["wrapped"].items():
            known[name] = lower + (known[name] - lower) % (upper - lower)
        return [self._value(name, known) for name in names]

    def prior_terms(self, point: Any) -> float:
        """The log-prior within the bounds, without the constants of uniform priors."""
        known = self._known(point)
        return sum(self._apply(formula, known) for formula in self.facts["priors"])

    def _known(self, point: Any) -> dict[str, float]:
        return {**self.facts["constants"], **{n: point[i] for i, n in enumerate(self.parameters)}}

    def _value(self, name: str, known: dict[str, float]) -> float:
        if name not in known:
            known[name] = self._apply(self.facts["formulas"][name], known)
        return known[name]

    def _apply(self, formula: dict[str, Any], known: dict[str, float]) -> float:
        source = formula["source"]
        if source not in self._functions:
            # The names that Cobaya offers such functions.
            scope = dict(np=np, os=os, re=re, sys=sys, import_module=importlib.import_module)
            for name, module in (("stats", "scipy.stats"), ("pd", "pandas")):
                if re.search(rf"\b{name}\b", source):
                    scope[name] = importlib.import_module(module)
            self._functions[source] = eval(source, scope)
        arguments = {key: self._value(name, known) for key, name in formula["arguments"].items()}
        return float(np.asarray(self._functions[source](**arguments)).item())


def load() -> Surrogate:
    """The surrogate that lies beside this file."""
    folder = os.path.dirname(os.path.abspath(__file__))
    with open(os.path.join(folder, "surrogate.npz"), "rb") as file:
        return Surrogate(file.read(), folder)


def cobaya_likelihood(encoded: str, inputs: list[str], outputs: dict[str, str]) -> Any:
    """A function of `inputs`, with the derived parameters `outputs` under Cobaya's names."""
    surrogate = Surrogate(base64.b64decode(encoded), os.getcwd())

    def log_likelihood(**values: float) -> Any:
        point = np.array([values[name] for name in inputs])
        value, derived = float(surrogate.log_likelihood(point[None])[0]), [np.nan] * len(outputs)
        if outputs and value > -np.inf:
            derived = surrogate.derived(point, list(outputs.values()))
        return value, {name: derived[index] for index, name in enumerate(outputs)}

    return log_likelihood
