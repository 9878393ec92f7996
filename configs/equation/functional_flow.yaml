# @package _global_
# your own functional PDE as formulas, on a ring or a square lattice
# Mass dimensions: none, since the lattice spacing is 1.
defaults:
  - override /features: lattice
  - override /sampler: visited
  - override /kernel: cluster

equation:
  _target_: frgrun.equations.FunctionalFlow
  n_sites: ${frgrun.if:${oc.select:equation.dim,1},2,6,32} # 32, or 6 in two dimensions
  dim: 1
  start: sum(grad2(phi)/2 + m2*phi^2/2 + lam*phi^4/24) # F at time 0
  rate: sum(d2F - dF^2)/2 # dF/dtime
  duration: 1.0
  parameters: {m2: 0.2, lam: 1.0} # numbers, or formulas

flow: # kappa is the time
  kappa_uv: 0.0
  kappa_ir: ${equation.duration}
  n_scales: 21

solver:
  rtol: 1.0e-7
  atol: 1.0e-6
  max_steps: 3000

tolerance:
  gradients: null
  growth_rate: null
