"""A trial on a finished run's evaluations: fit most of them, and predict the others."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.errors import InputError
from client_ray.network.dataset import hold_out
from client_ray.network.emulator import Emulator
from client_ray.network.fit import Fit, OutputModel
from client_ray.network.loss import loss_floor
from client_ray.network.region import region
from client_ray.network.rows import Rows, distances, periods
from client_ray.network.tasks import train_network, train_on_replays
from client_ray.runs.folder import RunFolder
from client_ray.runs.penalties import with_walls
from client_ray.runs.replays import ReplayStore
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings
from client_ray.space.parameters import Space
from client_ray.tuning.scoring import chi2_errors, error_sizes
from client_ray.tuning.trials import Measurement

NETWORK_SETTINGS = (
    "network",
    "layers",
    "layer_size",
    "kappa",
    "learning_rate",
    "epochs",
    "batch_size",
    "validation_fraction",
    "patience",
    "polish_steps",
    "seed",
)

_HELD_OUT = 0.2
_FEWEST_CALLS = 25
# Fixed, so that a trial cannot move the region in which it is scored.
_SCORED_SIGMAS = 3.0
# In the loop each fit goes on from the last, on more points; so it does here.
_SHARES = (0.6, 0.8, 1.0)


@dataclass(frozen=True)
class StoredEvaluations:
    """What a run's network was fitted to: its replays if it learned outputs, else its calls."""

    space: Space
    table: EvaluationTable
    inputs: Floats
    """Of the network, for each row."""
    probable: Mask
    """The rows within the posterior, at which an error matters."""
    model: OutputModel | None

    @classmethod
    def of(cls, folder: RunFolder) -> Self:
        space, model = folder.space, None
        if folder.read_summary().method.learns == "outputs":
            found, arrays = ReplayStore(folder.path / "replays").latest(), folder.read_surrogate()
            if found is None or arrays is None:
                raise InputError(
                    f"{folder.path} holds no replays yet. `refine` or resume it first."
                )
            table, model = with_walls(found[0]), Fit.from_arrays(arrays).model
            inputs = np.hstack([found[1], table.points[:, space.fast]])
        else:
            table = with_walls(folder.evaluations.table())
            # These lie right beside other points, and would give their values away.
            table = table[table.purpose != "noise"]
            inputs = table.points
        probable = distances(space, table) < loss_floor(space.dimension, _SCORED_SIGMAS)
        if (calls := len(np.unique(table.call[probable]))) < _FEWEST_CALLS:
            raise InputError(
                f"{folder.path} has {calls} slow calls within the posterior, and holding some "
                f"out needs {_FEWEST_CALLS}. Let the run go on first."
            )
        return cls(space, table, inputs, probable, model)

    def split(self, rng: np.random.Generator) -> tuple[Mask, Mask]:
        """The rows to fit and those to score. No slow call has rows in both."""
        calls = self.table.call[self.probable]
        held = np.isin(self.table.call, calls[hold_out(calls, _HELD_OUT, rng)])
        return ~held, held & self.probable

    def rows(self, chosen: Mask, settings: Settings) -> Rows:
        table, period = self.table[chosen], periods(self.space)
        if scores := len(self.model.errors) if self.model else 0:
            period = np.append(np.zeros(scores), period[self.space.fast])
        box = region(self.space, table.points[table.ok], settings)
        return Rows.of(self.space, table, self.inputs[chosen], period, box, scores=scores)


def fit_stored(
    stored: StoredEvaluations, settings: Settings, split: int, report: Callable[[Measurement], None]
) -> None:
    """Report the held-out error on more and more of the rows; `split` seeds which are held."""
    (training, held), call = stored.split(np.random.default_rng(split)), stored.table.call
    parts = [training & (call <= np.quantile(call[training], share)) for share in _SHARES]
    sizes, surrogate = [int(part.sum()) for part in parts], None
    for turn, part in enumerate(parts):
        rows, rng = stored.rows(part, settings), np.random.default_rng([settings.seed, turn])
        if stored.model:
            fit = train_on_replays(rows, surrogate, "fine", 0.0, settings, rng)
        else:
            fit = train_network(rows, surrogate, turn, settings, rng)
        surrogate = Emulator(stored.space, replace(fit, model=stored.model))
        predicted = fit.peak - surrogate.network.chi2(fit.frame.whiten(stored.inputs[held])) / 2
        metrics = error_sizes(chi2_errors(predicted, stored.table.log_likelihood[held]))
        report(
            Measurement(
                iteration=turn + 1,
                evaluations=sizes[turn],
                next_evaluations=sizes[min(turn + 1, len(sizes) - 1)],
                error=metrics["chi2_rms"],
                metrics=metrics,
            )
        )
