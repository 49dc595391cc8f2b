"""A Gaussian prior on the weights, whose widths are learned from the data (MacKay 1992).

Each input, and each residual, has a width of its own. Those that the likelihood does not bend
along shrink, which leaves the data to fix the few that it does.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.network.layout import Layout

_FIXED = -1
_FIXED_WIDTHS = {"bias": 1.0, "beta": 0.3, "gamma": 0.2, "linear": 1.0, "offset": 5.0}
_NARROWEST, _WIDEST = 0.002, 3.0
_REVIVED_SHARE = 0.03
_FIRST_SKEW = 0.08


@dataclass(frozen=True)
class WeightPrior:
    """One entry a weight. Weights of one `group` share a learned width."""

    mean: Floats
    width: Floats
    group: Integers

    def narrowest(self, layout: Layout) -> Self:
        """For an exact quadratic. Its skews are held at zero, which saves a call for each."""
        width, group = np.where(self.group == _FIXED, self.width, _NARROWEST), self.group.copy()
        layout.views(width)["skew"][:], layout.views(group)["skew"][:] = _NARROWEST**2, _FIXED
        return replace(self, width=width, group=group)

    def revived(self, layout: Layout) -> Self:
        """With room for every residual to bend again, along every input.

        `updated` never widens a group that has shrunk to nothing. Early, far points shrink all but
        the grossest bends, and later ones need the rest.
        """
        width = self.width.copy()
        for name in ("kernel0", "readout"):
            view = layout.views(width)[name]
            np.maximum(view, _REVIVED_SHARE * view.max(), out=view)
        layout.views(width)["skew"].clip(_FIRST_SKEW / 2, out=layout.views(width)["skew"])
        return replace(self, width=width)

    def updated(self, weights: Floats, determined: Floats) -> Self:
        """With the widths that raise the evidence; `determined` is the data's share in a weight."""
        learned = self.group != _FIXED
        group = self.group[learned]
        power = np.bincount(group, (weights - self.mean)[learned] ** 2)
        count = np.maximum(np.bincount(group, determined[learned]), 0.3)
        width = self.width.copy()
        step = np.clip(np.sqrt(power / count)[group] / width[learned], 0.6, 1.6)
        width[learned] = np.clip(width[learned] * step, _NARROWEST, _WIDEST)
        return replace(self, width=width)


def initial_prior(layout: Layout, floor: float, free_tail: bool = True) -> WeightPrior:
    width, group = np.empty(layout.size), np.full(layout.size, _FIXED)
    widths, groups = layout.views(width), layout.views(group)
    for name, view in widths.items():
        view[:] = _FIXED_WIDTHS.get(name.rstrip("0123456789"), len(view) ** -0.5)
    widths["lowest"][:] = floor
    widths["tail"][:] = 5.0 if free_tail else 0.01
    widths["skew"][:] = _FIRST_SKEW
    groups["kernel0"][:] = np.arange(layout.dimension)[:, None]
    groups["readout"][:] = group.max() + 1 + np.arange(layout.shapes["readout"][1])
    groups["skew"][:] = group.max() + 1
    for layer in range(1, layout.layers):
        groups[f"kernel{layer}"][:] = group.max() + 1
    return WeightPrior(layout.neutral_weights(), width, group)
