"""`client-ray export`."""

from pathlib import Path

import click

from client_ray.cli import results
from client_ray.cli.options import PATH
from client_ray.hosts.ingredients import ingredients
from client_ray.results.export import write_export
from client_ray.runs.folder import RunFolder
from client_ray.terminal.console import say


@click.command("export")
@results.folder_argument
@click.option("-o", "--output", type=PATH, metavar="FOLDER", help="Where to write [DIR/export].")
def command(path: Path, output: Path | None) -> None:
    """Export the surrogate for Cobaya, MontePython and TensorFlow. The result can be moved."""
    with results.opened(path) as result:
        samples, target = result.posterior_points(), output or path / "export"
        dropped = ingredients(RunFolder(path).spec, result.space).dropped
        usage = write_export(
            target, result.path.name, result, samples, result.caveats(), result.converged, dropped
        )
        say(f"Written to {target}. In that folder:\n\n{usage}")
