"""A configuration file of the paper's own code (github.com/AarhusCosmology/client_public)."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from client_ray.errors import InputError, suggest
from client_ray.hosts.places import Places
from client_ray.hosts.text import locate, naming, require
from client_ray.hosts.yaml_file import Document
from client_ray.settings import resolve_settings

_SETTINGS = {
    "data.initial.n_samples": "initial_points",
    "data.initial.n_std": "box_sigmas",
    "data.iterative.n_candidates": "candidates",
    "data.iterative.k_NN": "neighbours",
    "data.iterative.temperature": "training_temperature",
    "data.iterative.update_freq": "rebuild_every",
    "model.n_layers": "layers",
    "model.n_neurons": "layer_size",
    "training.n_epochs": "epochs",
    "training.batch_size": "batch_size",
    "training.kappa_sigma": "kappa",
    "training.learning_rate": "learning_rate",
    "training.val_split": "validation_fraction",
    "training.patience": "patience",
    "sampling.temperature": "chain_temperature",
    "sampling.emcee.n_walkers": "walkers",
    "sampling.emcee.max_steps": "max_steps",
    "sampling.emcee.burn_in": "burn_in",
    "sampling.emcee.ess_target": "samples_per_walker",
    "sampling.emcee.delta_tau_tol": "tau_tolerance",
    "sampling.emcee.chunk_size": "steps_per_check",
    "convergence.r_minus_one_threshold": "r_minus_1",
    "convergence.max_iterations": "max_iterations",
}
_PUBLISHED_CHOICES = {
    "data.scalers.parameters": "standard",
    "data.scalers.targets": "standard",
    "data.initial.strategy": "lhs",
    "data.iterative.strategy": "adaptive",
    "model.activation": "alsing",
    "training.loss": "msre",
    "sampling.method": "emcee",
}
_LIKELIHOOD_KEYS = [f"likelihood.{key}" for key in ("wrapper", "param", "conf", "path")]
_WITHOUT_EFFECT = ["sampling.save_chains", "sampling.emcee.ac_thin"]
_KEYS = [*_SETTINGS, *_PUBLISHED_CHOICES, *_LIKELIHOOD_KEYS, *_WITHOUT_EFFECT]


def is_paper_config(document: Document) -> bool:
    likelihood = document.content.get("likelihood")
    return isinstance(likelihood, Mapping) and {"wrapper", "param"} <= likelihood.keys()


def paper_settings(document: Document) -> dict[str, Any]:
    settings: dict[str, Any] = {"preset": "paper"}
    for keys, value in _leaves(document.content, ()):
        key, place = ".".join(keys), document.place(*keys)
        if key in _SETTINGS:
            with naming(place):
                checked = resolve_settings({"preset": "paper", _SETTINGS[key]: value})
            settings[_SETTINGS[key]] = getattr(checked, _SETTINGS[key])
        elif key not in _KEYS:
            raise InputError(f"{place} is no key of the paper's code. {suggest(key, _KEYS)}")
        elif value != _PUBLISHED_CHOICES.get(key, value):
            raise InputError(
                f"{place}: {value!r} is not part of the published method, and client-ray has only "
                f"{_PUBLISHED_CHOICES[key]!r}."
            )
    # That code is limited by iterations alone. Twice its most leaves room for our checks.
    chosen = resolve_settings(settings)
    most = 2 * ((chosen.initial_points or 0) + chosen.max_iterations * chosen.candidates)
    limits = {
        name: most for name in ("max_calls", "max_evaluations") if most > getattr(chosen, name)
    }
    return settings | limits


def paper_likelihood(document: Document, beside: Path, places: Places) -> tuple[str, Path, Places]:
    """The wrapper's name, its input file, and where that finds what it needs."""
    block = document.content["likelihood"]
    if block["wrapper"] not in ("cobaya", "montepython"):
        place = document.place("likelihood", "wrapper")
        raise InputError(f"{place} must be cobaya or montepython, not {block['wrapper']!r}.")
    # That code is run from its root, and keeps these files in input/.
    folders = (places.working, beside, beside.parent)
    with naming(document.place("likelihood", "param")):
        param = require(str(block["param"]), "the file", *folders)
    working = next(folder for folder in folders if locate(str(block["param"]), folder))
    places = replace(places, working=working, paper=True)
    if block["wrapper"] == "montepython" and block.get("path") and not places.montepython:
        # Another checkout may have other likelihoods under the same names.
        if not (checkout := locate(str(block["path"]), *folders)):
            raise InputError(
                f"{document.place('likelihood', 'path')}: MontePython '{block['path']}' was not "
                "found. Correct that, or give --montepython DIR."
            )
        places = replace(places, montepython=checkout)
    if block["wrapper"] == "montepython" and block.get("conf") and not places.conf:
        conf = Path(str(block["conf"]))
        # Only that code's set-up script makes config/default.conf.
        if locate(conf, *folders) or conf != Path("config/default.conf"):
            with naming(document.place("likelihood", "conf")):
                places = replace(places, conf=require(conf, "the file", *folders))
    return block["wrapper"], param, places


def _leaves(value: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _leaves(item, (*keys, str(key)))
    else:
        yield keys, value
