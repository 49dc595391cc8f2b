"""A Gaussian prior on the weights, whose widths are learned from the data (MacKay 1992).

A width is the product of one for each hidden node, and one for each input or residual. Those that
the likelihood does not need shrink, which leaves the data to fix the few that it does. The inputs'
find bends along single parameters, and the nodes' those in any direction.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.network.layout import Layout

_FIXED = -1
_FIXED_WIDTHS = dict(bias=1.0, beta=0.3, gamma=0.2, bow=0.3, linear=1.0, offset=5.0, core=1.0)
_NARROWEST, _WIDEST = 0.002, 3.0
_REVIVED_SHARE = 0.03
# The first widths of the weights that shape a residual.
_SHAPES = {"skew": 0.08, "power": 0.2}


@dataclass(frozen=True)
class WeightPrior:
    """One entry a weight."""

    mean: Floats
    width: Floats
    groups: Integers
    """(2, weights): two partitions, in each of which a group shares a learned factor."""

    def narrowest(self, layout: Layout) -> Self:
        """For an exact quadratic. Its shapes are held at zero, which saves a call for each."""
        width = np.where(self.groups[0] == _FIXED, self.width, _NARROWEST)
        groups = self.groups.copy()
        for name in _SHAPES:
            layout.views(width)[name][:], layout.views(groups[0])[name][:] = _NARROWEST**2, _FIXED
        return replace(self, width=width, groups=groups)

    def unshaped(self, layout: Layout) -> Self:
        """With residuals that stay plain squares until the data ask for more."""
        views = layout.views(width := self.width.copy())
        for name in _SHAPES:
            views[name][:] = _NARROWEST
        return replace(self, width=width)

    def revived(self, layout: Layout) -> Self:
        """With room for every residual to bend again, along every input.

        `updated` never widens a group that has shrunk to nothing. Early, far points shrink all but
        the grossest bends, and later ones need the rest.
        """
        views = layout.views(width := self.width.copy())
        least = {name: _REVIVED_SHARE * views[name].max() for name in ("kernel0", "readout")}
        for name, floor in (least | {name: first / 2 for name, first in _SHAPES.items()}).items():
            views[name].clip(floor, out=views[name])
        return replace(self, width=width)

    def updated(self, weights: Floats, determined: Floats) -> Self:
        """With the widths that raise the evidence; `determined` is the data's share in a weight."""
        # A fixed width yields to a weight that the data hold far out, as on a slope below the peak.
        far_out = np.where(self.groups[0] == _FIXED, np.abs(weights - self.mean) / 2, 0)
        width = np.maximum(self.width, far_out)
        for partition in self.groups:
            learned = partition != _FIXED
            group = partition[learned]
            power = np.bincount(group, ((weights - self.mean) / width)[learned] ** 2)
            count = np.maximum(np.bincount(group, determined[learned]), 0.3)
            step = np.clip(np.sqrt(power / count)[group], 0.6, 1.6)
            width[learned] = np.clip(width[learned] * step, _NARROWEST, _WIDEST)
        return replace(self, width=width)


def initial_prior(layout: Layout, floor: float, free_tail: bool = True) -> WeightPrior:
    width, groups = np.empty(layout.size), np.full((2, layout.size), _FIXED)
    widths, first, second = map(layout.views, (width, *groups))
    for name, view in widths.items():
        view[:] = (_FIXED_WIDTHS | _SHAPES).get(name.rstrip("0123456789"), len(view) ** -0.5)
    widths["lowest"][:] = floor
    widths["tail"][:] = 5.0 if free_tail else 0.01
    first["kernel0"][:] = np.arange(layout.dimension)[:, None]
    first["readout"][:] = groups.max() + 1 + np.arange(layout.shapes["readout"][1])
    for name in (*_SHAPES, *(f"kernel{layer}" for layer in range(1, layout.layers))):
        first[name][:] = groups.max() + 1
    nodes = np.arange(layout.layer_size)
    second["kernel0"][:], second["readout"][:] = nodes, len(nodes) + nodes[:, None]
    return WeightPrior(layout.neutral_weights(), width, groups)
