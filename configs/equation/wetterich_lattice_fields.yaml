# @package _global_
# lattice phi^4 on non-constant fields, with no ansatz
defaults:
  - override /features: lattice
  - override /regulator: mass
  - override /sampler: random_lattice
  - override /solver: least_squares
  - override /kernel: patch

equation:
  _target_: frgrun.equations.WetterichLatticeFields
  m2: -0.5
  lam: 1.0
  potential: m2*phi**2/2 + lam*phi**4/24
  parameters: {}
  n_sites: 32
  dim: 1
  n_components: 1

flow:
  kappa_uv: null # 1000, or as much higher as the potential needs
  n_scales: 51
  spacing: asinh

solver:
  rtol: 1.0e-7
  atol: 1.5e-4
  max_steps: 1000
