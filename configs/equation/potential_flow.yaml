# @package _global_
# your own model as formulas: a potential, with any couplings and functions
# Mass dimensions: m2 2, lam 1, sources 2.5; magnetization 0.5, susceptibility -2, mass_radial 1,
#   pressure 3. Those are for the default rate.
defaults:
  - override /features: lattice
  - override /regulator: litim
  - override /sampler: constant_grid
  - override /kernel: matern

equation:
  _target_: frgrun.equations.PotentialFlow
  time: kappa # or log: every rate is then by t = ln kappa
  rate: kappa**4 / (6*pi**2) / (kappa**2 + d2U) # of U
  couplings: {} # numbers that flow, as in  Z: {start: 1, rate: ...}
  functions: {} # functions of phi that flow, likewise
  observables: {} # formulas, taken at the last scale and the minimum
  conditions: {} # parameters that a fixed point must find, as in  eta: at_origin(z) - 1
  two_point: {} # functions of the complex omega, as in  x: {start: d2U - omega^2, rate: ...}
  m2: -0.3
  lam: 3.0
  potential: m2*phi**2/2 + lam*phi**4/24
  parameters: {} # numbers, or formulas
  sources: null # 7, from 1e-3 to 1

features: # a field is one number, so these have no effect
  n_sites: 1
  dim: 1

flow:
  kappa_uv: 1.0
  kappa_ir: 0.0
  n_scales: 21
  spacing: asinh

solver:
  rtol: 1.0e-11
  atol: 1.0e-11
  max_steps: 40000
