"""The parameters of the built-in problems.

Values and widths are those of the Planck 2018 TT,TE,EE input that comes with MontePython
(Brinckmann and Lesgourgues, arXiv:1804.07261).
"""

from client_ray.space.parameters import Parameter

_ROWS = [
    # name, label, value, width, lower bound, upper bound
    ("omega_b", r"\Omega_\mathrm{b} h^2", 0.022377, 0.00015, 0.005, 0.1),
    ("omega_cdm", r"\Omega_\mathrm{c} h^2", 0.1201, 0.0013, 0.001, 0.99),
    ("theta_s_100", r"100\theta_\mathrm{s}", 1.0411, 0.0003, 0.5, 10),
    ("logA", r"\ln(10^{10} A_\mathrm{s})", 3.0447, 0.015, 1.61, 3.91),
    ("n_s", r"n_\mathrm{s}", 0.9659, 0.0042, 0.8, 1.2),
    ("tau_reio", r"\tau_\mathrm{reio}", 0.0543, 0.008, 0.01, 0.8),
    ("A_cib_217", "", 47.2, 6.3, 0, 200),
    ("xi_sz_cib", "", 0.42, 0.33, 0, 1),
    ("A_sz", "", 7.23, 1.5, 0, 10),
    ("ps_A_100_100", "", 251, 29, 0, 400),
    ("ps_A_143_143", "", 47.4, 9.9, 0, 400),
    ("ps_A_143_217", "", 47.3, 11, 0, 400),
    ("ps_A_217_217", "", 119.8, 10, 0, 400),
    ("ksz_norm", "", 0.01, 2.7, 0, 10),
    ("gal545_A_100", "", 8.86, 1.9, 0, 50),
    ("gal545_A_143", "", 11.1, 1.9, 0, 50),
    ("gal545_A_143_217", "", 19.8, 3.9, 0, 100),
    ("gal545_A_217", "", 95.1, 7, 0, 400),
    ("galf_TE_A_100", "", 0.114, 0.039, 0, 10),
    ("galf_TE_A_100_143", "", 0.134, 0.03, 0, 10),
    ("galf_TE_A_100_217", "", 0.482, 0.086, 0, 10),
    ("galf_TE_A_143", "", 0.224, 0.055, 0, 10),
    ("galf_TE_A_143_217", "", 0.664, 0.082, 0, 10),
    ("galf_TE_A_217", "", 2.08, 0.27, 0, 10),
    ("calib_100T", "", 0.99969, 0.00061, 0, 3),
    ("calib_217T", "", 0.99816, 0.00064, 0, 3),
    ("A_planck", "", 1.00061, 0.0025, 0.9, 1.1),
]
_FIELDS = ("name", "label", "centre", "width", "lower", "upper")

PLANCK = [Parameter.model_validate(dict(zip(_FIELDS, row, strict=True))) for row in _ROWS]
MONTEPYTHON_NAMES = {"100*theta_s": "theta_s_100", "ln10^{10}A_s": "logA"}
