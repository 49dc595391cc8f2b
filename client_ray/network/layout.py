"""The shape of a network, and where each of its weights lies in one flat vector."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.portable import SPARE_RESIDUALS, weight_shapes


@dataclass(frozen=True)
class Layout:
    kind: Literal["squares", "plain"]
    dimension: int
    layers: int
    layer_size: int
    modes: int = 1

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return weight_shapes(self.kind, self.dimension, self.layers, self.layer_size, self.modes)

    @property
    def residuals(self) -> int:
        """Of each mode."""
        return self.dimension + SPARE_RESIDUALS

    @property
    def sizes(self) -> list[int]:
        return [math.prod(shape) for shape in self.shapes.values()]

    @property
    def size(self) -> int:
        return sum(self.sizes)

    def views(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """Each weight array by name, sharing memory with `flat`."""
        pieces = np.split(flat, np.cumsum(self.sizes)[:-1])
        return {
            name: piece.reshape(shape)
            for (name, shape), piece in zip(self.shapes.items(), pieces, strict=True)
        }

    def neutral_weights(self) -> Floats:
        """All zero but the activation's β and γ."""
        weights = np.zeros(self.size)
        views = self.views(weights)
        for layer in range(self.layers):
            views[f"beta{layer}"][:] = 1.0
            views[f"gamma{layer}"][:] = 0.1
        return weights

    def random_weights(self, rng: np.random.Generator) -> Floats:
        weights = self.neutral_weights()
        views = self.views(weights)
        for layer in range(self.layers):
            kernel = views[f"kernel{layer}"]
            kernel[:] = rng.normal(size=kernel.shape) / math.sqrt(len(kernel))
            views[f"bias{layer}"][:] = 0.3 * rng.normal(size=self.layer_size)
        if self.kind == "plain":
            views["readout"][:] = rng.normal(size=(self.layer_size, 1)) / self.layer_size
        return weights
