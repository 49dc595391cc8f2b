"""`client-ray evidence`."""

import json
from pathlib import Path

import click
import numpy as np

from client_ray.analysis.evidence import compute_evidence
from client_ray.arrays import Floats
from client_ray.cli import results
from client_ray.cli.console import say
from client_ray.runs.files import write_text
from client_ray.runs.records import Check
from client_ray.sampling.priors import change_prior


@click.command("evidence")
@results.folder_argument
@results.prior_option
@results.seed_option
def command(path: Path, priors: tuple[str, ...], seed: int) -> None:
    """Compute log Z under the whole normalised prior, with no true evaluation."""
    changes = results.prior_changes(priors)
    folder, emulator = results.open_run(path)
    misses = _misses(folder.read_summary().check)
    evidence = compute_evidence(
        change_prior(emulator, changes), misses, np.random.default_rng(seed)
    )
    record = {
        "log_evidence": evidence.log_evidence,
        "error": evidence.error,
        "sampling_error": evidence.sampling_error,
        "surrogate_error": evidence.surrogate_error,
        "log_prior_mass": evidence.log_prior_mass,
        "changed_priors": list(priors),
        "warnings": results.run_warnings(folder) + evidence.coverage.warnings(),
    }
    write_text(path / "evidence.json", json.dumps(record, indent=2) + "\n")
    say(f"log Z = {evidence.log_evidence:.3f} ± {evidence.error:.3f}", style="bold")
    say(
        f"The error adds {evidence.sampling_error:.3f} from sampling (three standard errors) "
        f"and {evidence.surrogate_error:.3f} from the surrogate."
    )
    if evidence.log_prior_mass:
        written = evidence.log_evidence + evidence.log_prior_mass
        say(f"With the external priors as written, not normalised, log Z would be {written:.3f}.")
    results.warn(evidence.coverage.warnings())
    say(f"Written to {path / 'evidence.json'}")


def _misses(check: Check | None) -> Floats:
    if check is None:
        return np.empty(0)
    misses = np.subtract(check.true_log_likelihood, check.surrogate_log_likelihood)
    return misses[np.isfinite(misses)]
