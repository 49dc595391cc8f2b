"""A sweep's folder: what was asked, and a file for each trial that has ended."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from client_ray.errors import InputError
from client_ray.hosts.spec import facts
from client_ray.runs.files import write_text
from client_ray.runs.lock import hold_lock, is_locked
from client_ray.tuning.sweep import Sweep
from client_ray.tuning.trials import Trial

Model = TypeVar("Model", bound=BaseModel)

_SWEEP = "sweep.json"
# These decide how many trials run and where, but not what a trial gives.
_FREE_ON_RESUME: Any = {
    "budget": {"trials", "minutes"},
    "confirm": True,
    "resources": True,
    "run_file": True,
    "spec": {"likelihood_facts"},
}


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.trials = [_read(Trial, file) for file in sorted(path.glob("trials/*.json"))]

    def add(self, trial: Trial) -> bool:
        """False if it is there already."""
        if any(known.name == trial.name for known in self.trials):
            return False
        write_text(self.path / "trials" / f"{trial.name}.json", trial.model_dump_json(indent=2))
        self.trials.append(trial)
        return True


@contextmanager
def take_folder(path: Path, sweep: Sweep, resume: bool) -> Iterator[SweepFolder]:
    """Hold the folder for `sweep`. If nothing comes of that, it is left as it was."""
    if is_locked(path):
        raise InputError(f"Another command is using {path}.")
    existed = path.exists()
    try:
        with hold_lock(path):
            _check(path, sweep, resume)
            write_text(path / _SWEEP, sweep.model_dump_json(indent=2))
            try:
                yield SweepFolder(path)
            finally:
                if _visible(path) == [_SWEEP]:
                    (path / _SWEEP).unlink()
    finally:
        if not existed:
            with suppress(OSError):
                path.rmdir()


def _check(path: Path, sweep: Sweep, resume: bool) -> None:
    if not (path / _SWEEP).is_file():
        if entries := _visible(path):
            raise InputError(
                f"{path} is not empty (it holds {entries[0]}). Choose another with -o."
            )
        return
    if not resume:
        raise InputError(
            f"{path} already holds a sweep. Go on with it with --resume, or choose another "
            "folder with -o."
        )
    before = _read(Sweep, path / _SWEEP)
    old, new = (facts(one.model_dump(exclude=_FREE_ON_RESUME), "") for one in (before, sweep))
    changed = [name[1:] for name in old | new if old.get(name) != new.get(name)]
    if sweep.search == "grid" and list(before.space) != list(sweep.space):
        changed.append("the order of the grid")
    if changed:
        raise InputError(
            f"This is not the sweep that {path} holds: it differs in {', '.join(changed)}. "
            "Only budget.trials, budget.minutes, confirm and resources may change on --resume."
        )


def _visible(path: Path) -> list[str]:
    return sorted(entry.name for entry in path.iterdir() if not entry.name.startswith("."))


def _read(model: type[Model], path: Path) -> Model:
    try:
        return model.model_validate_json(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
