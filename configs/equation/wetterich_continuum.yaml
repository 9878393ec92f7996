# @package _global_
# phi^4 on [0, 1], on non-constant fields
# Mass dimensions: none, since the interval has the length 1.
defaults:
  - override /features: fourier
  - override /regulator: litim
  - override /sampler: correlated_gaussian
  - override /kernel: local_additive

equation:
  _target_: frgrun.equations.WetterichContinuum
  m2: -1.5
  lam: 1.0
  potential: m2*phi**2/2 + lam*phi**4/24
  parameters: {} # numbers, or formulas

flow:
  kappa_ir: 2.0

test:
  _target_: frgrun.samplers.ConstantGrid
  n: 41
  window: 4.0
  signed: false

solver:
  rtol: 1.0e-7
  atol: 1.0e-6
  max_steps: 1000
