"""What the terminal, the tables and the report all say of a run, worked out once."""

from functools import cached_property

import numpy as np

from client_ray.errors import InputError, RunError
from client_ray.results.marginals import Marginal, is_chi2, marginals_of, nuisance_names
from client_ray.results.periodic import unwrap, wrap_into
from client_ray.results.prior_chi2 import prior_chi2
from client_ray.results.relations import Setup
from client_ray.results.result import Result, run_caveats
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder

_MOST_UNFOLDED = 6
"""More nuisance parameters than this would push the others out of sight."""


class Overview:
    def __init__(self, folder: RunFolder) -> None:
        self.folder, self.summary = folder, folder.read_summary()
        self.caveats = run_caveats(self.summary)
        self.space, self.columns = unwrap(folder.space, read_columns(folder.chain_root))
        self.marginals = marginals_of(self.space, self.columns)
        nuisance = nuisance_names(self.space)
        self.folded = nuisance if len(nuisance) > _MOST_UNFOLDED else []

    @cached_property
    def setup(self) -> Setup:
        return Setup(self.folder)

    @property
    def leading(self) -> list[Marginal]:
        """The parameters that are always shown."""
        return [
            one
            for one in self.marginals
            if one.name not in self.folded and not is_chi2(self.space, one.name)
        ]

    @cached_property
    def best_fit(self) -> dict[str, float]:
        """Empty unless the run has a chain, and a surrogate that allows its points."""
        point = {name: np.array([value]) for name, value in self._peak[0].items()}
        point = wrap_into(self.space, point)
        return {name: float(values[0]) for name, values in point.items()}

    @property
    def best_chi2(self) -> float | None:
        """−2 log L at the best fit."""
        return self._peak[1]

    @cached_property
    def prior_chi2(self) -> float | None:
        """What the priors add at the best fit; None if all are uniform."""
        space, found = self.folder.space, self._peak[0]
        if not found or not (space.external_priors or any(p.prior for p in space.parameters)):
            return None
        point, scale = np.array([(found[name], self.columns[name].std()) for name in space.names]).T
        return prior_chi2(space, point, scale)

    @cached_property
    def _peak(self) -> tuple[dict[str, float], float | None]:
        if not self.columns:
            return {}, None
        try:
            result = Result(self.folder.path, warn=lambda text: None)
            found = result.best_fit()
        except (InputError, RunError):
            return {}, None
        point = [found[name] for name in result.parameters]
        return found, float(-2 * result.extrapolated(np.array([point]))[0])

    @property
    def chi2_terms(self) -> dict[str, float]:
        """Each likelihood's χ² at the best fit, by its name. Sums over a type are left out."""
        terms = set(self.space.learned_names) - self.summary.unlearned.keys() - {"chi2"}
        return {
            name.removeprefix("chi2__"): value
            for name, value in self.best_fit.items()
            if is_chi2(self.space, name) and name in terms
        }
