# Later entries win: an equation sets its defaults over the groups, and presets over both.
defaults:
  - _self_
  - features: lattice
  - regulator: litim
  - sampler: constant_grid
  - solver: lsoda
  - kernel: matern
  - equation: wetterich_lattice
  - optional preset/kernel: ${equation}-${kernel}
  - optional preset/sampler: ${equation}-${sampler}
  - optional preset/solver: ${kernel}-${solver}
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

flow:
  kappa_uv: 10.0
  kappa_nominal: null # where the stored scales are spaced from, if not from kappa_uv
  kappa_ir: 1.0e-10
  n_scales: 101
  spacing: linear # or log; or asinh: logarithmic at large kappa, linear at small

# What tables and figures call the model. With null, they name its equation.
title: null
# The unit of a result or an axis, by its name, as in units.kappa=MeV. It labels, and converts nothing.
units: {}

# The test ensemble, as a sampler's entries. With null, the sampler holds out fields of its own kind.
test: null

# A run warns if its estimate of a relative error is above these. With null, the equation chooses.
tolerance:
  values: null
  magnetization: null
  susceptibility: null
  response: null
  gamma2: null
  gamma4: null
  gamma6: null
  nu: null
  eta: null
  omega: null
  truncation: null

# The derivatives of the observables by a real key, such as equation.m2, up to this order (1 to 4).
derivative:
  by: null
  order: 1

# Move up to four real keys, from their values, to where the pressure is stationary.
stationary:
  by: []
  also_from: [] # further starts, each with a value for every key

# The keys that are T and mu, for the equation of state of any model that has a pressure.
thermodynamics:
  temperature: null
  mu: null

# Retarded two-point functions at these frequencies, or at n from 0 to the highest, each plus i epsilon.
two_point:
  frequencies: null
  max_frequency: null
  n: null # 200
  epsilon: null # half their spacing; for a list, a thousandth of the highest

# Estimate the error of LPA or BMW itself: true, false, or auto for when no exact reference shows it.
estimate_truncation: auto

# A list out of exact, lpa, transfer_matrix and monte_carlo. With null: the exact one, and LPA.
references: null
monte_carlo_sweeps: null
seed: 0
plots: true
overwrite: false

hydra:
  output_subdir: null
  job:
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${frgrun.tag:}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${frgrun.tag:}
