"""The rule that goes with a model of the outputs: calls go where its doubt costs the posterior."""

import numpy as np

from client_ray.acquisition import batch_sizes
from client_ray.acquisition.proposals import Quota, propose
from client_ray.arrays import Floats, Integers, distinct_rows
from client_ray.base import Iteration
from client_ray.convergence.criteria import EDGE_MOTION, NEAR_WALL, WALL_SHARE
from client_ray.learners.through_outputs import READY, OutputLearner
from client_ray.outputs.process import Process
from client_ray.sampling.metrics import TAILS

# Calls in a batch, beyond one for each slow parameter.
_SPARE_CALLS = 4
# Plain draws, which the check counts as its own, when replays alone have not brought it about.
_PLAIN_DRAWS = 6
# The share of the tolerated doubt below which a model is not to blame for a failed check.
_SURE = 0.5
# At this many times the tolerated doubt, batches double: all their calls will be needed.
_FAR_OFF = 3


def acquire_by_output_variance(learner: OutputLearner, this: Iteration) -> None:
    model, settings, samples = learner.model, this.settings, this.samples
    doubt = learner.doubt(samples.draws) / (READY * settings.accuracy)
    growth = settings.batch_growth * (2 if doubt > _FAR_OFF else 1)
    count = max(int(growth * len(model.calls)), model.slow.sum() + _SPARE_CALLS)
    count = batch_sizes.whole_waves(this, max(count, this.truth.evaluators.size))
    # An edge that has come to rest is probed again by the check.
    at_rest = this.previous and this.edge_motion <= EDGE_MOTION * settings.accuracy
    edge = 0 if at_rest else batch_sizes.edge_probes(this, count)
    # The points of a failed check teach as well. If the model is sure, the network was at fault.
    learn = max(count - edge - len(this.calls), 0) if doubt > (_SURE if this.calls else 1) else 0
    if not learn:
        _reach_out(this, model.process)
    idle = this.previous and not (this.previous.calls or this.calls or learn)
    plain = _PLAIN_DRAWS if idle else 0
    if plain or edge:
        propose(this, Quota(batch_sizes.fast_rows(this), check=plain, edge=edge))
    if learn:
        half = max(settings.candidates // 2, learn)
        draws = distinct_rows(samples.draws)[this.draws_used :]
        warm = samples.hot[min(samples.hot)] if samples.hot else draws[half:]
        candidates = distinct_rows(np.vstack([draws[:half], warm[:half]]))
        aims = draws[-half:, model.slow]
        chosen = most_informative(model.process, candidates[:, model.slow], aims, learn)
        this.submit([("learn", point[None]) for point in candidates[chosen]])
    this.truth.wait()


def _reach_out(this: Iteration, process: Process) -> None:
    """A call for each wall that the posterior presses on, and each tail that no call lies in.

    The region follows the calls, and past them a model that is sure on the whole may be far off.
    """
    draws, slow, calls = this.samples.draws, ~this.space.fast, process.points
    near = this.surrogate.near_walls(draws, NEAR_WALL * draws.std(axis=0))[:, slow]
    near &= near.any(axis=1).mean() > WALL_SHARE * this.settings.accuracy
    past = np.hstack([draws[:, slow] < calls.min(axis=0), draws[:, slow] > calls.max(axis=0)])
    outlying = np.hstack([near, past & (past.mean(axis=0) > TAILS[95])])
    if not outlying.any():
        return
    candidates = distinct_rows(draws[outlying.any(axis=1)])[: this.settings.candidates // 2]
    count = batch_sizes.whole_waves(this, int(outlying.any(axis=0).sum()))
    chosen = most_informative(process, candidates[:, slow], candidates[:, slow], count)
    this.submit([("learn", point[None]) for point in candidates[chosen]])


def most_informative(process: Process, candidates: Floats, draws: Floats, count: int) -> Integers:
    """Indices of `count` of `candidates` (m, s), which lower the variance at `draws` (k, s) most.

    A call at x removes cov(x, x′)² / (var(x) + noise) from the variance at x′ (Cohn 1996). The
    covariance is updated after each choice, so that a batch does not crowd one spot.
    """
    both = np.vstack([candidates, draws])
    covariance, size = process.covariance(candidates, both), len(candidates)
    chosen: list[int] = []
    for _ in range(min(count, size)):
        total = np.diag(covariance).clip(0) + process.noise
        gain = np.sum(covariance[:, size:] ** 2, axis=1) / total
        gain[chosen] = -1
        chosen.append(best := int(np.argmax(gain)))
        covariance -= np.outer(covariance[:, best], covariance[best] / total[best])
    return np.array(chosen, int)
