# @package _global_
# the quark-meson model at a temperature and density, in GeV (LPA)
defaults:
  - override /features: lattice
  - override /regulator: litim
  - override /sampler: constant_grid
  - override /kernel: matern

equation:
  _target_: frgrun.equations.QuarkMeson
  temperature: 0.0
  mu: 0.0
  yukawa: 3.2
  m2: 0.630436
  lam: 12.0
  potential: m2*phi**2/2 + lam*phi**4/24
  parameters: {}
  sources: [0.00175] # 0 for the chiral limit

features:
  n_sites: 1
  dim: 1

flow:
  kappa_uv: 1.0
  kappa_ir: 0.04
  n_scales: 25

solver:
  rtol: 1.0e-11
  atol: 1.0e-11
  max_steps: 40000
