"""Theory codes with outputs, in this process, whose posteriors follow from mathematics."""

from dataclasses import replace

import numpy as np

from client_ray.hosts.problem import Evaluation, Problem, outcome
from client_ray.space.parameters import Derived, Parameter, Space


class Spectrum(Problem):
    """Outputs y = sinh(slow / 2), from which the likelihood takes back unit normals.

    The fast parameter follows the first slow one. `total` = y₀ + y₁ is an output too, and the
    theory code fails where it exceeds `limit`.
    """

    space = Space(
        parameters=tuple(
            Parameter(name=name, lower=-12, upper=12, centre=0.2, width=0.7, fast=name == "gain")
            for name in ("a", "b", "gain")
        ),
        derived=(Derived(name="total"),),
    )

    def __init__(self, limit=np.inf):
        self.limit, self.calls, self.replays, self._held = limit, [], [], None

    def outputs(self, slow):
        y = np.sinh(slow / 2)
        return {"y": y, "total": np.array(y.sum())}

    def chi2(self, point, outputs):
        slow = 2 * np.arcsinh(outputs["y"])
        return slow @ slow + (point[2] - slow[0]) ** 2

    def evaluate(self, point):
        ran, self._held = self._held != tuple(point[:2]), tuple(point[:2])
        self.calls += [self._held] * ran
        if (outputs := self.outputs(point[:2]))["total"] > self.limit:
            return Evaluation(np.nan, "error", f"total = {outputs['total']:.3f} is too large")
        found = self._likelihood(point, outputs)
        recorded = outputs if ran and found.status == "ok" else None
        return replace(found, outputs=recorded, ran_theory=ran, seconds=10.0 * ran)

    def replay(self, point, outputs):
        self.replays.append(tuple(point))
        return replace(self._likelihood(point, outputs), ran_theory=False)

    def exact_draws(self, count, rng):
        draws = rng.normal(size=(count, 3))
        draws[:, 2] += draws[:, 0]
        return draws[np.sinh(draws[:, :2] / 2).sum(axis=1) <= self.limit]

    def _likelihood(self, point, outputs):
        return outcome(-self.chi2(point, outputs) / 2, {"total": float(outputs["total"])})
