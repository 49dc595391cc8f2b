"""A loaded CosmoSIS pipeline, run one module at a time so that it can be cut in two."""

import contextlib
import importlib.util
import io
import math
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.hosts.cosmosis.parameters import column_name, sampled_parameter
from client_ray.hosts.limits import check_dimension
from client_ray.hosts.problem import describe, number
from client_ray.hosts.quiet import silenced
from client_ray.hosts.spec import ProblemSpec
from client_ray.space.parameters import Space
from client_ray.space.workspace import Workspace

Key = tuple[str, str]
"""A section and a name in the data block, in lower case."""


class ModuleFailed(Exception):
    """A module returned a status that is not 0, which is CosmoSIS's way to say zero likelihood."""


@dataclass
class Accesses:
    """What some modules did to a data block."""

    read: set[Key] = field(default_factory=set)
    replaced: set[Key] = field(default_factory=set)
    written: set[Key] = field(default_factory=set)


class Pipeline:
    def __init__(self, spec: ProblemSpec, scratch: Path) -> None:
        if importlib.util.find_spec("cosmosis") is None:
            raise InputError(
                f"an .ini file needs CosmoSIS, which this Python ({sys.executable}) does not have. "
                "Install both in one environment: conda install -c conda-forge cosmosis"
            )
        self._site = (spec.workspace or Workspace(folder=str(scratch))).unpack(scratch)
        self.printed = io.StringIO()
        """What the modules printed during the last `running`."""
        with self.running():
            self._loaded = self._load(spec)
        self.modules: list[str] = [module.name for module in self._loaded.modules]
        self.options = self._loaded.options
        self.sampled = [_key(p.section, p.name) for p in self._loaded.varied_params]
        self.fixed = {_key(p.section, p.name): p.start for p in self._loaded.fixed_params}
        self.current = ""
        """The module that is running, or that failed."""

    def space(self) -> Space:
        """The sampled and fixed parameters, with those that modules add as they are set up."""
        check_dimension(len(self.sampled))
        parameters, formulas = zip(*map(sampled_parameter, self._loaded.varied_params), strict=True)
        return Space(
            parameters=parameters,
            external_priors=tuple(filter(None, formulas)),
            constants={column_name(*key): value for key, value in self.fixed.items()},
        )

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        self.printed = io.StringIO()
        with self._site.entered(), silenced(), contextlib.redirect_stdout(self.printed):
            yield

    def start(self, point: Floats) -> Any:
        """A new data block with every parameter."""
        return self._loaded.build_starting_block(np.asarray(point, float))

    def run(self, block: Any, positions: Sequence[int]) -> None:
        for position in positions:
            self.current = self.modules[position]
            status = self._loaded.modules[position].execute(block)
            if status is None:
                raise TypeError("the module returned None in place of a status, such as 0")
            if status:
                raise ModuleFailed(f"{self.current}: returned the status {status}")
        self.current = ""

    def likelihood_names(self, block: Any) -> list[str]:
        """Those that [pipeline] lists, or else all that the modules gave."""
        if self.options.has_option("pipeline", "likelihoods"):
            return self.options.get("pipeline", "likelihoods").lower().split()
        keys = block.keys("likelihoods") if block.has_section("likelihoods") else []
        return [name.removesuffix("_like") for _, name in keys if name.endswith("_like")]

    def extra_output(self, block: Any) -> dict[Key, float]:
        """NaN for what is missing. `name#3` stands for name_0, name_1 and name_2."""
        values = {}
        for extra in self.options.get("pipeline", "extra_output", fallback="").lower().split():
            section, name, *length = re.split("[/#]", extra)
            value = block[section, name] if block.has_value(section, name) else math.nan
            if not length:
                values[section, name] = number(value)
            for index in range(int(length[0]) if length else 0):
                values[section, f"{name}_{index}"] = number(np.ravel(value)[index : index + 1])
        return values

    def _load(self, spec: ProblemSpec) -> Any:
        from cosmosis.runtime import Inifile, LikelihoodPipeline

        def parsed(text: str) -> Any:
            if self._site.mirror:
                text = re.sub(r"(?<=\s)/\S+", lambda path: self._site.path(path[0]), text)
            return Inifile(io.StringIO(text))

        ini = parsed(spec.text)
        ini.read_dict(
            {"runtime": {"root": self._site.path(spec.options["root"]).replace("%", "%%")}}
        )
        priors = list(map(parsed, spec.options["priors"]))
        try:
            return LikelihoodPipeline(ini, values=parsed(spec.options["values"]), priors=priors)
        except Exception as error:
            raise InputError(f"the pipeline cannot be set up: {describe(error)}") from error


def contents(block: Any) -> set[Key]:
    return {_key(*key) for key in block.keys()}  # noqa: SIM118


def accesses(block: Any, since: int, held: set[Key]) -> Accesses:
    """From the block's own log, which compiled modules write to as well.

    `held` is what the block held at `since`, as a section may be gone by now.
    """
    found = Accesses()
    for index in range(since, block.get_log_count()):
        kind, section, name, _ = block.get_log_entry(index)
        key = _key(section, name)
        if kind == "READ-OK" or (kind == "READ-FAIL" and block.has_value(*key)):
            found.read.add(key)
        elif kind in ("REPLACE-OK", "REPLACE-FAIL"):
            found.replaced.add(key)
        elif kind in ("WRITE-OK", "READ-DEFAULT"):  # A default is put into the block.
            found.written.add(key)
        elif kind == "COPY":  # Of the section `section` to the section `name`.
            known = held | found.written | contents(block)
            names = [name for section, name in known if section in key]
            found.read |= {(key[0], name) for name in names}
            found.written |= {(key[1], name) for name in names}
    return found


def _key(section: str, name: str) -> Key:
    return section.lower(), name.lower()
