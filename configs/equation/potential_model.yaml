# @package _global_
# your own model as a subclass of frgrun.PotentialModel, named by equation._target_
defaults:
  - override /features: lattice
  - override /regulator: litim
  - override /sampler: constant_grid
  - override /kernel: matern

equation:
  _target_: ??? # as in my_module.MyModel, whose fields are the further keys

features: # a field is one number, so these have no effect
  n_sites: 1
  dim: 1

flow:
  kappa_uv: 1.0
  kappa_ir: 0.0
  n_scales: 21
  spacing: asinh

solver:
  rtol: 1.0e-11
  atol: 1.0e-11
  max_steps: 40000
