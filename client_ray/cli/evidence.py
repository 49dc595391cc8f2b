"""`client-ray evidence`."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from client_ray.cli import results
from client_ray.results.evidence import Evidence
from client_ray.runs.files import write_text
from client_ray.terminal.console import say


@click.command("evidence")
@results.folder_argument
@results.prior_option
@results.seed_option
def command(path: Path, priors: tuple[str, ...], seed: int) -> None:
    """Compute log Z under the whole normalised prior, with no true evaluation."""
    changes = results.prior_changes(priors)
    with results.opened(path) as result:
        evidence = result.evidence(prior=changes, seed=seed)
        record = asdict(evidence) | {"error": evidence.error, "changed_priors": list(priors)}
        record["converged"] = result.converged
        write_text(path / "evidence.json", json.dumps(record, indent=2) + "\n")
        _show(evidence)
        say(f"Written to {path / 'evidence.json'}")


def _show(evidence: Evidence) -> None:
    say(f"log Z = {evidence.log_evidence:.3f} ± {evidence.error:.3f}", style="bold")
    say(
        f"The error adds {evidence.sampling_error:.3f} from sampling (three standard errors) "
        f"and {evidence.surrogate_error:.3f} from the surrogate."
    )
    if evidence.log_prior_mass:
        written = evidence.log_evidence + evidence.log_prior_mass
        say(f"With the external priors as written, not normalised, log Z would be {written:.3f}.")
