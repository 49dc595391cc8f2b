"""A trial on a problem with an exact posterior: the real loop, in this process."""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from client_ray.errors import Stopped
from client_ray.hosts.analytic import build
from client_ray.hosts.shapes import SHAPES
from client_ray.loop import learn
from client_ray.network.emulator import Emulator
from client_ray.network.fit import Fit
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Summary
from client_ray.runs.serial import SerialEvaluators
from client_ray.settings import Settings
from client_ray.trainer import Trainer
from client_ray.tuning.scoring import ExactAnswer
from client_ray.tuning.sweep import Sweep
from client_ray.tuning.trials import Measurement


def learn_to_target(
    sweep: Sweep, settings: Settings, report: Callable[[Measurement], None]
) -> None:
    """Report each iteration, until the target is met or the loop ends by itself."""
    limit = min(settings.max_evaluations, sweep.budget.evaluations)
    settings = settings.model_copy(update={"max_evaluations": limit})
    with tempfile.TemporaryDirectory(prefix="trial") as scratch, suppress(Stopped):
        problem = build(sweep.spec, Path(scratch)) if sweep.spec else SHAPES[str(sweep.shape)]()
        folder = RunFolder.create(scratch, problem.space, settings)
        answer = ExactAnswer(problem, sweep.target)

        def measure(summary: Summary) -> None:
            fit = Fit.from_arrays(folder.read_surrogate() or {})
            metrics = answer.compare(
                Emulator(problem.space, fit),
                np.random.default_rng([settings.seed, summary.iterations]),
            )
            # The summary also counts the points that this surrogate chose but has not seen.
            fitted = int(np.sum(folder.evaluations.table().iteration < summary.iterations))
            point = Measurement(
                iteration=summary.iterations,
                evaluations=fitted,
                next_evaluations=summary.evaluations,
                error=answer.shortfall(metrics),
                metrics=metrics,
            )
            report(point)
            if point.error <= 1:
                raise Stopped

        learn(folder, settings, SerialEvaluators(problem, folder.evaluations), Trainer(), measure)
