# @package _global_
# The expected norm of a field under the stochastic heat equation, from time 0 to 1.
defaults:
  - override /features: fourier
  - override /sampler: iid_gaussian
  - override /kernel: quadratic

equation:
  _target_: kolmogorov.Kolmogorov
  noise: 0.5

features:
  p_max: 4

flow:
  kappa_uv: 0.0 # where the flow starts
  kappa_ir: 1.0 # where it ends
