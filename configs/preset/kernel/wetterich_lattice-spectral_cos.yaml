# @package _global_
# The paper's grid and scales, and the accuracy that they reach.
sampler:
  n: 800
  preferred_window: 5.0

flow:
  kappa_uv: 100.0
  n_scales: 1001

solver:
  rtol: 1.0e-9
  atol: 1.0e-8

tolerance:
  magnetization: 2.0e-2
  susceptibility: 5.0e-2
