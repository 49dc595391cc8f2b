"""`run`, `run_grid`, `load` and `report`, and what the commands and the Cobaya sampler share."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from client_ray.cluster.submit.grids import start_grid
from client_ray.cluster.submit.planning import stored_input
from client_ray.cluster.submit.runs import default_folder, refine_run, start_run
from client_ray.errors import InputError
from client_ray.hosts.inputs import DEFAULT_INPUT, PATH_KEYS, Input, read_input
from client_ray.hosts.jobs import is_grid, read_jobs
from client_ray.results.result import Result
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.runs.grid import Grid, holds_grid
from client_ray.settings import Settings, resolve_settings
from client_ray.terminal.ending import report_if_stale, show_results
from client_ray.terminal.progress import Display

_AIMS = ("accuracy", "kappa", "training_temperature", "effective_samples")
_BEST_ACCURACY = 0.001
_MOST_SAMPLES = 1_000_000
_HOTTEST = 1000

Run = Result | str | Path


def run(
    likelihood: Callable[..., Any] | str | Path,
    bounds: Any = None,
    *,
    output: str | Path | None = None,
    resume: bool = False,
    force: bool = False,
    address: str | None = None,
    packages_path: str | Path | None = None,
    montepython: str | Path | None = None,
    conf: str | Path | None = None,
    covmat: str | Path | None = None,
    bestfit: str | Path | None = None,
    **settings: Any,
) -> Result:
    """Learn a surrogate as `client-ray run` does, and return it as `load` would.

    `likelihood` is a function that returns a log-likelihood, with `bounds` that map each
    parameter's name to the (lower, upper) ends of its uniform prior; or anything that the command
    takes as INPUT. Further keywords are settings. A run that ends at a limit gives a warning.
    """
    if callable(likelihood):
        given = _function_input(likelihood, bounds)
    elif bounds is not None:
        raise InputError("Bounds go with a function. An input file has its own priors.")
    elif is_grid([likelihood]):
        raise InputError(f"{likelihood} is a grid. Give it to `client_ray.run_grid`.")
    else:
        given = find_input(
            likelihood,
            output if resume else None,
            packages_path=packages_path,
            montepython=montepython,
            conf=conf,
            covmat=covmat,
            bestfit=bestfit,
        )
    how: dict[str, Any] = {"resume": resume, "force": force, "address": address}
    folder = run_input(given, output, _with_path(settings), **how)
    if not show_results(folder).converged:
        warnings.warn(f"The run in {folder.path} has not converged.", RuntimeWarning, stacklevel=2)
    return load(folder.path)


def run_grid(
    inputs: str | Path | Sequence[str | Path] = (),
    *,
    output: str | Path | None = None,
    resume: bool = False,
    force: bool = False,
    address: str | None = None,
    **options: Any,
) -> list[dict[str, Any]]:
    """Run a Cobaya grid file, or several inputs, as `client-ray run` does.

    Further keywords are the paths and settings of `run`. Returns the rows of `results.csv`.
    """
    sources = [str(one) for one in ([inputs] if isinstance(inputs, str | Path) else inputs)]
    paths = {key: os.path.abspath(path) for key in PATH_KEYS if (path := options.pop(key, None))}
    if not sources:
        if not (resume and output and holds_grid(Path(output))):
            raise InputError("Give a grid or inputs, or resume the folder of a grid.")
        stored = Grid.read(Path(output))
        sources, paths = stored.sources, stored.paths | paths
    jobs = read_jobs(sources, **paths)
    path = Path(output or Path("runs", Path(sources[0]).stem if len(sources) == 1 else "grid"))
    whole = [os.path.abspath(one) if os.path.exists(one) else one for one in sources]
    grid = Grid(sources=whole, paths=paths, jobs=dict.fromkeys(jobs, ""))
    with Display() as display:
        start_grid(
            jobs,
            grid,
            path,
            _with_path(options),
            display,
            resume=resume,
            force=force,
            address=address,
        )
    return report_grid(path)


def report_grid(path: Path, parameters: Sequence[str] = ()) -> list[dict[str, Any]]:
    """Write the report of each job that lacks one, and that of the whole."""
    failures = Grid.read(path).jobs
    return _report({name: path / name for name in failures}, path, parameters, failures)


def load(path: str | Path) -> Result:
    """The surrogate and the results in a run folder. It needs no Ray, CLASS or likelihood data."""
    return Result(path)


def report(
    runs: Iterable[Run] | Mapping[str, Run], output: str | Path, parameters: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """Put runs into one table and report, as `client-ray report -o` does. Returns the table's rows.

    A mapping gives the names under which they are shown.
    """

    def folder(given: Run) -> Path:
        if not (path := given.path if isinstance(given, Result) else Path(given)).is_dir():
            raise InputError(f"There is no run folder {path}.")
        return path

    folders: list[Path] | dict[str, Path]
    if isinstance(runs, Mapping):
        folders = {str(name): folder(one) for name, one in runs.items()}
    else:
        folders = list(map(folder, [runs] if isinstance(runs, Run) else runs))
    if not folders:
        raise InputError("Give at least one run.")
    return _report(folders, Path(output), parameters)


def _report(
    folders: list[Path] | dict[str, Path],
    output: Path,
    parameters: Sequence[str],
    failures: Mapping[str, str] | None = None,
) -> list[dict[str, Any]]:
    """`failures` has an entry for each job, if the runs are those of a grid."""
    # Matplotlib and GetDist take a second to load.
    from client_ray.results.report.several import report_runs
    from client_ray.terminal.several import show_runs

    rows, pairs = report_runs(folders, output, parameters, failures)
    for row in rows if failures else ():
        with suppress(InputError):  # Its row gives the cause.
            if row.setup and row.setup.folder.read_summary().iterations:
                report_if_stale(row.setup.folder, row.overview)
    show_runs(rows, pairs, output)
    return [row.record() for row in rows]


def _with_path(settings: Mapping[str, Any]) -> dict[str, Any]:
    """`reuse` may be given as a Result."""
    if isinstance(reuse := settings.get("reuse"), Result | Path):
        return {**settings, "reuse": str(reuse.path if isinstance(reuse, Result) else reuse)}
    return dict(settings)


def find_input(source: str | Path | None, resumed: str | Path | None, **paths: Any) -> Input:
    """Read `source`. Without one, the run that is `resumed` may hold its own."""
    if (
        source is None
        and resumed
        and holds_run(Path(resumed))
        and not Path(DEFAULT_INPUT).is_file()
    ):
        return stored_input(RunFolder(resumed), paths["packages_path"], paths["montepython"])
    return read_input(source, **paths)


def run_input(
    given: Input, output: str | Path | None, chosen: Mapping[str, Any], **how: Any
) -> RunFolder:
    """Run to the end, and show the progress. `how` holds `resume`, `force` and `address`."""
    path = default_folder(given) if output is None else Path(output)
    with Display() as display:
        return start_run(given, path, chosen, display, **how)


def refine(
    path: Path, accuracy: float | None, tails: float | None, chosen: Mapping[str, Any], **where: Any
) -> RunFolder:
    """Go on to a stricter aim. With none, a converged run's accuracy is halved."""
    folder = RunFolder(path)
    has_aim = tails is not None or any(name in chosen for name in _AIMS)
    if accuracy is None and not has_aim and folder.read_summary().converged:
        accuracy = max(folder.settings.accuracy / 2, _BEST_ACCURACY)
    aims = stricter_settings(folder.settings, accuracy, tails)
    with Display() as display:
        if aims:
            display.say(f"Refining with {', '.join(f'{k} = {v:g}' for k, v in aims.items())}.")
        return refine_run(folder, {**aims, **chosen}, display, **where)


def stricter_settings(
    settings: Settings, accuracy: float | None, tails: float | None
) -> dict[str, float]:
    """The settings that follow from the aims."""
    aims: dict[str, float] = {}
    if accuracy is not None:
        aims["accuracy"] = resolve_settings({"accuracy": accuracy}).accuracy
        # The chain's own noise must shrink with the surrogate's error.
        samples = min(
            settings.effective_samples * (settings.accuracy / accuracy) ** 2, _MOST_SAMPLES
        )
        aims["effective_samples"] = max(settings.effective_samples, round(samples))
    if tails is not None:
        aims["kappa"] = resolve_settings({"kappa": tails}).kappa
        # A likelihood to the power 1/T is √T times as wide.
        temperature = min(settings.training_temperature * (tails / settings.kappa) ** 2, _HOTTEST)
        aims["training_temperature"] = max(settings.training_temperature, temperature)
    return aims


def _function_input(function: Callable[..., Any], bounds: Any) -> Input:
    from client_ray.hosts.function import function_spec

    if bounds is None:
        raise InputError("A function needs bounds, such as {'x': (0, 1), 'y': (-5, 5)}.")
    name = getattr(function, "__name__", "")
    return Input(name if name.isidentifier() else "function", function_spec(function, bounds))
