"""`client-ray profile`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from client_ray.arrays import Floats
from client_ray.cli import results
from client_ray.cli.options import PATH
from client_ray.errors import InputError
from client_ray.results.marginals import marginals_of
from client_ray.results.periodic import unwrap
from client_ray.results.profile import DEPTH, Profile
from client_ray.results.report.limits import digits
from client_ray.results.report.numbers import figure, number_format
from client_ray.results.report.profile_files import write_profile
from client_ray.results.result import Result
from client_ray.runs.folder import RunFolder
from client_ray.terminal.console import print_table, say

_LEVELS = {"68.3%": 1.0, "95.4%": 4.0, "99.7%": DEPTH}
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
    with results.opened(path) as result:
        profile = result.profile(*names, priors=not no_priors, seed=seed)
        truth = np.full(len(profile.nodes), np.nan)
        findings: list[str] = []
        if verify:
            profile, truth, findings = _verify(result, profile, where)
        _show_best_fit(result, profile)
        heading = _heading(profile, no_priors)
        say(heading)
        for one in (*profile.singles, profile):
            is_whole = one is profile
            lines = [*_intervals(one), _accuracy(one), *findings * is_whole]
            say("\n".join(lines))
            notes = [heading, *lines, *(f"Warning: {text}" for text in one.warnings)]
            known = truth if is_whole else np.full(len(one.nodes), np.nan)
            files = write_profile(path / "profiles", result, one, known, notes)
            say(f"Written to {files[0]}, with {files[1].name} and {files[2].name}")


def _heading(profile: Profile, no_priors: bool) -> str:
    best = f"the best fit has chi2 = {profile.best_chi2:z.3f}"
    if no_priors:
        return f"Profile of the likelihood alone; {best}."
    added = f"to which the priors add {profile.prior_chi2:z.3f}"
    return f"Profile of the likelihood and prior terms; {best}, {added}."


def _accuracy(profile: Profile) -> str:
    error = f"Error of the profile: up to {figure(profile.error)}σ."
    return f"{error} {profile.shortfall}" if profile.depth <= DEPTH else error


def _show_best_fit(result: Result, profile: Profile) -> None:
    samples = dict(zip(result.parameters, result.posterior_points().T, strict=True))
    rows = [
        [one.name, format(profile.best_fit[one.name], digits(one))]
        for one in marginals_of(*unwrap(result.space, samples))
    ]
    print_table(["parameter", "best fit"], rows)


def _intervals(profile: Profile) -> list[str]:
    if profile.singles:
        return []
    (name,), values = profile.names, profile.nodes[:, 0]
    width = sum(high - low for low, high in profile.intervals(1))
    style = number_format(width / 2, np.abs(values).max())
    bounds = () if profile.circle else (values[0], values[-1])

    def end(value: float) -> str:
        return format(value, style) + " (bound)" * (value in bounds)

    lines = [f"{name} = {profile.best_fit[name]:{style}} at the best fit"]
    for title, level in _LEVELS.items():
        pieces = profile.intervals(level) if level < profile.depth else []
        found = ", and ".join(f"{end(low)} to {end(high)}" for low, high in pieces)
        lines.append(f"  {title} (delta chi2 <= {level:g}): {found or 'not learned'}")
    return lines


def _verify(
    result: Result, profile: Profile, where: dict[str, Any]
) -> tuple[Profile, Floats, list[str]]:
    """What the truth leaves of `profile`; the true Δχ² at each node, or NaN; and the findings."""
    from client_ray.cluster.submit.verify import evaluate_truth

    rows = np.flatnonzero(profile.relevant)
    if len(rows) > _MOST_VERIFIED:
        rows = rows[np.linspace(0, len(rows) - 1, _MOST_VERIFIED).round().astype(int)]
    rows = np.union1d(rows, [np.nanargmin(profile.delta_chi2)])
    say(f"Evaluating the true likelihood at {len(rows)} points.")
    table = evaluate_truth(RunFolder(result.path), profile.points[rows], **where)
    truth, misses, findings = np.full(len(profile.nodes), np.nan), np.zeros(len(profile.nodes)), []
    if not table.ok.all():
        misses[rows[~table.ok]] = np.inf
        findings.append(
            f"The true likelihood failed at {(~table.ok).sum()} of the {len(rows)} points. "
            f"At the first: {table.reason[~table.ok][0]}"
        )
    if table.ok.any():
        rows, table = rows[table.ok], table[table.ok]
        surrogate = profile.delta_chi2[rows]
        errors = 2 * (result.extrapolated(table.points) - table.log_likelihood)
        truth[rows] = surrogate + errors - errors[surrogate.argmin()]
        misses[rows] = np.abs(truth[rows] - surrogate)
        miss = misses[rows].max()
        findings.append(f"Verified at {len(rows)} points: delta chi2 is off by {miss:.3f} at most.")
    try:
        return profile.within(misses), truth, findings
    except InputError as error:
        raise InputError(" ".join([*findings, str(error)])) from None
