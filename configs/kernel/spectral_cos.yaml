# @package _global_
# the paper's cosine series for the lattice potential
defaults:
  - override /solver: predictor_projector

kernel:
  _target_: frgrun.kernels.SpectralCos
  mean: null
  nugget: 1.0e-11
  variance: 1.0
  eta: 0.98
  beta: 2.0
  q_max: 1024
  coupling_variance: 1.0e-2
