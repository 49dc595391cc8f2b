"""client-ray as a Cobaya sampler: `sampler: {client_ray: {SETTING: VALUE}}`."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.collection import SampleCollection
from cobaya.conventions import get_chi2_name
from cobaya.log import LoggedError
from cobaya.sampler import Sampler
from cobaya.yaml import yaml_dump_file

from client_ray import api
from client_ray.arrays import Floats
from client_ray.errors import InputError, RunError
from client_ray.hosts.cobaya import SAMPLER, SAMPLER_OPTIONS
from client_ray.hosts.inputs import model_input
from client_ray.hosts.names import chain_name
from client_ray.runs.chains import NOT_CONVERGED, complete_columns, read_columns, write_properties
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Summary
from client_ray.settings import Settings, resolve_settings
from client_ray.terminal.ending import show_results

_OPTIONS = [*Settings.model_fields, *SAMPLER_OPTIONS]
_FOLDER_SUFFIX = "client-ray"


class ClientRay(Sampler):
    """Writes Cobaya's usual chain, and beside it the run folder PREFIX.client-ray."""

    sampler_type = "mcmc"  # How GetDist is to treat the chain.
    supports_periodic_params = True
    _at_resume_prefer_new = _OPTIONS
    _collection: SampleCollection | None = None

    @classmethod
    def get_annotations(cls) -> dict[str, Any]:
        """Cobaya accepts as options the names that a class annotates."""
        return {**dict.fromkeys(_OPTIONS, Any), **super().get_annotations()}

    @classmethod
    def output_files_regexps(
        cls, output: Any, info: Any = None, minimal: bool = False
    ) -> list[Any]:
        # Cobaya deletes what the full list matches. The run folder is cleared by its own rules.
        folder = re.compile(f"{output.prefix_regexp_str}{_FOLDER_SUFFIX}$")
        properties = re.compile(rf"{output.prefix_regexp_str}properties\.ini$")
        return [
            (output.collection_regexp(name=None), None),
            (folder if minimal else properties, None),
        ]

    def initialize(self) -> None:
        info = {**self.model.info(), "sampler": {SAMPLER: self.info()}}
        info["stop_at_error"] = all(component.stop_at_error for component in self.model.components)
        try:
            self._input = model_input(info, self.packages_path)
            resolve_settings(self._input.settings)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        if self.output:
            self._folder = Path(self.output.add_suffix(_FOLDER_SUFFIX, separator="."))
        else:
            self._temporary = tempfile.TemporaryDirectory(prefix="client-ray-")
            self._folder = Path(self._temporary.name, "run")

    def run(self) -> None:
        """Ray spreads the work, so under MPI only the first process takes part."""
        if not mpi.is_main_process():
            return
        resume = self.output.is_resuming()
        try:
            folder = api.run_input(
                self._input,
                self._folder,
                {},
                resume=resume,
                force=bool(self.output) and self.output.force and not resume,
                address=getattr(self, "address", None),
            )
        except (InputError, RunError) as error:
            raise LoggedError(self.log, "%s", error) from None
        self._record(Summary())
        if columns := read_columns(folder.chain_root):
            self._collection = self._collect(folder, columns)
        self._record(show_results(folder, kept=bool(self.output)))

    def samples(self, to_getdist: bool = False, **_: Any) -> Any:
        """The chain. It has no burn-in, so `skip_samples` is not needed and is ignored."""
        if self._collection is None or not to_getdist:
            return self._collection
        return self._collection.to_getdist(label=None if self.converged else NOT_CONVERGED)

    def products(self, **options: Any) -> dict[str, Any]:
        """The `sample`, as from Cobaya's `mcmc`, and the `surrogate`, as from `client_ray.load`."""
        surrogate = None if self._collection is None else api.load(self._folder)
        return {"sample": self.samples(**options), "surrogate": surrogate}

    def _record(self, summary: Summary) -> None:
        """The verdict, where Cobaya's `mcmc` keeps its own, and where GetDist looks."""
        self.converged = summary.converged
        if self.output:
            checkpoint = {"sampler": {self.get_name(): {"converged": self.converged}}}
            yaml_dump_file(self.checkpoint_filename(), checkpoint, error_if_exists=False)
        if self.output and self.output.prefix:
            root = Path(self.output.folder, self.output.prefix)
            write_properties(root, self.converged, summary.unlearned)

    def _collect(self, folder: RunFolder, columns: dict[str, Floats]) -> SampleCollection:
        # GetDist skips a column that is NaN throughout, and fails on one that is so in part.
        blank = np.full_like(columns["chi2"], np.nan)
        columns = dict.fromkeys(columns, blank) | complete_columns(columns)

        def table(names: Any) -> Floats:
            found = [columns[chain_name(name)] for name in names]
            return np.reshape(found, (len(found), len(columns["chi2"]))).T

        # The chain's digits may round a point that lies on a bound to just past it.
        points = np.clip(table(folder.space.names), folder.space.lower, folder.space.upper)
        priors = np.array([self.model.prior.logps(point) for point in points])
        exact = {prior.name for prior in folder.space.external_priors}
        learned = [False, *(name not in exact for name in self.model.prior.external)]
        total = -columns["chi2"] / 2 - priors[:, learned].sum(axis=1)
        terms = -table(map(get_chi2_name, self.model.likelihood)) / 2
        # Cobaya insists that the terms add up, and the total is the one that was checked.
        shares = terms.var(axis=0) + np.finfo(float).tiny
        terms += np.outer(total - terms.sum(axis=1), shares / shares.sum())
        derived = table(self.model.parameterization.derived_params())

        collection = SampleCollection(self.model, self.output, name="1", cache_size=len(points))
        for row in np.flatnonzero(np.isfinite(priors).all(axis=1)):
            collection.add(
                points[row], logpriors=priors[row], loglikes=terms[row], derived=derived[row]
            )
        collection.out_update()
        return collection
