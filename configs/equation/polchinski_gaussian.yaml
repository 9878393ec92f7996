# @package _global_
# the Wilson-Polchinski flow of the free field
# Mass dimensions: none, since the interval has the length 1.
defaults:
  - override /features: hartley
  - override /regulator: litim
  - override /sampler: correlated_gaussian
  - override /kernel: quadratic

equation:
  _target_: frgrun.equations.PolchinskiGaussian
  m2: 1.0

test:
  _target_: frgrun.samplers.IidGaussian
  n: 200

solver:
  rtol: 3.0e-14
  atol: 1.0e-15
  max_steps: 20000
