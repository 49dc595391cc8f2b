"""MontePython's likelihoods and CLASS as a Problem."""

import contextlib
import io
import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.hosts.montepython import class_code
from client_ray.hosts.montepython.parameters import Row, make_space
from client_ray.hosts.montepython.playback import Listener, StandIn, named_tables
from client_ray.hosts.montepython.program import MontePython
from client_ray.hosts.montepython.reader import CHECKOUT_VARIABLE, checkout_at
from client_ray.hosts.names import chain_name
from client_ray.hosts.playback import FIXED_THEORY, Unplayable, with_outputs
from client_ray.hosts.problem import (
    BUGS,
    MEND_IT,
    Evaluation,
    Outputs,
    Problem,
    attempt,
    describe,
    failure,
    number,
    outcome,
)
from client_ray.hosts.quiet import silenced
from client_ray.hosts.spec import ProblemSpec
from client_ray.hosts.stale import CacheGuard
from client_ray.hosts.tables import Covariance
from client_ray.space.workspace import Site, Workspace


class MontePythonProblem(Problem):
    """Takes the steps of MontePython's own sampler, so that its reparametrisations apply."""

    def __init__(self, program: MontePython, data: Any, cosmo: Any, site: Site) -> None:
        self._program, self.data, self._cosmo, self._site = program, data, cosmo, site
        self._rows = {
            name: Row.of([*entry["initial"], entry["scale"], entry["role"]])
            for name, entry in data.mcmc_parameters.items()
        }
        self._sampled = {name: row for name, row in self._rows.items() if row.sampled}
        self._scales = np.array([row.scale for row in self._sampled.values()])
        self._is_slow = np.array([row.role == "cosmo" for row in self._sampled.values()])
        self._class_values: Floats | None = None
        """The slow parameters of the point that CLASS holds."""
        self._terms_source: Any = None
        """CLASS or a stand-in: what the likelihoods' last values came from, if they are whole."""
        self._stand_in: StandIn | None = None
        self.space = make_space(self._rows, list(data.lkl))
        self._tables = named_tables(data.lkl.values())
        self._guard = CacheGuard(self.space, self._replay)
        for name, row in self._rows.items():
            if row.derived:
                data.mcmc_parameters[name].update(status="fixed", current=row.mean)

    def evaluate(self, point: Floats) -> Evaluation:
        self._guard.before_true_call(point)
        self._cosmo.has_run, self._cosmo.error = False, None
        is_held = self._terms_source is not self._cosmo and self._holds(point / self._scales)
        listener = Listener(self._cosmo, self.data.cosmo_arguments, is_held)
        evaluation = self._call(point, listener)
        if self._cosmo.error and evaluation.status != "ok":
            reason = f"CLASS: {self._cosmo.error}"
            evaluation = replace(evaluation, status="error", reason=reason)
        evaluation = replace(evaluation, ran_theory=self._cosmo.has_run)
        if not self._is_slow.any():
            return replace(evaluation, unrecorded=FIXED_THEORY)
        return with_outputs(evaluation, lambda: self._record(listener))

    def replay(self, point: Floats, outputs: Outputs) -> Evaluation:
        return replace(self._guard.replay(point, outputs), ran_theory=False, fatal="")

    def _replay(self, point: Floats, outputs: Outputs) -> Evaluation:
        if self._stand_in is None or self._stand_in.outputs is not outputs:
            self._stand_in = StandIn(outputs, self.data.cosmo_arguments)
        return self._call(point, self._stand_in)

    def write_fiducials(self) -> bool:
        """Call the likelihoods at the file's means. True if one of them wrote its fiducial."""
        try:
            self._compute(np.array([row.mean for row in self._sampled.values()]), self._cosmo)
        except self._program.fiducial_written:
            return True
        if self._cosmo.error:
            raise InputError(f"CLASS fails at the means, the fiducial model: {self._cosmo.error}")
        return False

    def _call(self, point: Floats, cosmo: Any) -> Evaluation:
        with self._site.entered(), silenced(), contextlib.redirect_stderr(io.StringIO()):
            return attempt(lambda: self._evaluate(np.asarray(point) / self._scales, cosmo))

    def _record(self, listener: Listener) -> Outputs:
        with silenced():
            return listener.record(self._tables)

    def _evaluate(self, values: Floats, cosmo: Any) -> Evaluation:
        try:
            total = number(self._compute(values, cosmo))
        except Unplayable as error:
            return Evaluation(math.nan, "error", str(error))
        except BUGS as error:
            point = dict(zip(self.space.names, values * self._scales, strict=True))
            return failure(error, point, MEND_IT)
        if cosmo is not self._stand_in and self._cosmo.error and outcome(total).status != "ok":
            return outcome(total)
        derived = {
            chain_name(name): number(self.data.mcmc_parameters[name]["current"])
            * (row.scale if row.role == "derived" else 1)
            for name, row in self._rows.items()
            if row.derived
        }
        for name, likelihood in self.data.lkl.items():
            term = outcome(number(likelihood.backup_value))
            if term.status != "ok":
                return replace(term, reason=f"{name}: {term.reason}")
            derived[f"chi2__{name}"] = -2 * term.log_likelihood
        return outcome(total, derived)

    def _holds(self, values: Floats) -> bool:
        held = self._class_values
        return (
            held is not None and self._cosmo.state and np.array_equal(held, values[self._is_slow])
        )

    def _compute(self, values: Floats, cosmo: Any) -> Any:
        data, slow, was_held = self.data, values[self._is_slow], self._holds(values)
        source = cosmo if cosmo is self._stand_in else self._cosmo
        if source is self._terms_source:
            data.check_for_slow_step(values)
        else:
            # What the likelihoods have kept came from other outputs, or from a call that failed.
            data.need_cosmo_update = True
            for likelihood in data.lkl.values():
                likelihood.need_update = True
        self._terms_source = None
        try:
            for name, value in zip(self._sampled, values, strict=True):
                data.mcmc_parameters[name]["current"] = value
            data.update_cosmo_arguments()
            total = self._program.sampler.compute_lkl(cosmo, data)
            self._terms_source = None if source is self._cosmo and source.error else source
            return total
        finally:
            if source is self._cosmo:
                is_current = not source.error and (source.has_run or was_held)
                self._class_values = slow if is_current else None


def _observed_class(classy: ModuleType, folder: Path) -> Any:
    """A CLASS that records whether it ran, and the error that MontePython would drop."""

    class Observed(classy.Class):  # type: ignore[name-defined]
        has_run = False
        error: str | None = None

        def set(self, *given: dict[str, Any], **more: Any) -> Any:
            arguments = dict(*given, **more)
            for key in arguments.keys() & {"sBBN file", "sBBN_file"}:
                arguments[key] = class_code.table_path(arguments[key], folder, classy)
            return super().set(arguments)

        def compute(self, *levels: Any, **keywords: Any) -> Any:
            # CLASS's own getters call this for a level that it has already reached.
            self.has_run = self.has_run or not (levels or keywords) or not self.state
            try:
                return super().compute(*levels, **keywords)
            except Exception as error:
                self.error = describe(error)
                raise

    return Observed()


def build(spec: ProblemSpec, scratch: Path) -> MontePythonProblem:
    site = (spec.workspace or Workspace(folder=str(scratch))).unpack(scratch)
    scratch = scratch.resolve()
    paths = _paths_here(spec.options)
    with site.entered(), silenced():
        classy = class_code.load_class(Path(paths["cosmo"]))
        folder = class_code.as_montepython_expects(Path(paths["cosmo"]), classy, scratch)
        program = MontePython(paths | {"cosmo": str(folder)}, spec.options["experiments"])

        def load() -> MontePythonProblem:
            data = _load_data(program, spec, scratch)
            return MontePythonProblem(program, data, _observed_class(classy, folder), site)

        notes = [f"CLASS {classy.__version__} from {os.path.dirname(str(classy.__file__))}"]
        notes.append(f"MontePython from {paths['root']}")
        forecasts = list(filter(program.may_write_fiducial, spec.options["experiments"]))
        with program.locked() if forecasts else contextlib.nullcontext():
            problem = load()
            likelihoods = [problem.data.lkl[name] for name in forecasts]
            may_lack = not all(getattr(like, "fid_values_exist", False) for like in likelihoods)
            if may_lack and problem.write_fiducials():
                notes.append("Missing fiducial files were written, at the means in the input.")
                problem = load()
    problem.notes = tuple(notes)
    if "covariance" in spec.options:
        problem.space = Covariance(**spec.options["covariance"]).seed(problem.space)
    centres = spec.options.get("centres", {})
    parameters = tuple(
        parameter.model_copy(update={"centre": centres.get(parameter.name, parameter.centre)})
        for parameter in problem.space.parameters
    )
    problem.space = problem.space.model_copy(update={"parameters": parameters})
    return problem


def _paths_here(options: dict[str, Any]) -> dict[str, str]:
    """Another node, or a later run, may keep MontePython or Python's packages in another place."""
    named = [options["montepython"], os.environ.get(CHECKOUT_VARIABLE)]
    root = next(filter(None, (checkout_at(Path(name).resolve()) for name in named if name)), None)
    if root is None:
        raise InputError(
            f"this machine has no MontePython in {named[0]}, and {CHECKOUT_VARIABLE} names none."
        )
    old_root = options["paths"]["root"]
    paths = {
        key: str(root / Path(path).relative_to(old_root))
        if Path(path).is_relative_to(old_root)
        else path
        for key, path in options["paths"].items()
    }
    if options["class_is_installed"]:
        paths["cosmo"] = str(class_code.installed_class())
    return paths


def _load_data(program: MontePython, spec: ProblemSpec, scratch: Path) -> Any:
    with warnings.catch_warnings(record=True, action="always") as warned:
        try:
            return program.load_data(spec.text, spec.options["is_log"], scratch)
        except Exception as error:
            raise InputError(_cause(error, [str(w.message) for w in warned or ()])) from error


def _cause(error: BaseException, warned: list[str]) -> str:
    # MontePython's handler for a missing key, such as path['clik'], fails on the way.
    if isinstance(error, AttributeError) and isinstance(missing := error.__context__, KeyError):
        if missing.args == ("clik",):
            return (
                "a likelihood needs Planck's clik and its data. Set path['clik'] in a .conf file."
            )
        return describe(missing)
    # It names a missing nuisance parameter only in a warning.
    return "; ".join(text for text in warned if "must be defined" in text) or describe(error)
