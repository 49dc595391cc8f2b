"""`client-ray profile`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from client_ray.analysis.landscape import Landscape
from client_ray.analysis.profile import (
    DEPTH,
    TOLERANCE,
    Profile,
    compute_profiles,
    confidence_intervals,
    profile_warnings,
)
from client_ray.arrays import Floats
from client_ray.cli import results
from client_ray.cli.console import say
from client_ray.cli.options import PATH
from client_ray.errors import InputError
from client_ray.report.numbers import number_format
from client_ray.report.profile_files import write_profile
from client_ray.runs.folder import RunFolder

_LEVELS = {"68.3%": 1.0, "95.4%": 4.0, "99.7%": DEPTH}
_POOL = 8000
_MOST_VERIFIED = 60


@click.command("profile")
@results.folder_argument
@click.argument("names", metavar="PARAMETER [PARAMETER]", nargs=-1, required=True)
@click.option("--no-priors", is_flag=True, help="Leave non-uniform and external priors out of χ².")
@click.option("--verify", is_flag=True, help="Evaluate the true likelihood along the result.")
@click.option("--packages-path", type=PATH, metavar="DIR", help="For --verify, as in `run`.")
@click.option("--montepython", type=PATH, metavar="DIR", help="For --verify, as in `run`.")
@click.option("--address", metavar="ADDRESS", help="For --verify, as in `run`.")
@results.seed_option
def command(
    path: Path, names: tuple[str, ...], no_priors: bool, verify: bool, seed: int, **where: Any
) -> None:
    """Profile the likelihood in one or two parameters, sampled or derived, out to Δχ² = 9."""
    if len(names) > 2 or len(set(names)) < len(names):
        raise InputError(f"Give one parameter or two different ones, not {', '.join(names)}.")
    folder, emulator = results.open_run(path)
    samples = results.posterior_samples(folder, emulator)
    landscape = Landscape(emulator, samples, with_priors=not no_priors)
    pool = _pool(folder, samples)
    profiles = compute_profiles(landscape, names, pool, np.random.default_rng(seed))
    _show_best_fit(landscape, profiles[0])

    def write(profile: Profile, truth: Floats, notes: list[str]) -> list[Path]:
        comments = [_heading(landscape, profile), *_intervals(landscape, profile), *notes]
        return write_profile(path / "profiles", emulator, profile, truth, comments)

    for profile in profiles:
        for line in _intervals(landscape, profile):
            say(line)
        warnings = profile_warnings(landscape, profile)
        results.warn(warnings)
        notes = [f"Warning: {text}" for text in results.run_warnings(folder) + warnings]
        files = write(profile, np.full(len(profile.nodes), np.nan), notes)
        if verify and profile is profiles[-1]:
            truth, findings = _verify(folder, landscape, profile, where)
            write(profile, truth, notes + findings)
            say("\n".join(findings))
        say(f"Written to {files[0]}, with {files[1].name} and {files[2].name}")


def _pool(folder: RunFolder, samples: Floats) -> Floats:
    """True evaluations reach further than the chain, and into modes of little volume."""
    table = folder.evaluations.table()
    # Without verified points, a second --verify finds the same profile and evaluates nothing.
    evaluated = table.points[table.ok & (table.purpose != "verify")]
    return np.concatenate([part[:: 1 + len(part) // _POOL] for part in (samples, evaluated)])


def _heading(landscape: Landscape, profile: Profile) -> str:
    content = "likelihood and prior terms" if landscape.with_priors else "likelihood alone"
    return f"Profile of the {content}; the best fit has chi2 = {profile.best_chi2:.3f}."


def _show_best_fit(landscape: Landscape, profile: Profile) -> None:
    names = landscape.emulator.parameters
    rows = [
        [name, format(value, number_format(scale, max(abs(value), scale)))]
        for name, value, scale in zip(names, profile.best_fit, landscape.scale, strict=True)
    ]
    results.print_table(["parameter", "best fit"], rows)
    say(_heading(landscape, profile))


def _intervals(landscape: Landscape, profile: Profile) -> list[str]:
    if len(profile.names) > 1:
        return []
    values = profile.nodes[:, 0]
    style = number_format(float(np.ptp(values)) / 6, np.abs(values).max())

    def end(value: float) -> str:
        return format(value, style) + " (bound)" * (value in (values[0], values[-1]))

    best = landscape.coordinates(profile.best_fit[None], profile.names)[0, 0]
    lines = [f"{profile.names[0]} = {best:{style}} at the best fit"]
    for title, level in _LEVELS.items():
        parts = [f"{end(low)} to {end(high)}" for low, high in confidence_intervals(profile, level)]
        lines.append(f"  {title} (delta chi2 <= {level:g}): {', and '.join(parts)}")
    return lines


def _verify(
    folder: RunFolder, landscape: Landscape, profile: Profile, where: dict[str, Any]
) -> tuple[Floats, list[str]]:
    """The true Δχ² at each node, NaN where it was not found, and what that shows."""
    from client_ray.cluster.submit.verify import evaluate_truth

    rows = np.flatnonzero(profile.relevant)
    if len(rows) > _MOST_VERIFIED:
        rows = rows[np.linspace(0, len(rows) - 1, _MOST_VERIFIED).round().astype(int)]
    rows = np.union1d(rows, [profile.delta_chi2.argmin()])
    say(f"Evaluating the true likelihood at {len(rows)} points.")
    table = evaluate_truth(folder, profile.points[rows], **where)
    truth, findings = np.full(len(profile.nodes), np.nan), []
    if not table.ok.all():
        findings.append(
            f"Warning: the true likelihood failed at {(~table.ok).sum()} of the {len(rows)} "
            f"points. At the first: {table.reason[~table.ok][0]}"
        )
    if table.ok.any():
        rows, table = rows[table.ok], table[table.ok]
        chi2, surrogate = (
            landscape.total(table.points, table.log_likelihood),
            profile.delta_chi2[rows],
        )
        truth[rows] = chi2 - chi2[surrogate.argmin()] + surrogate.min()
        miss = np.abs(truth[rows] - surrogate).max()
        findings.append(f"Verified at {len(rows)} points: delta chi2 is off by {miss:.3f} at most.")
        if miss > TOLERANCE:
            findings.append(
                f"Warning: that is more than {TOLERANCE}. `client-ray refine` learns from these "
                "points too."
            )
    return truth, findings
