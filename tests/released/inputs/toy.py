"""A theory code that fails in part of the prior, and likelihoods that need it."""

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.theory import Theory


class Expansion(Theory):
    params = {"h": None, "mass": None, "age": {"derived": True}}

    def calculate(self, state, want_derived=True, h=0.0, mass=0.0):
        if h + 0.02 * mass > 0.75:
            raise ValueError("the expansion does not converge")
        state["distance"] = 50 * (h - 0.7) + 0.5 * mass
        state["derived"] = {"age": 9.6 / h - 0.1 * mass}

    def get_distance(self):
        return self.current_state["distance"]


class Ruler(Likelihood):
    params = {"offset": None}

    def get_requirements(self):
        return {"distance": None}

    def logp(self, offset, _derived=None):
        return -0.5 * (self.provider.get_distance() - offset) ** 2


class Foregrounds(Likelihood):
    params = {f"f{index}": None for index in range(13)}

    def get_requirements(self):
        return {"distance": None}

    def logp(self, _derived=None, **amplitudes):
        residuals = np.array(list(amplitudes.values())) - 0.2 * self.provider.get_distance()
        return -0.5 * residuals @ residuals
