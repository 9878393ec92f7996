# @package _global_
# lattice phi^4 with a momentum-resolved Hessian
# Mass dimensions: none, since the lattice spacing is 1.
defaults:
  - override /features: lattice
  - override /regulator: litim
  - override /sampler: constant_grid
  - override /kernel: matern

equation:
  _target_: frgrun.equations.WetterichLatticeBmw
  m2: -1.5
  lam: 1.0
  potential: m2*phi**2/2 + lam*phi**4/24
  parameters: {} # numbers, or formulas
  n_sites: 32
  dim: 1
  n_components: 1
  sources: null # 18, from 1e-4 to 10^0.4

flow:
  kappa_uv: null # 100, or as much higher as the potential needs

solver:
  rtol: 1.0e-9
  atol: 1.0e-8
  max_steps: 20000
