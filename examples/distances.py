"""The likelihoods of tutorial.yaml: published distances, few enough to need no data files."""

import numpy as np
from cobaya.likelihood import Likelihood

SPEED_OF_LIGHT = 299_792.458  # km/s


class BAO(Likelihood):
    """D_V / r_d from SDSS MGS (arXiv:1409.3242), and BOSS LOWZ and CMASS (arXiv:1312.4877)."""

    redshifts = np.array([0.15, 0.32, 0.57])
    measured = np.array([4.47, 8.47, 13.77])
    errors = np.array([0.16, 0.17, 0.13])

    def get_requirements(self):
        at = {"z": self.redshifts}
        return {"angular_diameter_distance": at, "Hubble": at, "rdrag": None}

    def logp(self, **_):
        z, theory = self.redshifts, self.provider
        across = (1 + z) * theory.get_angular_diameter_distance(z)
        along = SPEED_OF_LIGHT * z / theory.get_Hubble(z)
        predicted = np.cbrt(across**2 * along) / theory.get_param("rdrag")
        return -0.5 * np.sum(((predicted - self.measured) / self.errors) ** 2)


class AcousticScale(Likelihood):
    """Planck 2018's acoustic scale (arXiv:1807.06209), in the definition that CLASS uses."""

    def get_requirements(self):
        return {"theta_s_100": None}

    def logp(self, **_):
        return -0.5 * ((self.provider.get_param("theta_s_100") - 1.0419) / 0.0003) ** 2
