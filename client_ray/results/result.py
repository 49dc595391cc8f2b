"""What `client_ray.run` and `client_ray.load` return."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.network.emulator import Emulator
from client_ray.network.fit import Fit
from client_ray.results.best_fit import find_best_fit
from client_ray.results.coverage import Coverage, measure_coverage
from client_ray.results.derivation import Bands, Derivation, bands, derive
from client_ray.results.evidence import Evidence, compute_evidence
from client_ray.results.landscape import Landscape
from client_ray.results.marginals import to_getdist
from client_ray.results.new_chain import NewChain, draw_chain
from client_ray.results.outputs import Prediction, StoredOutputs
from client_ray.results.periodic import unwrap
from client_ray.results.profile import Profile, compute_profiles
from client_ray.results.relations import Setup
from client_ray.results.tension import Tension, measure_tension
from client_ray.runs.chains import NOT_CONVERGED, read_chain, read_columns
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Summary
from client_ray.sampling.priors import Prior, change_prior
from client_ray.sampling.sampler import sample
from client_ray.sampling.target import posterior

if TYPE_CHECKING:
    from getdist import MCSamples

_STARTS = 8000
"""A profile starts from about this many samples, and as many true evaluations."""


def run_caveats(summary: Summary) -> list[str]:
    """What must be said with anything that is made from a run."""
    found = [] if summary.converged else ["The run has not converged, so this result may be wrong."]
    if summary.unlearned:
        found.append(f"Do not quote what could not be learned: {', '.join(summary.unlearned)}.")
    return found


def _warn_caller(text: str) -> None:
    warnings.warn(text, RuntimeWarning, stacklevel=4)


class Result(Emulator):
    """A run's surrogate, its verdict, and what follows from them with no true evaluation.

    A `prior` maps names to what Cobaya would take: a sampled parameter's name to a distribution,
    any other name to the source of a lambda, or the name of an external prior to None.
    """

    def __init__(self, path: str | Path, warn: Callable[[str], None] = _warn_caller) -> None:
        folder = RunFolder(path)
        if (arrays := folder.read_surrogate()) is None:
            raise InputError(f"{path} has no surrogate yet: its run stopped before the first fit.")
        super().__init__(folder.space, Fit.from_arrays(arrays))
        self.path, self.summary, self._warn = folder.path, folder.read_summary(), warn

    def __repr__(self) -> str:
        return f"<Result of {self.path}: {'converged' if self.converged else 'not converged'}>"

    @property
    def converged(self) -> bool:
        return self.summary.converged

    def samples(
        self,
        count: int | None = None,
        *,
        prior: Mapping[str, Any] | None = None,
        temperature: float = 1.0,
        sampler: str = "emcee",
        seed: int | None = None,
    ) -> "MCSamples":
        """The run's chain or, given any argument, a new one of `count` effective samples."""
        as_run = count is None and seed is None and not prior
        stored = as_run and (temperature, sampler) == (1, "emcee")
        if stored and (chain := read_chain(self._folder.chain_root)):
            space, (log_posterior, columns) = self.space, chain
        else:
            new = self.new_chain(count, prior or {}, temperature, sampler, seed or 0)
            space, log_posterior, columns = new.space, new.chain.log_posterior, new.columns
        self.caveats()
        label = self.path.name if self.converged else f"{self.path.name} ({NOT_CONVERGED})"
        return to_getdist(*unwrap(space, columns), loglikes=-log_posterior, label=label)

    def evidence(self, *, prior: Mapping[str, Any] | None = None, seed: int = 0) -> Evidence:
        """log Z and its error, under the whole prior normalised to 1."""
        check, misses = self.summary.check, np.empty(0)
        if check is not None:
            misses = np.subtract(check.true_log_likelihood, check.surrogate_log_likelihood)
        changed, rng = self._changed_prior(prior or {}), np.random.default_rng(seed)
        own = self._coverage() if prior else None
        evidence = compute_evidence(changed, misses[np.isfinite(misses)], rng, own)
        return replace(evidence, warnings=self.caveats())

    def profile(
        self, name: str, second: str | None = None, *, priors: bool = True, seed: int = 0
    ) -> Profile:
        """The profile likelihood in one parameter or two, sampled or derived, out to Δχ² = 9.

        With `priors`, non-uniform and external priors count as terms of χ².
        """
        if name == second:
            raise InputError(f"Give one parameter or two different ones, not {name} twice.")
        names = [name] if second is None else [name, second]
        self._require_learned(names)
        samples, table = self.posterior_points(), self._folder.evaluations.table()
        # True evaluations reach further than the chain, and into modes of little volume. Without
        # the verified ones, a second verification finds the same profile and evaluates nothing.
        evaluated = table.points[table.ok & (table.purpose != "verify")]
        pool = np.concatenate([part[:: 1 + len(part) // _STARTS] for part in (samples, evaluated)])
        landscape = Landscape(self, samples, priors)
        profile = compute_profiles(landscape, names, pool, np.random.default_rng(seed))
        notes = self.caveats()
        singles = [replace(one, warnings=notes) for one in profile.singles]
        return replace(profile, singles=tuple(singles), warnings=notes)

    def tension(
        self,
        other: "Result",
        joint: "Result | None" = None,
        *,
        parameters: Sequence[str] = (),
        seed: int = 0,
    ) -> Tension:
        """The shift from a run on independent data; with the `joint` run, the suspiciousness."""
        both = None if joint is None else Setup(joint._folder)
        return measure_tension(Setup(self._folder), Setup(other._folder), both, parameters, seed)

    def best_fit(self) -> dict[str, float]:
        """Every column of the chain where the posterior is highest, each likelihood's χ² too."""
        self.caveats()
        return find_best_fit(self, self.posterior_points())

    @property
    def outputs(self) -> dict[str, str]:
        """The theory code's stored outputs, each with its axis: z, l, index, or none."""
        return {name: entry.axis for name, entry in self._stored.entries.items()}

    def output(self, name: str, x: ArrayLike, z: ArrayLike | None = None) -> Prediction:
        """A stored output at the points `x` (n, d), with its error; a background table at `z`."""
        return self._stored.predict(name, self._points(x), z)

    def bands(self, name: str, z: ArrayLike | None = None) -> Bands:
        """The median of a stored output over the posterior, and its 68% and 95% bands."""
        self.caveats()
        return bands(name, z, self._stored, self.posterior_points(), self._folder.settings.accuracy)

    def derive(self, formula: str) -> Derivation:
        """A stored output, or a formula of outputs and parameters, at each row of the chain."""
        if not (columns := read_columns(self._folder.chain_root)):
            raise InputError(f"{self.path} has no chain yet. Go on with `client-ray run --resume`.")
        points, accuracy = self.posterior_points(), self._folder.settings.accuracy
        known: dict[str, tuple[Floats, Floats | float]] = {
            name: (np.full(len(points), value), 0.0) for name, value in self.space.constants.items()
        }
        worst = next((one.value for one in self.summary.criteria if one.id == "derived"), 0.0)
        for name in columns.keys() - self.summary.unlearned.keys():
            is_exact = name in self.parameters or not self.space.learned
            known[name] = (
                columns[name],
                0.0 if is_exact else (worst or 0.0) * np.nanstd(columns[name]),
            )
        self.caveats()
        return derive(formula, known, self._stored, points, accuracy)

    # The rest serves the commands, and may change.

    def new_chain(
        self,
        count: int | None,
        prior: Mapping[str, Any],
        temperature: float,
        sampler: str,
        seed: int,
    ) -> NewChain:
        count = self._folder.settings.effective_samples if count is None else count
        changed, rng = self._changed_prior(prior), np.random.default_rng(seed)
        own = self._coverage() if prior or temperature != 1 else None
        return draw_chain(changed, count, temperature, sampler, rng, own)

    def posterior_points(self) -> Floats:
        """The run's chain, (n, d), or a short new one if it was stopped before it wrote one."""
        if columns := read_columns(self._folder.chain_root):
            return np.column_stack([columns[name] for name in self.parameters])
        return sample(posterior(self), 2000, np.random.default_rng(0)).points

    def caveats(self, own: Iterable[str] = ()) -> list[str]:
        """Warn of what holds for every result of this run, and of one result's `own` faults."""
        for text in (found := [*run_caveats(self.summary), *own]):
            self._warn(text)
        return found

    def _coverage(self) -> Coverage:
        return measure_coverage(self, self.posterior_points())

    def _changed_prior(self, changes: Mapping[str, Any]) -> Prior:
        prior = change_prior(self, changes)
        self._require_learned(name for term in prior.on_derived for name in term.arguments)
        return prior

    def _require_learned(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self.summary.unlearned:
                raise InputError(f"The run could not learn {name}, so nothing can rest on it.")

    @property
    def _stored(self) -> StoredOutputs:
        return StoredOutputs(self._folder, self.posterior_points())

    @property
    def _folder(self) -> RunFolder:
        # Not kept, since it holds a lock that could not be pickled.
        return RunFolder(self.path)
