"""A Cobaya model as a Problem."""

import contextlib
import math
import os
import pickle
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from cobaya import mpi
from cobaya.component import ComponentNotFoundError, ComponentNotInstalledError
from cobaya.conventions import get_chi2_name
from cobaya.input import update_info
from cobaya.log import LoggedError
from cobaya.model import Model

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.hosts.cobaya.files import map_text
from client_ray.hosts.cobaya.playback import Playback
from client_ray.hosts.cobaya.space import model_space, slow_theories, with_paper_widths
from client_ray.hosts.names import chain_name
from client_ray.hosts.playback import Unplayable, with_outputs
from client_ray.hosts.problem import (
    Evaluation,
    Outputs,
    Problem,
    attempt,
    describe,
    number,
    outcome,
)
from client_ray.hosts.quiet import hushed_logs, silenced
from client_ray.hosts.spec import ProblemSpec
from client_ray.hosts.tables import Covariance, read_covariance
from client_ray.space.workspace import Site, Workspace


class CobayaProblem(Problem):
    def __init__(self, model: Model, site: Site, workspace: Workspace | None = None) -> None:
        self.model, self._site = model, site
        self.space = model_space(model, workspace)
        exact = {prior.name for prior in self.space.external_priors}
        self._learned_priors = {
            name: prior for name, prior in model.prior.external.items() if name not in exact
        }
        self.notes = (
            *_loaded_codes(model),
            *(
                f"The prior '{name}' has no source text, so it is learned with the likelihood."
                for name in self._learned_priors
            ),
        )
        self._learned_names = self.space.learned_names
        self._slow = slow_theories(model)
        self._calculated: list[Any] = []
        self._playback = Playback(model, self._slow)
        for component in model.components:
            component.calculate = self._observed(component, component.calculate)

    def evaluate(self, point: Floats) -> Evaluation:
        evaluation = self._call(point, None)
        ran_theory = not self._slow or any(theory in self._calculated for theory in self._slow)
        return with_outputs(replace(evaluation, ran_theory=ran_theory), self._playback.record)

    def replay(self, point: Floats, outputs: Outputs) -> Evaluation:
        return replace(self._call(point, outputs), ran_theory=False)

    def _call(self, point: Floats, outputs: Outputs | None) -> Evaluation:
        self._calculated.clear()
        with self._site.entered(), hushed_logs():
            evaluation = attempt(lambda: self._evaluate(np.asarray(point, float), outputs))
        if evaluation.status == "error" and self._calculated:
            culprit = self._calculated[-1].get_name()
            evaluation = replace(evaluation, reason=f"{culprit}: {evaluation.reason}")
        return evaluation

    def _evaluate(self, point: Floats, outputs: Outputs | None) -> Evaluation:
        try:
            self._playback.play(outputs)
            terms, derived = self.model.loglikes(point, as_dict=True)
        except Unplayable as error:
            return Evaluation(math.nan, "error", str(error))
        except _Rejected:
            name = self._calculated[-1].get_name()
            return Evaluation(math.nan, "undefined", f"{name}: rejected the point")
        for name, term in terms.items():
            if (failure := outcome(term)).status != "ok":
                return replace(failure, reason=f"{name}: {failure.reason}")
        for name, value in derived.items():
            # Better said at the first point than when the chains are written.
            if isinstance(value, str) or np.size(value) != 1:
                raise TypeError(f"'{name}' is not a number, so it needs `derived: false`")
        total = sum(terms.values())
        inputs = self.model.parameterization.input_params()
        for prior in self._learned_priors.values():
            total += prior.logp(**{name: inputs[name] for name in prior.params})
        values = {**derived, **{get_chi2_name(name): -2 * term for name, term in terms.items()}}
        values = {chain_name(name): value for name, value in values.items()}
        return outcome(float(total), {name: number(values[name]) for name in self._learned_names})

    def _observed(self, component: Any, calculate: Callable[..., Any]) -> Callable[..., Any]:
        def observed(*arguments: Any, **keywords: Any) -> Any:
            self._calculated.append(component)
            result = calculate(*arguments, **keywords)
            if result is False:
                raise _Rejected
            return result

        return observed


class _Rejected(Exception):
    """A component's `calculate` returned False, which is Cobaya's way to say zero likelihood."""


def _loaded_codes(model: Model) -> list[str]:
    modules = {
        "CLASS": [getattr(theory, "classy_module", None) for theory in model.theory.values()],
        "CAMB": [getattr(theory, "camb", None) for theory in model.theory.values()],
    }
    return [
        f"{name} {getattr(module, '__version__', '')} from {os.path.dirname(file)}"
        for name, found in modules.items()
        for module in dict.fromkeys(found)
        if (file := getattr(module, "__file__", None))
    ]


def build(spec: ProblemSpec, scratch: Path) -> CobayaProblem:
    mpi.set_mpi_disabled()
    site = (spec.workspace or Workspace(folder=str(scratch))).unpack(scratch)
    packages_path = spec.options["packages_path"]
    with site.entered(), silenced() as logged:
        try:
            model = _load_model(spec, site, packages_path)
        except ComponentNotInstalledError as error:
            where = f"is {packages_path}" if packages_path else "is not set: give --packages-path"
            raise InputError(f"{_cause(error, logged)} (The packages path {where}.)") from error
        except ComponentNotFoundError as error:
            advice = "Install it, with `cobaya-install` or pip, or give its `python_path`."
            raise InputError(f"{_cause(error, logged)} {advice}") from error
        except LoggedError as error:
            raise InputError(_cause(error, logged)) from error
        problem = CobayaProblem(model, site, spec.workspace)
        if spec.options.get("auto_covariance"):
            _seed_automatically(problem)
    if spec.options.get("paper"):
        problem.space = with_paper_widths(problem.space, model)
    if "covariance" in spec.options:
        aliases = model.parameterization.sampled_params_renames()
        problem.space = Covariance(**spec.options["covariance"]).seed(problem.space, aliases)
    return problem


def _seed_automatically(problem: CobayaProblem) -> None:
    """`covmat: auto`. As in Cobaya, it is no error if no installed covariance fits."""
    parameterization = problem.model.parameterization
    with contextlib.suppress(InputError, LoggedError, OSError):
        if found := problem.model.get_auto_covmat(parameterization.sampled_params_info()):
            path = Path(found["folder"], found["name"])
            aliases = parameterization.sampled_params_renames()
            problem.space = read_covariance(path).seed(problem.space, aliases)
            problem.notes += (f"The first points follow {path}.",)


def _load_model(spec: ProblemSpec, site: Site, packages_path: str | None) -> Model:
    """As `cobaya.get_model`, which would also take over this process's logging."""
    info = pickle.loads(spec.pickled) if spec.pickled else yaml.unsafe_load(spec.text)
    if not info:
        raise InputError("this run's model came from a script: run that script again to go on.")
    info = update_info(map_text(info, lambda _, text: site.path(text) if text[:1] == "/" else text))
    return Model(
        info["params"],
        info["likelihood"],
        info.get("prior"),
        info.get("theory"),
        packages_path=packages_path,
        stop_at_error=True,  # Otherwise the cause of a failure is dropped.
    )


def _cause(error: Exception, logged: list[str]) -> str:
    """Cobaya logs some causes and then raises an error without text."""
    return " ".join((str(error) or " ".join(logged) or describe(error)).split())
