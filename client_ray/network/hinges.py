"""Kinks, by Breiman's hinging hyperplanes (IEEE Trans. Inf. Theory 39, 999, 1993).

    y = smooth(z) + Σ_k s_k |g_k(z)|,   s_k = ±1

The larger or smaller of two smooth functions has this form exactly. Each g is a plane, or a
quadric where the rows allow it. Hinges are added one at a time and moved together by damped
Gauss–Newton steps, with the smooth part projected out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.ridge import Ridge, best_ridges, left_out_error

_MOST_HINGES = 6
# A hinge stays if it leaves at most this share of the error, which chance alone seldom does.
_WORTHWHILE = 0.8
# A first guess that explains less of the squared residuals is not pursued.
_PROMISING = 0.02
# A new hinge is first tried at these distances from the centre, in standard deviations.
_KNOTS = np.linspace(-1.8, 1.8, 7)
_MOST_STEPS = 20
_STEP_LENGTHS = 0.5 ** np.arange(5)
# Steps end when one removes less than this share of the squared residuals.
_STALLED = 0.01


@dataclass(frozen=True)
class Hinges:
    """|basis @ creases| @ readout, where the basis is the first monomials of z."""

    creases: Floats
    readout: Floats

    def __call__(self, monomials: Floats) -> Floats:
        return np.abs(monomials[:, : len(self.creases)] @ self.creases) @ self.readout


@dataclass(frozen=True)
class Regression:
    """The fit of one column: `ridge` learns what `hinges` leave."""

    ridge: Ridge
    error: float
    hinges: Hinges | None = None


@dataclass(frozen=True)
class HingeSearch:
    """All rows are multiplied by the roots of their weights, which a hinge's value follows."""

    monomials: Floats
    """(n, q): 1, then z / 2, then any products that a crease may use."""
    axes: Floats
    """(d, d): each row is the direction in z along which one parameter is measured."""
    choices: Sequence[Ridge]
    plain: Sequence[Ridge]
    """Among `choices`, the least penalised of each degree that a crease may have."""

    def improve(self, target: Floats, best: Regression, enough: float) -> Regression:
        """`best` with the hinges that are worth having, until its error is `enough`."""
        latest = best
        for _ in range(_MOST_HINGES):
            if best.error <= enough:
                break
            # A flexible smooth part hides a kink among few rows; a plain one invents kinks.
            bases = [latest.ridge] + [r for r in self.plain if r.left is not latest.ridge.left]
            trials = [self._add(target, latest.hinges, ridge) for ridge in bases]
            trial = min(trials, key=lambda found: found.error)
            if trial.error < _WORTHWHILE * best.error:
                best = trial
            elif latest is not best or not trial.hinges:
                break
            latest = trial  # A hinge that is of no use alone may be one of a pair.
        return best

    def _add(self, target: Floats, hinges: Hinges | None, ridge: Ridge) -> Regression:
        planar = len(self.axes) + 1
        hinges = hinges or Hinges(np.zeros((planar, 0)), np.zeros(0))
        crease, sign, explained = self._first_guess(target, hinges, ridge)
        if not explained > _PROMISING:
            return Regression(ridge, np.inf)
        creases = np.column_stack([hinges.creases, _padded(crease, len(hinges.creases))])
        hinges = self._settle(target, Hinges(creases, np.append(hinges.readout, sign)), ridge)
        best = self._judge(target, hinges)
        if len(creases) < self.monomials.shape[1]:
            bent = replace(hinges, creases=_padded(hinges.creases, self.monomials.shape[1]))
            trial = self._judge(target, self._settle(target, bent, ridge))
            best = trial if trial.error < _WORTHWHILE * best.error else best
        return best

    def _first_guess(
        self, target: Floats, hinges: Hinges, ridge: Ridge
    ) -> tuple[Floats, float, float]:
        """The best further plane across a parameter's axis, or the slope or bend of `target`.

        With it come its sign, and the share of the squared residuals that it explains.
        """
        root, z = self.monomials[:, 0], self.monomials[:, 1 : len(self.axes) + 1]
        slope, target = target @ z + 1e-100, target - hinges(self.monomials)
        # Principal Hessian directions (Li 1992).
        bends = np.linalg.eigh(z.T * (self.plain[0].residuals(target) / root) @ z)[1]
        directions = np.vstack([self.axes, bends.T[[0, -1]], slope])
        directions = 2 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        planes = np.array([[-knot, *normal] for normal in directions for knot in _KNOTS]).T
        shapes = np.abs(self.monomials[:, : len(planes)] @ planes)
        sizes = np.sum(shapes**2, axis=0) * (1 + 1e-9) - (shapes.T @ ridge.left) ** 2 @ ridge.kept
        residuals = ridge.residuals(target)
        heights = residuals @ shapes / sizes
        best = np.argmax(gains := heights**2 * sizes)
        explained = gains[best] / (target @ residuals + 1e-300)
        return planes[:, best] * heights[best], float(np.sign(heights[best])), float(explained)

    def _settle(self, target: Floats, hinges: Hinges, ridge: Ridge) -> Hinges:
        left = target - hinges(self.monomials)
        cost = left @ ridge.residuals(left)
        for _ in range(_MOST_STEPS):
            projected, inverse = self._linearise(hinges, ridge)
            step = (inverse @ (left @ projected)).reshape(-1, len(hinges.creases)).T
            trials = [replace(hinges, creases=hinges.creases + t * step) for t in _STEP_LENGTHS]
            lefts = np.column_stack([target - trial(self.monomials) for trial in trials])
            costs = np.sum(lefts * ridge.residuals(lefts), axis=0)
            best, before = int(costs.argmin()), cost
            if costs[best] < cost:
                hinges, left, cost = trials[best], lefts[:, best], costs[best]
            if not cost < (1 - _STALLED) * before:
                break
        return hinges

    def _judge(self, target: Floats, hinges: Hinges) -> Regression:
        """The smooth part is chosen anew. Its error counts the freedom of the creases too."""
        (ridge,), _ = best_ridges(self.choices, (target - hinges(self.monomials))[:, None])
        hinges = self._settle(target, hinges, ridge)
        projected, inverse = self._linearise(hinges, ridge)
        leverage = ridge.leverage + np.sum(projected @ inverse * projected, axis=1)
        error = left_out_error(ridge.residuals(target - hinges(self.monomials)), leverage)
        return Regression(ridge, float(error), hinges)

    def _linearise(self, hinges: Hinges, ridge: Ridge) -> tuple[Floats, Floats]:
        """MJ and (JᵀMJ)⁻¹, for the creases' Jacobian J and the map M to `ridge`'s residuals."""
        basis = self.monomials[:, : len(hinges.creases)]
        sides = np.sign(basis @ hinges.creases) * hinges.readout
        jacobian = (sides[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        projected = ridge.residuals(jacobian)
        damping = np.diag(1e-10 * np.sum(jacobian**2, axis=0))
        return projected, np.linalg.pinv(jacobian.T @ projected + damping, hermitian=True)


def join(parts: Sequence[Hinges | None]) -> Hinges | None:
    """The hinges of each column, as one function with a value for each column."""
    found = [(column, part) for column, part in enumerate(parts) if part]
    if not found:
        return None
    size = max(len(part.creases) for _, part in found)
    return Hinges(
        np.hstack([_padded(part.creases, size) for _, part in found]),
        np.vstack([np.outer(part.readout, np.eye(len(parts))[column]) for column, part in found]),
    )


def _padded(creases: Floats, size: int) -> Floats:
    return np.concatenate([creases, np.zeros((size - len(creases), *creases.shape[1:]))])
