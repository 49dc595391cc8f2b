"""A Cobaya model as a Problem."""

import contextlib
import math
import os
import pickle
from collections.abc import Iterator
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
from client_ray.hosts.cobaya.failures import Failed, Watch
from client_ray.hosts.cobaya.files import map_text
from client_ray.hosts.cobaya.playback import Playback
from client_ray.hosts.cobaya.space import model_space, with_paper_widths
from client_ray.hosts.cobaya.split import Split, declared_split, find_split
from client_ray.hosts.names import chain_name
from client_ray.hosts.playback import Unplayable, with_outputs
from client_ray.hosts.problem import (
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
from client_ray.hosts.quiet import hushed_logs, silenced
from client_ray.hosts.spec import ProblemSpec
from client_ray.hosts.stale import CacheGuard
from client_ray.hosts.tables import Covariance, read_covariance
from client_ray.space.workspace import Site, Workspace


class CobayaProblem(Problem):
    def __init__(self, model: Model, split: Split, site: Site, workspace: Workspace | None) -> None:
        self.model, self._site = model, site
        self._slow = split.theories(model)
        self.space = model_space(model, self._slow, workspace)
        exact = {prior.name for prior in self.space.external_priors}
        self._learned_priors = {
            name: prior for name, prior in model.prior.external.items() if name not in exact
        }
        self.notes = (
            *_loaded_codes(model),
            *_described(model, split),
            *(
                f"The prior '{name}' has no source text, so it is learned with the likelihood."
                for name in self._learned_priors
            ),
        )
        self._learned_names = self.space.learned_names
        self._playback = Playback(model, self._slow)
        self._watch = Watch(model)
        self._guard = CacheGuard(self.space, self._call)

    def evaluate(self, point: Floats) -> Evaluation:
        self._guard.before_true_call(point)
        evaluation = self._call(point, None)
        ran_theory = not self._slow or any(theory in self._watch.ran for theory in self._slow)
        with self._site.entered(), hushed_logs():
            return with_outputs(replace(evaluation, ran_theory=ran_theory), self._playback.record)

    def replay(self, point: Floats, outputs: Outputs) -> Evaluation:
        return replace(self._guard.replay(point, outputs), ran_theory=False, fatal="")

    def _call(self, point: Floats, outputs: Outputs | None) -> Evaluation:
        self._watch.ran.clear()
        with self._site.entered(), hushed_logs():
            return attempt(lambda: self._outcome(np.asarray(point, float), outputs))

    def _outcome(self, point: Floats, outputs: Outputs | None) -> Evaluation:
        try:
            return self._evaluate(point, outputs)
        except Unplayable as error:
            return Evaluation(math.nan, "error", str(error))
        except Failed as failed:
            return failed.outcome(dict(zip(self.space.names, point, strict=True)))
        except Exception as error:  # Outside a component, Cobaya stops at every error.
            return failure(error, dict(zip(self.space.names, point, strict=True)), MEND_IT)

    def _evaluate(self, point: Floats, outputs: Outputs | None) -> Evaluation:
        total = 0.0
        for name, prior in self._learned_priors.items():
            inputs = self.model.parameterization.to_input(point)
            total += prior.logp(**{key: inputs[key] for key in prior.params})
            if total == -math.inf:  # As in Cobaya, the likelihood is not called there.
                return Evaluation(math.nan, "undefined", f"{name}: the prior is zero")
        self._playback.play(outputs)
        terms, derived = self.model.loglikes(point, as_dict=True)
        for name, term in terms.items():
            if (part := outcome(term)).status != "ok":
                return replace(part, reason=f"{name}: {part.reason}")
        for name, value in derived.items():
            # Better said at the first point than when the chains are written.
            if isinstance(value, str) or np.size(value) != 1:
                raise TypeError(f"'{name}' is not a number, so it needs `derived: false`")
        total += sum(terms.values())
        values = {**derived, **{get_chi2_name(name): -2 * term for name, term in terms.items()}}
        values = {chain_name(name): value for name, value in values.items()}
        return outcome(float(total), {name: number(values[name]) for name in self._learned_names})


def _described(model: Model, split: Split) -> list[str]:
    timed = {
        name: f"{name} ({split.seconds[name]:.2g} s)" if name in split.seconds else name
        for name in model.theory
    }
    slow = ", ".join(text for name, text in timed.items() if name in split.slow)
    fast = ", ".join(text for name, text in timed.items() if name not in split.slow)
    if not (fast or split.seconds):
        return []
    return [f"Slow theories: {slow}. Fast theories: {fast or 'none'}."]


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
    split = spec.options.get("split")
    if split is None and "split" in spec.options:
        split = timed_split(spec, scratch)
    with _loaded(spec, scratch) as (model, site):
        chosen = Split(**split) if split else declared_split(model)
        problem = CobayaProblem(model, chosen, site, spec.workspace)
        if spec.options.get("auto_covariance"):
            _seed_automatically(problem)
    if spec.options.get("paper"):
        problem.space = with_paper_widths(problem.space, model)
    if "covariance" in spec.options:
        aliases = model.parameterization.sampled_params_renames()
        problem.space = Covariance(**spec.options["covariance"]).seed(problem.space, aliases)
    return problem


def timed_split(spec: ProblemSpec, scratch: Path) -> dict[str, Any]:
    """On a model of its own, since playback needs theories that have never run."""
    with _loaded(spec, scratch) as (model, _):
        return find_split(model).model_dump(mode="json")


@contextlib.contextmanager
def _loaded(spec: ProblemSpec, scratch: Path) -> Iterator[tuple[Model, Site]]:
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
        yield model, site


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
        stop_at_error=spec.options.get("stop_at_error", False),
    )


def _cause(error: Exception, logged: list[str]) -> str:
    """Cobaya logs some causes and then raises an error without text."""
    return " ".join((str(error) or " ".join(logged) or describe(error)).split())
