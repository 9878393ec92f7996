# @package _global_
# the zero-dimensional O(N) model
# Mass dimensions: m2 2, lam 4, sources 1; magnetization -1, susceptibility -2, gamma2 2,
#   gamma4 4, gamma6 6.
defaults:
  - override /features: lattice
  - override /regulator: mass
  - override /sampler: constant_grid
  - override /kernel: matern

equation:
  _target_: frgrun.equations.WetterichZeroDim
  case: null # I, II, III or IV; else the potential, which by default is case II
  m2: -1.0
  lam: 1.0
  potential: m2*phi**2/2 + lam*phi**4/24
  parameters: {} # numbers, or formulas
  n_components: 1
  sources: null # none; with some, m and chi join the vertices

features: # a field is one number, so these have no effect
  n_sites: 1

flow:
  kappa_uv: null # 1e6, or as much higher as the potential needs
  kappa_ir: 0.0
  spacing: asinh

solver:
  rtol: 1.0e-12
  atol: 1.0e-11
