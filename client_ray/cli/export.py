"""`client-ray export`."""

from pathlib import Path

import click

from client_ray.analysis.coverage import measure_coverage
from client_ray.cli import results
from client_ray.cli.console import say
from client_ray.cli.options import PATH
from client_ray.export import write_export


@click.command("export")
@results.folder_argument
@click.option("-o", "--output", type=PATH, metavar="FOLDER", help="Where to write [DIR/export].")
def command(path: Path, output: Path | None) -> None:
    """Export the surrogate for Cobaya, MontePython and TensorFlow. The result can be moved."""
    folder, emulator = results.open_run(path)
    samples, target = results.posterior_samples(folder, emulator), output or path / "export"
    warnings = measure_coverage(emulator, samples).warnings()
    results.warn(warnings)
    notes = results.run_warnings(folder) + warnings
    usage = write_export(target, folder.path.name, emulator, samples, notes)
    say(f"Written to {target}. In that folder:\n\n{usage}")
