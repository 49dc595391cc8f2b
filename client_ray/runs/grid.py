"""The folder of a grid: a run folder for each job, and `grid.json`, which lists them."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, field_validator

from client_ray.errors import InputError
from client_ray.runs.files import write_text

GRID_FILE = "grid.json"


def holds_grid(path: Path) -> bool:
    return (path / GRID_FILE).is_file()


class Grid(BaseModel):
    sources: list[str]
    paths: dict[str, str]
    """Such as `packages_path`, as the command gave them."""
    jobs: dict[str, str]
    """Why each job failed when it was last started; empty if it did not."""

    @field_validator("jobs")
    @classmethod
    def _within_the_folder(cls, jobs: dict[str, str]) -> dict[str, str]:
        if any(name[:1] in "." or "/" in name for name in jobs):
            raise ValueError("a job's name is no folder's")
        return jobs

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate_json((path / GRID_FILE).read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"{path / GRID_FILE} is damaged: {error}") from None

    def write(self, path: Path) -> None:
        write_text(path / GRID_FILE, self.model_dump_json(indent=2))
