# Two models by two data sets, in the format of Cobaya's grids. It needs CLASS, and no data files.
# The CMB is reduced to three numbers of Planck 2018 (arXiv:1807.06209).
#   client-ray run examples/grid.yaml
defaults:
  theory: {classy: {extra_args: {Omega_Lambda: 0, N_ur: 2.0328, N_ncdm: 1, m_ncdm: 0.06}}}
  params:
    H0: {prior: {min: 55, max: 85}, ref: [68, 1], latex: H_0}
    omega_b: {prior: {dist: norm, loc: 0.02237, scale: 0.00015}, latex: '\omega_b'}
    omega_cdm: {prior: {dist: norm, loc: 0.12, scale: 0.0012}, latex: '\omega_c'}
    w0_fld: -1
  likelihood:
    cmb:
      external: 'lambda _self: -((_self.provider.get_param("theta_s_100") - 1.0419) / 3e-4)**2 / 2'
      requires: [theta_s_100]
models:
  lcdm: {tags: []}
  w: {params: {w0_fld: {prior: {min: -2, max: -0.5}, ref: [-1, 0.05], latex: w}}}
datasets:
  cmb:
  cmb_ladder: {likelihood: {H0.riess2020: }}
groups:
  main: {models: [lcdm, w], datasets: [cmb, cmb_ladder]}
