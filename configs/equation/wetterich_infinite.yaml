# @package _global_
# O(N) in infinite volume, at any temperature
# Mass dimensions: m2 2, lam 1, sources 2.5; magnetization 0.5, susceptibility -2, mass_radial 1,
#   pressure 3. Those are at the default dim.
defaults:
  - override /features: lattice
  - override /regulator: litim
  - override /sampler: constant_grid
  - override /kernel: matern

equation:
  _target_: frgrun.equations.WetterichInfinite
  m2: -0.3
  lam: 3.0
  potential: m2*phi**2/2 + lam*phi**4/24
  parameters: {} # numbers, or formulas
  dim: 3
  n_components: 1
  temperature: null # with one, a direction of time is added to the dim of space
  lattice: false
  truncation: lpa # or lpa_prime, with a running Z; or de2, the second order
  sources: null # 7, from 1e-4 to 0.1

features: # a field is one number, so these have no effect
  n_sites: 1
  dim: 1

flow:
  kappa_uv: null # the cutoff, 1; on the lattice, as high as the potential needs
  kappa_ir: 0.0
  n_scales: 21
  spacing: asinh

solver:
  rtol: 1.0e-11
  atol: 1.0e-11
  max_steps: 40000
