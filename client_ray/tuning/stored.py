"""A trial on a finished run's evaluations: fit most of them, and predict the others."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from client_ray.arrays import Mask
from client_ray.errors import InputError
from client_ray.runs.folder import RunFolder
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings
from client_ray.space.parameters import Space
from client_ray.surrogates.dataset import hold_out
from client_ray.surrogates.loss import loss_floor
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
    space: Space
    table: EvaluationTable
    probable: Mask
    """The rows within the posterior, at which an error matters."""

    @classmethod
    def of(cls, folder: RunFolder) -> Self:
        space, table = folder.space, folder.evaluations.table()
        # These lie right beside other points, and would give their values away.
        table = table[table.purpose != "noise"]
        log_posterior = np.where(
            table.ok, table.log_likelihood + space.log_prior(table.points), -np.inf
        )
        reach = loss_floor(space.dimension, _SCORED_SIGMAS) / 2
        probable = log_posterior > log_posterior.max(initial=-np.inf) - reach
        if (calls := len(np.unique(table.call[probable]))) < _FEWEST_CALLS:
            raise InputError(
                f"{folder.path} has {calls} slow calls within the posterior, and holding some "
                f"out needs {_FEWEST_CALLS}. Let the run go on first."
            )
        return cls(space, table, probable)

    def split(self, rng: np.random.Generator) -> tuple[EvaluationTable, EvaluationTable]:
        """The rows to fit and those to score. No slow call has rows in both."""
        probable = self.table[self.probable]
        held = probable[hold_out(probable.call, _HELD_OUT, rng)]
        return self.table[~np.isin(self.table.call, held.call)], held


def fit_stored(
    stored: StoredEvaluations, settings: Settings, split: int, report: Callable[[Measurement], None]
) -> None:
    """Report the held-out error on more and more of the points; `split` seeds which are held."""
    # These load TensorFlow, which reading a sweep file must not wait for.
    from client_ray.trainer import Trainer
    from client_ray.tuning.scoring import chi2_errors, error_sizes

    training, held = stored.split(np.random.default_rng(split))
    trainer, fit = Trainer(stored.space, settings), None
    parts = [training[training.call <= np.quantile(training.call, share)] for share in _SHARES]
    following = [*map(len, parts[1:]), len(training)]
    for turn, part in enumerate(parts):
        fit = trainer.train(part, fit, turn, [settings.seed, turn])
        metrics = error_sizes(chi2_errors(trainer, fit, held.points, held.log_likelihood))
        report(
            Measurement(
                iteration=turn + 1,
                evaluations=len(part),
                next_evaluations=following[turn],
                error=metrics["chi2_rms"],
                metrics=metrics,
            )
        )
