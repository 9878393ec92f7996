# @package _global_
defaults:
  - override /features: fourier
  - override /sampler: iid_gaussian
  - override /kernel: quadratic

equation:
  _target_: awkward.Growth

features:
  p_max: 1

sampler:
  n: 30

flow:
  kappa_uv: 0.0
  kappa_ir: 1.0
  n_scales: 3
