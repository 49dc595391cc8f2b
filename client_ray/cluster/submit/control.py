"""How `status` and `stop` in one terminal reach the command that runs in another.

They use small hidden files in the run folder, so they need no connection to Ray.
"""

from contextlib import suppress
from pathlib import Path

from client_ray.cluster.messages import Progress
from client_ray.runs.files import explain_write_errors

_PROGRESS = ".progress"
_STOP = ".stop"


def publish_progress(folder: Path, progress: Progress) -> None:
    draft = folder / f"{_PROGRESS}.draft"
    with suppress(OSError):
        draft.write_text(progress.model_dump_json(), encoding="utf-8")
        draft.replace(folder / _PROGRESS)


def read_progress(folder: Path) -> Progress:
    try:
        return Progress.model_validate_json((folder / _PROGRESS).read_bytes())
    except (OSError, ValueError):
        return Progress()


def request_stop(folder: Path) -> None:
    with explain_write_errors(folder / _STOP):
        (folder / _STOP).touch()


def stop_is_requested(folder: Path) -> bool:
    return (folder / _STOP).exists()


def clear(folder: Path) -> None:
    for name in (_PROGRESS, f"{_PROGRESS}.draft", _STOP):
        with suppress(OSError):
            (folder / name).unlink()
