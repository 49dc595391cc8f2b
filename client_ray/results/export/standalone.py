"""A surrogate likelihood exported by client-ray. It needs only NumPy."""

import base64
import importlib
import io
import json
import os
import re
import sys
from typing import Any

import numpy as np

from client_ray.network.portable import Network


class Surrogate(Network):
    """Adds derived parameters and the prior's shape, for one point of shape (d,) at a time."""

    def __init__(self, archive: bytes, folder: str, xp: Any = np) -> None:
        """`folder` holds the modules that the formulas import, if any."""
        with np.load(io.BytesIO(archive), allow_pickle=False) as stored:
            super().__init__(dict(stored), xp)
        self.facts = json.loads(self.arrays["facts"].tobytes())
        self.parameters = self.facts["parameters"]
        self.box, self.start = self.arrays["box"], self.arrays["start"]
        if self.facts["has_modules"] and folder not in sys.path:
            sys.path.append(folder)
        self._functions: dict[str, Any] = {}

    def derived(self, point: Any, names: list[str]) -> list[float]:
        known, learned = self._known(point), self.facts["learned"]
        values = self.regressed(point[None], len(learned))[0]
        known.update({name: float(values[index]) for index, name in enumerate(learned)})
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


def load(xp: Any = np) -> Surrogate:
    """The surrogate that lies beside this file. With `jax.numpy`, its `log_likelihood` is JAX's."""
    if xp.ones(1).dtype != np.float64:
        raise ValueError('Double precision is needed: jax.config.update("jax_enable_x64", True).')
    folder = os.path.dirname(os.path.abspath(__file__))
    with open(os.path.join(folder, "surrogate.npz"), "rb") as file:
        return Surrogate(file.read(), folder, xp)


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
