"""A slow theory code that fails in part of the posterior, and a fast likelihood of its outputs."""

import time

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.theory import Theory

X = np.linspace(-1, 1, 20)


class Spectrum(Theory):
    params = {"height": None, "tilt": None, "area": {"derived": True}}

    def calculate(self, state, want_derived=True, height=0.0, tilt=0.0):
        time.sleep(0.1)
        if tilt > 0.62:
            raise ValueError("the spectrum diverges")
        state["spectrum"] = height * np.exp(tilt * X)
        state["derived"] = {"area": state["spectrum"].mean()}

    def get_spectrum(self):
        return self.current_state["spectrum"]


class Survey(Likelihood):
    params = {"gain": None, "dust": None}

    def get_requirements(self):
        return {"spectrum": None}

    def logp(self, gain, dust, _derived=None):
        residuals = gain * self.provider.get_spectrum() + dust * X**2 - 2 * np.exp(0.5 * X)
        return -0.5 * np.sum((residuals / 0.5) ** 2)
