"""What the terminal, the tables and the report all say of a run, worked out once."""

from functools import cached_property

import numpy as np

from client_ray.errors import InputError, RunError
from client_ray.results.marginals import Marginal, is_chi2, marginals_of, nuisance_names
from client_ray.results.periodic import unwrap, wrap_into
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
        if not self.columns:
            return {}
        try:
            found = Result(self.folder.path, warn=lambda text: None).best_fit()
        except (InputError, RunError):
            return {}
        point = wrap_into(self.space, {name: np.array([value]) for name, value in found.items()})
        return {name: float(values[0]) for name, values in point.items()}

    @property
    def chi2_terms(self) -> dict[str, float]:
        """Each likelihood's χ² at the best fit, by its name. Sums over a type are left out."""
        terms = set(self.space.learned_names) - self.summary.unlearned.keys() - {"chi2"}
        return {
            name.removeprefix("chi2__"): value
            for name, value in self.best_fit.items()
            if is_chi2(self.space, name) and name in terms
        }
