"""The outputs between the calls, and the real likelihood on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from client_ray.arrays import Floats, Integers
from client_ray.methods.outputs.process import Process
from client_ray.runs.evaluators import Evaluators
from client_ray.runs.mixer import Mixer, logarithmic
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space


@dataclass(frozen=True)
class Interpolation:
    space: Space
    calls: EvaluationTable
    """One row for each."""
    mixer: Mixer
    process: Process

    def weights(self, points: Floats) -> Floats:
        """Of the calls in the outputs at `points`: (m, d) -> (m, n)."""
        return self.process.weights(points[:, ~self.space.fast])

    def replay(
        self, points: Floats, evaluators: Evaluators, weights: Floats | None = None
    ) -> EvaluationTable:
        """The real likelihood at `points` (m, d), on modelled outputs or on those of `weights`.

        The slow parameters are mixed as the outputs are, so the result depends on the weights and
        the fast parameters alone.
        """
        weights = self.weights(points) if weights is None else weights
        mixed = np.clip(weights @ self.calls.points, self.space.lower, self.space.upper)
        given = np.where(self.space.fast, points, mixed)
        replays = evaluators.replay(given, weights.astype(np.float32), self.mixer)
        return EvaluationTable.of_replays(points, replays, self.space.learned_names)

    def log_posterior(self, points: Floats, evaluators: Evaluators) -> Floats:
        """By replays; NaN where they fail."""
        return self.replay(points, evaluators).log_likelihood + self.space.log_prior(points)

    def nearness(self, cloud: Floats) -> Floats:
        """For each call: 1 within the slow parameters of `cloud`, and less outside it."""
        slow = cloud[:, ~self.space.fast]
        scale = slow.std(axis=0) + 1e-300
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(slow / scale, rowvar=False)))
        whitening = axes / np.sqrt(np.maximum(variances, 1e-12)) / scale[:, None]
        calls, offsets = np.split(self.process.points, [slow.shape[1]], axis=1)
        gaps = cdist(calls @ whitening, slow @ whitening, "sqeuclidean").min(axis=1) / slow.shape[1]
        gaps += np.sum((offsets / offsets.std(axis=0)) ** 2, axis=1)
        return 1 / (1 + gaps**2)

    @cached_property
    def scalars(self) -> Integers:
        """The outputs that are single, changing numbers, as columns of the Mixer."""
        sizes = np.array(self.mixer.sizes)
        columns = (np.cumsum(sizes) - 1)[sizes == 1]
        return columns[self.mixer.deviations[:, columns].any(axis=0)]

    @cached_property
    def transformed(self) -> Floats:
        """The `scalars` at each call, as they are interpolated by themselves: (n, c)."""
        logs = self.signs != 0
        return np.where(logs, np.log(np.abs(self._values) + ~logs), self._values)

    @cached_property
    def signs(self) -> Floats:
        """Of each of the `scalars`: its sign if it is interpolated in the logarithm, and else 0."""
        logs = [logarithmic(column[:, None], self.process.points)[0] for column in self._values.T]
        return np.sign(self._values[0]) * logs

    @cached_property
    def _values(self) -> Floats:
        return self.mixer.numbers(self.scalars)

    @cached_property
    def derived_outputs(self) -> tuple[Integers, Integers]:
        """The learned derived parameters that are outputs, and which of the `scalars` each is."""
        values, derived = self._values, self.calls.derived[:, :, None]
        with np.errstate(invalid="ignore"):
            misses = np.abs(derived - values[:, None])
        same = ((misses <= 1e-5 * np.ptp(values, axis=0)) | np.isnan(derived)).all(axis=0)
        columns = np.flatnonzero(same.any(axis=1) & np.isfinite(derived[:, :, 0]).any(axis=0))
        return columns, np.array([same[column].argmax() for column in columns], int)
