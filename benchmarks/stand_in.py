"""A finished run of a Cobaya input as a new input, whose theory code takes a millisecond.

The theory is the run's model of the outputs. The likelihoods are the real ones.
"""

import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import yaml
from cobaya.likelihood import Likelihood
from cobaya.theory import Theory

from client_ray.hosts.formats import build_problem
from client_ray.methods.outputs.model import Model
from client_ray.network.emulator import Emulator
from client_ray.network.fit import Fit
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder
from client_ray.runs.serial import SerialEvaluators

# What the samplers are told that a call costs.
THEORY_SECONDS, LIKELIHOOD_SECONDS = 10.0, 0.004
# In σ. Flat priors are cut to this, since the model holds only around its calls.
PRIOR_REACH = 8
_TEST_DRAWS = 200


class StandIn:
    def __init__(self, run):
        self._folder, self.theory_calls, self.seconds = RunFolder(run), 0, 0.0
        self._scratch, self.space = tempfile.TemporaryDirectory(), self._folder.space
        self.problem = build_problem(self._folder.spec, Path(self._scratch.name))
        self._fit = Fit.from_arrays(self._folder.read_surrogate())
        store, table = self._folder.evaluations, self._folder.evaluations.table()
        calls = table[table.ok & table.first]
        self._model = Model.fit(
            self.space, calls, [store.outputs.read(call) for call in calls.call], self._fit.box,
            self._fit.anchors, None, SerialEvaluators(self.problem, store),
            self._folder.settings.accuracy,
        )  # fmt: skip
        columns = read_columns(self._folder.chain_root)
        self.chain = np.column_stack([columns[name] for name in self.space.names])
        self.slow_names = np.array(self.space.names)[~self.space.fast].tolist()

    def outputs(self, slow):
        self.theory_calls += 1
        with self._timed():
            return self._model.mixer(self._model.process.weights(np.atleast_2d(slow))[0])

    def log_likelihood(self, point, outputs):
        with self._timed():
            evaluation = self.problem.replay(np.asarray(point), outputs)
        return evaluation.log_likelihood if evaluation.status == "ok" else -np.inf

    def chain_error(self):
        """The rms in χ² by which the run's network, and so its chain, misses the stand-in."""
        points = self.chain[:: len(self.chain) // _TEST_DRAWS]
        values = [self.log_likelihood(x, self.outputs(x[~self.space.fast])) for x in points]
        return 2 * np.std(values - Emulator(self.space, self._fit).extrapolated(points))

    def cobaya_input(self):
        """With the sampled parameters, references and external priors of the run's own input."""
        theory = {"params": dict.fromkeys(self.slow_names), "speed": 1 / THEORY_SECONDS}
        data = {"params": dict.fromkeys(self.space.names), "speed": 1 / LIKELIHOOD_SECONDS}
        run = {"run": str(self._folder.path)}
        return {
            "theory": {"model": {"external": ModelledTheory, **theory, **run}},
            "likelihood": {"data": {"external": RealLikelihood, **data, **run}},
            "params": dict(map(self._parameter, self.space.parameters, self.chain.T)),
            "prior": yaml.safe_load(self._folder.spec.text).get("prior", {}),
        }

    @contextmanager
    def _timed(self):
        started = time.process_time()
        yield
        self.seconds += time.process_time() - started

    def _parameter(self, parameter, draws):
        prior = self.problem.model.parameterization.sampled_params_info()[parameter.name]["prior"]
        if "min" in prior:
            lower, upper = draws.mean() + PRIOR_REACH * draws.std() * np.array([-1, 1])
            prior = {"min": max(prior["min"], float(lower)), "max": min(prior["max"], float(upper))}
        reference = {"dist": "norm", "loc": parameter.centre, "scale": parameter.width}
        return parameter.name, {"prior": prior, "ref": reference, "proposal": parameter.width}


stand_in = cache(StandIn)


class ModelledTheory(Theory):
    run = ""

    def calculate(self, state, want_derived=True, **values):
        source = stand_in(self.run)
        state["outputs"] = source.outputs([values[name] for name in source.slow_names])

    def get_outputs(self):
        return self.current_state["outputs"]


class RealLikelihood(Likelihood):
    run = ""

    def get_requirements(self):
        return {"outputs": None}

    def logp(self, **values):
        source = stand_in(self.run)
        point = [values[name] for name in source.space.names]
        return source.log_likelihood(point, self.provider.get_outputs())
