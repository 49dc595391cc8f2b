"""What a sweep leaves for its user: trials.parquet, the plots and best.yaml."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import yaml

from client_ray.runs.files import replacing, write_text
from client_ray.tuning.plots import curves_plot, effects_plot
from client_ray.tuning.standings import Standing
from client_ray.tuning.sweep import Sweep
from client_ray.tuning.trials import Trial, searched

_NO_INPUT = (
    "# No input file describes the problem of this sweep: put your own in place of banana.\n"
)


def write_trials(path: Path, sweep: Sweep, trials: list[Trial]) -> None:
    """The search from best to worst, and then the repeats on fresh seeds."""
    ranked = searched(trials)
    repeats = sorted((trial for trial in trials if trial.repeat), key=lambda trial: trial.name)
    rows = [_row(sweep, trial, rank) for rank, trial in enumerate(ranked, 1)]
    rows += [_row(sweep, trial, None) for trial in repeats]
    columns = dict.fromkeys(name for row in rows for name in row)
    table = pa.table({name: [row.get(name) for row in rows] for name in columns})
    with replacing(path / "trials.parquet") as file:
        pq.write_table(table, file)


def _row(sweep: Sweep, trial: Trial, rank: int | None) -> dict[str, Any]:
    settings = sweep.settings_with(trial.values, trial.seed)
    row = {
        "candidate": trial.candidate,
        "repeat": trial.repeat,
        "rank": rank,
        **{name: getattr(settings, name) for name in (*sweep.space, "seed")},
        "status": trial.status,
        "objective": None if trial.objective is None else float(trial.objective),
        "seconds": trial.seconds,
        "reason": trial.reason,
    }
    if trial.curve:
        last = trial.curve[-1]
        row |= {"iterations": last.iteration, "evaluations": last.evaluations, **last.metrics}
    return row


def write_plots(path: Path, sweep: Sweep, trials: list[Trial], winner: Standing) -> None:
    for name, image in (
        ("effects.png", effects_plot(sweep, searched(trials))),
        ("curves.png", curves_plot(sweep, trials, winner)),
    ):
        with replacing(path / name) as file:
            file.write(image)


def write_best(path: Path, sweep: Sweep, winner: Standing) -> None:
    """A run file. After a sweep on stored evaluations, its run takes these over."""
    settings = sweep.settings | winner.values
    if sweep.run and sweep.run_file:
        settings["reuse"] = sweep.run
    content = (sweep.run_file or {"problem": "banana"}) | {"settings": settings}
    heading = "# The winner of a sweep, for `client-ray run`.\n" + _NO_INPUT * (not sweep.run_file)
    write_text(path / "best.yaml", heading + yaml.safe_dump(content, sort_keys=False))
