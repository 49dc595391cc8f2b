"""A MontePython likelihood with its .param file and covariance."""

import math
import re
from io import StringIO

import numpy as np

from client_ray.results.export.bundle import Bundle, distinct_names
from client_ray.results.marginals import nuisance_names

_STEPS = 200_000
_LIKELIHOOD = '''\
"""A surrogate likelihood exported by client-ray.

A .param file holds only bounds, so the rest of the prior is added here.
"""

import hashlib
import os

import numpy as np

from .surrogate import load

try:
    from montepython.likelihood_class import Likelihood
except ImportError:  # surrogate.py can be used without MontePython.
    Likelihood = object

INPUTS = {inputs!a}
OUTPUTS = {outputs!a}
SLOW = {slow!a}


class {name}(Likelihood):
    def __init__(self, path, data, command_line):
        rows = data.mcmc_parameters
        self.use_nuisance = [name for name in INPUTS if rows[name]["role"] != "cosmo"]
        kept = [name for name in SLOW if name in self.use_nuisance]
        if kept and not all(name.startswith("surrogate_") for name in data.experiments):
            raise ValueError(
                "For the other experiments CLASS would run on its defaults. Change the role of "
                + ", ".join(kept) + " to 'cosmo', and add the run's data.cosmo_arguments."
            )
        Likelihood.__init__(self, path, data, command_line)
        with open(os.path.join(os.path.dirname(__file__), "surrogate.npz"), "rb") as file:
            if not hashlib.sha256(file.read()).hexdigest().startswith(self.fingerprint):
                raise ValueError(
                    "The .param file is of another export than " + os.path.dirname(__file__)
                )
        self.surrogate = load()

    def loglkl(self, cosmo, data):
        rows = data.mcmc_parameters
        point = np.array([rows[name]["current"] * rows[name]["scale"] for name in INPUTS])
        value = self.surrogate.log_likelihood(point[None])[0]
        if value > -np.inf:
            value += self.surrogate.prior_terms(point)
        wanted = [name for name in OUTPUTS if name in rows]
        derived = [np.nan] * len(wanted)
        if wanted and value > -np.inf:
            derived = self.surrogate.derived(point, [OUTPUTS[name] for name in wanted])
        data.derived_lkl = dict(getattr(data, "derived_lkl", {{}}), **dict(zip(wanted, derived)))
        return value if value > -np.inf else data.boundary_loglike
'''


def montepython_files(bundle: Bundle) -> dict[str, str]:
    """The text of each file, by its path in the export."""
    space, name = bundle.space, bundle.name
    derived = [column.name for column in space.derived]
    names = distinct_names([*space.names, *derived], _spelling)
    inputs = [names[parameter] for parameter in space.names]
    outputs = {names[column]: column for column in derived}
    slow = [names[one] for one in space.names if one not in nuisance_names(space)]
    code = _LIKELIHOOD.format(name=name, inputs=inputs, outputs=outputs, slow=slow)
    fingerprint = f"{name}.fingerprint = '{bundle.fingerprint}'"

    lines = [
        f"# Exported by client-ray. Copy {name}/ into montepython/likelihoods/.",
        "# All parameters are the likelihood's own, so CLASS runs only once.",
        f"data.experiments = ['{name}']",
        fingerprint,
        "",
    ]
    for p, start, width in zip(space.parameters, bundle.start, bundle.widths, strict=True):
        bounds = [float(end) if math.isfinite(end) else None for end in (p.lower, p.upper)]
        row = [float(start), *bounds, width, 1, "nuisance"]
        lines.append(f"data.parameters['{names[p.name]}'] = {row}")
    lines += [f"data.parameters['{c}'] = [0, None, None, 0, 1, 'derived_lkl']" for c in outputs]
    lines += ["", f"data.N = {_STEPS}", "data.write_step = 100", ""]

    covariance = StringIO()
    np.savetxt(covariance, bundle.covariance, fmt="%.10e", header=", ".join(inputs))
    return {
        "montepython.param": "\n".join(lines),
        "montepython.covmat": covariance.getvalue(),
        f"{name}/__init__.py": code,
        f"{name}/{name}.data": fingerprint + "\n",
    }


def _spelling(name: str) -> str:
    """Without what would end a string, a line or a column in MontePython's files."""
    return re.sub(r"[^A-Za-z0-9_^{}+()-]", "_", name)
