# Flat ΛCDM through CLASS, against the data in distances.py. tutorial.ipynb starts from here.
#   client-ray run examples/tutorial.yaml
theory:
  classy:
    extra_args: {N_ur: 2.0328, N_ncdm: 1, m_ncdm: 0.06}

likelihood:
  distances.BAO: {python_path: .}
  distances.AcousticScale: {python_path: .}

params:
  H0: {prior: {min: 50, max: 100}, ref: {dist: norm, loc: 68, scale: 2}, latex: H_0}
  omega_cdm:
    prior: {min: 0.03, max: 0.3}
    ref: {dist: norm, loc: 0.12, scale: 0.005}
    latex: '\Omega_\mathrm{c} h^2'
  # From nucleosynthesis (arXiv:2401.15054).
  omega_b: {prior: {dist: norm, loc: 0.02218, scale: 0.00055}, latex: '\Omega_\mathrm{b} h^2'}
  Omega_m: {latex: '\Omega_\mathrm{m}'}
  rdrag: {latex: 'r_\mathrm{d}'}
  theta_s_100: {latex: '100\theta_\mathrm{s}'}
