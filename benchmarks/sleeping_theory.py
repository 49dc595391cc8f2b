"""A Cobaya model in six parameters whose theory code sleeps: a damped, tilted wave."""

import time

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.theory import Theory

NAMES = ("amplitude", "tilt", "frequency", "phase", "contrast", "damping")
K = np.linspace(0.2, 3, 200)


def spectrum(amplitude, tilt, frequency, phase, contrast, damping):
    wave = 1 + (0.4 + contrast) * np.cos((6 + frequency) * K + phase)
    return np.exp(amplitude - (0.3 + damping) * K**2) * K**tilt * wave


class Wave(Theory):
    params = dict.fromkeys(NAMES)
    seconds = 0.0

    def calculate(self, state, want_derived=True, **values):
        time.sleep(self.seconds * np.random.default_rng().uniform(0.8, 1.2))
        state["spectrum"] = spectrum(**values)

    def get_spectrum(self):
        return self.current_state["spectrum"]


class Survey(Likelihood):
    def get_requirements(self):
        return {"spectrum": None}

    def logp(self, **values):
        ratio = self.provider.get_spectrum() / spectrum(*np.zeros(len(NAMES)))
        return -0.5 * np.sum((ratio - 1) ** 2) / 0.05**2
