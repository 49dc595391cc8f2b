"""Runs a sweep's remaining trials on Ray Tune.

Tune is given the trials that have ended, and not its own snapshot: that is a pickle, lags behind
a command that is killed, and leaves out what ASHA has seen.
"""

import os
import tempfile
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from ray import tune
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search import Searcher

from client_ray.cluster.private import restore_home
from client_ray.hosts.problem import describe
from client_ray.tuning.exact import learn_to_target
from client_ray.tuning.search import next_trial
from client_ray.tuning.stored import StoredEvaluations, fit_stored
from client_ray.tuning.sweep import Sweep
from client_ray.tuning.trials import Measurement, Status, Trial

_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    # Only the reports that fall on a rung carry ASHA's time.
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "3600",
}


def run_trials(
    sweep: Sweep,
    stored: StoredEvaluations | None,
    ended: list[Trial],
    on_end: Callable[[Trial], None],
) -> None:
    os.environ.update(_TUNE_ENVIRONMENT)
    book = _Book(sweep, list(ended), on_end)
    trainable = tune.with_parameters(_trainable, sweep=sweep, stored=stored)
    resources = {"cpu": sweep.resources.cpus, "gpu": sweep.resources.gpus}
    with tempfile.TemporaryDirectory(dir=os.environ.get("RAY_TMPDIR")) as storage:
        tune.Tuner(
            tune.with_resources(trainable, resources),
            tune_config=tune.TuneConfig(
                search_alg=_Proposer(book),
                scheduler=asha_after(sweep, ended),
                num_samples=-1,
                max_concurrent_trials=sweep.resources.at_once,
                # Loading TensorFlow and compiling the network can cost more than a trial.
                reuse_actors=True,
                trial_dirname_creator=lambda trial: trial.trial_id,
            ),
            run_config=tune.RunConfig(
                name="sweep",
                storage_path=storage,
                callbacks=[book],
                # A trial whose process or node is lost gets a second chance.
                failure_config=tune.FailureConfig(max_failures=1),
                verbose=0,
            ),
        ).fit()


def asha_after(sweep: Sweep, ended: list[Trial]) -> ASHAScheduler | None:
    """The scheduler as it was when the trials in `ended` had run."""
    if sweep.asha is None:
        return None
    scheduler: Any = ASHAScheduler(
        time_attr="rung",
        metric="error",
        mode="min",
        max_t=sweep.budget.evaluations,
        grace_period=sweep.asha.first,
        reduction_factor=sweep.asha.factor,
        stop_last_trials=False,
    )
    for trial in ended:
        stand_in = SimpleNamespace(trial_id=trial.name)
        scheduler.on_trial_add(None, stand_in)
        for point in trial.curve:
            for rung in _rungs(sweep, trial, point):
                scheduler.on_trial_result(None, stand_in, {"rung": rung, "error": point.error})
    return scheduler


def _rungs(sweep: Sweep, trial: Trial, point: Measurement) -> list[float]:
    """ASHA by itself would compare whatever each trial reports first past a rung."""
    return [] if trial.repeat else point.stands_at(sweep.rungs)


def _trainable(config: dict[str, Any], sweep: Sweep, stored: StoredEvaluations | None) -> None:
    _prepare_process(sweep)
    trial, started = Trial.model_validate_json(config["trial"]), time.monotonic()

    def send(**news: Any) -> None:
        tune.report({"seconds": time.monotonic() - started, **news})

    def report(point: Measurement) -> None:
        news = {"evaluations": point.evaluations, "error": point.error, **point.metrics}
        for rung in [{"rung": rung} for rung in _rungs(sweep, trial, point)] or [{}]:
            send(point=point.model_dump_json(), **news, **rung)

    try:
        settings = sweep.settings_with(trial.values, trial.seed)
        if stored is None:
            learn_to_target(sweep, settings, report)
        else:
            fit_stored(stored, settings, sweep.seed + trial.repeat, report)
    except Exception as error:
        send(failure=describe(error))
    else:
        send(complete=True)


def _prepare_process(sweep: Sweep) -> None:
    restore_home()
    os.environ.setdefault("TF_NUM_INTRAOP_THREADS", str(max(int(sweep.resources.cpus), 1)))
    os.environ.setdefault("TUNE_FUNCTION_THREAD_TIMEOUT_S", "60")
    if not sweep.resources.gpus:
        os.environ["CUDA_VISIBLE_DEVICES"] = ""


class _Book(tune.Callback):
    """Keeps the trials that are running and those that have ended."""

    def __init__(self, sweep: Sweep, ended: list[Trial], on_end: Callable[[Trial], None]) -> None:
        self.sweep, self.ended, self._on_end = sweep, ended, on_end
        self.running: dict[str, Trial] = {}

    def on_trial_result(
        self, iteration: int, trials: Any, trial: Any, result: dict[str, Any], **info: Any
    ) -> None:
        ours = self.running[trial.trial_id]
        curve = ours.curve
        if "point" in result:
            point = Measurement.model_validate_json(result["point"])
            # An iteration is reported once for each rung, and again if the trial starts anew.
            curve = (*curve[: point.iteration - 1], point)
        news = {"curve": curve, "seconds": result["seconds"]}
        self.running[trial.trial_id] = ours.model_copy(update=news)

    def on_trial_complete(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        result, curve = trial.last_result, self.running[trial.trial_id].curve
        status: Status = "stopped"
        if "failure" in result:
            status = "failed"
        elif self.sweep.run is None and curve[-1].error <= 1:
            status = "reached"
        elif "complete" in result:
            status = "fitted" if self.sweep.run else "short"
        self._end(trial.trial_id, status, result.get("failure", ""))

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        error = trial.get_error()
        self._end(trial.trial_id, "failed", describe(error) if error else "its process died")

    def _end(self, trial_id: str, status: Status, reason: str) -> None:
        trial = self.running.pop(trial_id).model_copy(update={"status": status, "reason": reason})
        self.ended.append(trial)
        self._on_end(trial)


class _Proposer(Searcher):
    def __init__(self, book: _Book) -> None:
        super().__init__(metric="error", mode="min")
        self._book = book

    def suggest(self, trial_id: str) -> Any:
        book = self._book
        trial = next_trial(book.sweep, book.ended, book.running.values())
        if trial is None:
            return None if book.running else Searcher.FINISHED
        book.running[trial_id] = trial
        return {"trial": trial.model_dump_json()}

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """The book hears of it too, and with the cause of an error."""
