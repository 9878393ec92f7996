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
  - override hydra/job_logging: none

flow:
  kappa_uv: 10.0
  kappa_ir: 1.0e-10
  n_scales: 101
  spacing: linear # or asinh: logarithmic at large kappa, linear at small

# The test ensemble, as a sampler's entries. With null, the sampler holds out fields of its own kind.
test: null

# A run warns if its estimate of a relative error is above these. With null, the equation chooses.
tolerance:
  values: null
  magnetization: null
  susceptibility: null
  gamma2: null
  gamma4: null
  gamma6: null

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
