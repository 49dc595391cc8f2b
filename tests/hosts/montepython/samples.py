"""Likelihoods, an input and a CLASS folder, as a MontePython user has them."""

import os
import shutil

import numpy as np

from client_ray.hosts.montepython.class_code import installed_class

MINE = """
from montepython.likelihood_class import Likelihood

class mine(Likelihood):
    def loglkl(self, cosmo, data):
        gain = data.mcmc_parameters["gain"]["current"] * data.mcmc_parameters["gain"]["scale"]
        if gain > 5:
            raise ValueError("the gain is too high")
        if gain > 4:
            return data.boundary_loglike
        data.derived_lkl = {"product": gain * cosmo.h()}
        return self.add_nuisance_prior(-0.5 * ((gain * cosmo.h() - self.target) / 0.1) ** 2, data)
"""
MINE_DATA = """
mine.target = 0.5
mine.use_nuisance = ['gain']
mine.gain_prior_center = 1.1
mine.gain_prior_variance = 0.05
"""
ASKING = """
from montepython.likelihood_class import Likelihood

class asking(Likelihood):
    def __init__(self, path, data, command_line):
        Likelihood.__init__(self, path, data, command_line)
        self.need_cosmo_arguments(data, self.needs)

    def loglkl(self, cosmo, data):
        answers = [float(eval(text, {"c": cosmo})) for text in self.questions]
        data.derived_lkl = {f"q{i}": answer for i, answer in enumerate(answers)}
        return 0.0
"""
KEEPING = """
from montepython.likelihood_class import Likelihood

class keeping(Likelihood):
    def loglkl(self, cosmo, data):
        gain = data.mcmc_parameters["gain"]["current"]
        if data.need_cosmo_update:
            self.rate = cosmo.Hubble(0.0) * 2997.92458
        if gain > 8:
            return self.misspelt
        return -gain * self.rate * (cosmo.pk(0.1, 0.0) if gain > 5 else 1)
"""
FORECAST = """
import os, time
from montepython.likelihood_class import Likelihood

class forecast(Likelihood):
    def __init__(self, path, data, command_line):
        Likelihood.__init__(self, path, data, command_line)
        self.file = os.path.join(data.path["data"], self.fiducial_file)
        self.fid_values_exist = os.path.exists(self.file)
        if self.fid_values_exist:
            (self.h,) = map(float, open(self.file).read().split())

    def loglkl(self, cosmo, data):
        if not self.fid_values_exist:
            with open(self.file, "a") as file:
                time.sleep(0.5)
                print(cosmo.h(), file=file)
            return 1j
        return -abs(cosmo.h() - self.h)
"""
PARAM = """
data.experiments = ['bao_boss_dr12', 'sh0es', 'mine']
data.parameters['omega_b'] = [2.2, 1.8, None, 0.02, 0.01, 'cosmo']
data.parameters['omega_cdm'] = [0.14, -1, -1, 0.002, 1, 'cosmo']
data.parameters['H0'] = [7.2, 5, 9, 0.05, 10, 'cosmo']
data.parameters['ln10^{10}A_s'] = [3.0, None, None, 0, 1, 'cosmo']
data.parameters['M_tot'] = [60, None, None, 0, 1e-3, 'cosmo']
data.parameters['gain'] = [11, 0, 90, 0.3, 0.1, 'nuisance']
data.parameters['Omega_m'] = [0, None, None, 0, 0.1, 'derived']
data.parameters['product'] = [0, None, None, 0, 1, 'derived_lkl']
data.cosmo_arguments['N_ur'] = 2.0328
data.cosmo_arguments['N_ncdm'] = 1
data.cosmo_arguments['deg_ncdm'] = 1
mine.target = 0.8
"""
CENTRE = np.array([0.022, 0.14, 72, 1.1])


def class_folder(folder):
    """What MontePython needs of a CLASS folder, with the installed `classy` as its build."""
    shutil.copytree(installed_class(), folder / "build" / "lib.here" / "classy")
    for part in ("python/build", "main", "include"):
        (folder / part).mkdir(parents=True)
    (folder / "main" / "class.c").touch()
    (folder / "include" / "common.h").write_text('#define _VERSION_ "v3.3.0"\n')
    os.utime(folder / "include" / "common.h", (0, 0))  # Older than the build.
    return folder
