"""The model of the theory code: a Gaussian process, fitted to the scores of the calls' outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from client_ray.arrays import Floats
from client_ray.hosts.problem import Outputs
from client_ray.methods.outputs.interpolation import Interpolation
from client_ray.methods.outputs.process import fit_process, with_offsets
from client_ray.methods.outputs.scores import Projection, standardised
from client_ray.runs.evaluators import Evaluators
from client_ray.runs.mixer import Mixer
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space

# In χ². No theory code is smoother than this, and it keeps the process well conditioned.
_LEAST_NOISE = 0.003
# The χ² that one σ of a derived parameter counts as: the ratio of the errors allowed to each.
_DERIVED_UNIT = 3.0
# Calls whose predictions, made before they were seen, calibrate the variance.
_CALIBRATING_CALLS = 8
_TRIALS = 3
# Of a standard normal variable.
_MEDIAN_SQUARE = 0.455


@dataclass(frozen=True)
class Model(Interpolation):
    projection: Projection
    scores: Floats
    """Of each call: (n, k)."""
    unseen: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """For the latest calls: the squared error of an earlier process over its variance; a weight."""
    calibration: float = 1.0
    """Real errors over those that the process expects."""

    @classmethod
    def fit(
        cls,
        space: Space,
        calls: EvaluationTable,
        outputs: Sequence[Outputs],
        box: Floats,
        cloud: Floats,
        previous: Self | None,
        evaluators: Evaluators,
        accuracy: float,
        keep_scores: bool = False,
        offsets: Floats | None = None,
        suspects: Sequence[int] = (),
    ) -> Self:
        """`cloud` (m, d) covers the posterior, in random order. The process bends within `box`.

        With `keep_scores`, those of the `previous` model stay if they can. `offsets` are those of
        `modelled_calls`, and `suspects` those of the previous model's Limits.
        """
        slow, box = calls.points[:, ~space.fast], box[:, ~space.fast]
        slow, box = (slow, box) if offsets is None else with_offsets(slow, box, offsets)
        mixer = _mixer(calls, outputs, slow, evaluators)
        if previous is None:
            white = standardised(mixer, slow)[0]
            leading = np.linalg.eigh(white @ white.T)[1][:, -slow.shape[1] :] * np.sqrt(len(slow))
            rough = fit_process(slow, box, leading, _LEAST_NOISE)
        else:
            rough = replace(previous.process, points=slow)
        between = Interpolation(space, calls, mixer, rough)
        weights, near = between.weights(cloud), between.nearness(cloud)

        def chi2(changed: Floats) -> Floats:
            # The cloud of a resumed run may be small.
            points = cloud[np.arange(len(changed)) % len(cloud)].repeat(changed.shape[1], axis=0)
            rows = between.replay(points, evaluators, changed.reshape(len(points), -1))
            return -2 * rows.log_likelihood.reshape(changed.shape[:2])

        if previous and keep_scores and previous.projection.signature == mixer.signature:
            projection = previous.projection
        else:
            # The calls show the directions in which the process may err.
            sample = np.vstack([weights, np.eye(len(slow))[near >= np.median(near)]])
            projection = Projection.fit(mixer, slow, sample, chi2, accuracy / 5)
        # The data may be blind to what a derived parameter or a limit depends on.
        is_watched = np.isin(between.scalars, suspects)
        is_watched[between.derived_outputs[1]] = True
        scores, watched = projection(mixer, slow), between.transformed[:, is_watched]
        targets = np.hstack([scores, _DERIVED_UNIT * watched / (weights @ watched).std(axis=0)])
        process = fit_process(slow, box, targets * np.sqrt(targets.shape[1]), _LEAST_NOISE, rough)
        return cls(space, calls, mixer, process, projection, scores)._calibrated(previous, near)

    @property
    def errors(self) -> Floats:
        """E, where the covariance of the scores' errors is Eᵀ E times the process's variance."""
        return self.calibration * self.process.error_root(self.scores)

    @property
    def noise(self) -> float:
        """The theory code's own scatter, in χ²."""
        return float(np.linalg.norm(self.errors) * np.sqrt(self.process.noise))

    def _calibrated(self, previous: Self | None, near: Floats) -> Self:
        """Between two estimates. Calls that are left out flatter a process whose kernel they chose.

        Those that the `previous` process had not seen were made where it was weakest.
        """
        errors, variances = self.process.left_out(self.scores)
        power = np.sum(self.process.error_root(self.scores) ** 2) + 1e-300
        ratio = np.average(np.sum(errors**2, axis=1) / (power * variances), weights=near)
        unseen = self.unseen if previous is None else previous.unseen
        new = ~np.isin(self.calls.call, previous.calls.call if previous else self.calls.call)
        if previous and new.any() and np.sum(~new) == len(previous.calls):
            old, slow = previous.process, self.process.points[new]
            misses = self.scores[new] - old.weights(slow) @ self.scores[~new]
            power = np.sum(old.error_root(self.scores[~new]) ** 2) + 1e-300
            squares = np.sum(misses**2, axis=1) / (power * (old.variance(slow) + old.noise))
            unseen = np.vstack([unseen, np.column_stack([squares, near[new]])])
            unseen = unseen[-max(_CALIBRATING_CALLS, new.sum()) :]
        if len(unseen):
            median = np.quantile(unseen[:, 0], 0.5, weights=unseen[:, 1], method="inverted_cdf")
            ratio = max(ratio, np.sqrt(ratio * median / _MEDIAN_SQUARE))
        return replace(self, unseen=unseen, calibration=float(np.sqrt(ratio)))


def _mixer(
    calls: EvaluationTable, outputs: Sequence[Outputs], slow: Floats, evaluators: Evaluators
) -> Mixer:
    """Giving up a logarithm loses the stored replays, so it waits until the likelihood can tell."""
    usual, better = Mixer.of(outputs), Mixer.of(outputs, slow)
    if usual.signature == better.signature:
        return usual
    points = calls.points[np.argsort(-calls.log_likelihood)[:_TRIALS]]
    weights = np.full((len(points), len(calls)), 1 / len(calls), np.float32)
    found = [
        [
            [one.log_likelihood, *one.derived.values()]
            for one in evaluators.replay(points, weights, mixer)
        ]
        for mixer in (usual, better)
    ]
    return usual if found[0] == found[1] else better
