"""All that `standalone.py` needs of a surrogate, as one archive of arrays."""

import hashlib
import inspect
import io
import json
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.network import portable
from client_ray.network.emulator import Emulator
from client_ray.results.export import standalone
from client_ray.space.parameters import Distribution, Formula, Space


@dataclass(frozen=True)
class Bundle:
    name: str
    """Of the likelihood; a Python identifier."""
    space: Space
    source: str
    archive: bytes
    start: Floats
    """A probable point in the learned region."""
    covariance: Floats

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.archive).hexdigest()[:16]

    @property
    def widths(self) -> list[float]:
        return np.sqrt(np.diag(self.covariance)).tolist()

    def user_files(self) -> dict[str, bytes]:
        """What the prior and the derived parameters may import, by relative path."""
        workspace, files = self.space.workspace, {}
        if workspace is not None:
            for folder in (*workspace.module_folders, workspace.folder):
                for name, content in workspace.files.items():
                    if Path(name).is_relative_to(folder):
                        relative = Path(name).relative_to(folder)
                        if ".." not in relative.parts:
                            files[str(relative)] = content
        return files


def make_bundle(title: str, emulator: Emulator, samples: Floats) -> Bundle:
    space, arrays = emulator.space, emulator.fit.to_arrays()
    del arrays["anchors"], arrays["prior_widths"]
    arrays["start"] = emulator.anchors[np.argmax(emulator.log_density(emulator.anchors))]
    facts = json.dumps(_space_facts(space))
    arrays["facts"] = np.frombuffer(facts.encode(), np.uint8)
    archive = io.BytesIO()
    np.savez_compressed(archive, allow_pickle=False, **arrays)
    return Bundle(
        name=f"surrogate_{re.sub('[^A-Za-z0-9]+', '_', title)[:40]}",
        space=space,
        source=_source(),
        archive=archive.getvalue(),
        start=_start(emulator, samples),
        covariance=np.atleast_2d(np.cov(samples.T)),
    )


def distinct_names(names: Iterable[str], respell: Callable[[str], str]) -> dict[str, str]:
    """Each name as a host program can take it. Those that it takes as they are stay."""
    spelled = {name: respell(name) for name in names}
    taken = {name for name, spelling in spelled.items() if spelling == name}
    for name, spelling in spelled.items():
        if spelling != name:
            while spelling in taken:
                spelling += "_"
            taken.add(spelling)
            spelled[name] = spelling
    return spelled


def _source() -> str:
    """The two modules as one, which an older Python can run too."""
    own = inspect.getsource(standalone).replace(f"from {portable.__name__} import Network\n", "")
    return f"from __future__ import annotations\n\n{inspect.getsource(portable)}\n\n{own}"


def _start(emulator: Emulator, samples: Floats) -> Floats:
    some = samples[:: 1 + len(samples) // 1000]
    log_posterior = emulator.log_posterior(some)
    return some[np.lexsort((log_posterior, emulator.learned(some)))[-1]]


def _space_facts(space: Space) -> dict[str, Any]:
    shapes = [_density(p.name, p.prior) for p in space.parameters if p.prior is not None]
    return {
        "parameters": space.names,
        "learned": space.learned_names,
        "wrapped": {c.name: (c.lower, c.upper) for c in space.learned if c.periodic},
        "constants": space.constants,
        "formulas": {f.name: _described(f) for f in (*space.functions, *space.computed)},
        "priors": [_described(formula) for formula in (*shapes, *space.external_priors)],
        "has_modules": space.workspace is not None,
    }


def _described(formula: Formula) -> dict[str, Any]:
    keywords = formula.keywords or formula.arguments
    arguments = dict(zip(keywords, formula.arguments, strict=True))
    return {"source": formula.source.strip(), "arguments": arguments}


def _density(name: str, prior: Distribution) -> Formula:
    """A one-dimensional prior as source text. A normal one needs no SciPy."""
    if prior.name == "norm":
        mean, sigma = prior.arguments.get("loc", 0.0), prior.arguments.get("scale", 1.0)
        constant = -math.log(math.sqrt(2 * math.pi) * sigma)
        body = f"{constant!r} - ((x - {mean!r}) / {sigma!r}) ** 2 / 2"
    else:
        body = f"stats.{prior.name}.logpdf(x, **{prior.arguments!r})"
    return Formula(name=name, source=f"lambda x: {body}", arguments=(name,), keywords=("x",))
