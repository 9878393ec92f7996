# @package _global_
# the Wilson-Fisher point of O(N), and its critical exponents
# Mass dimensions: none, since everything is in units of kappa.
defaults:
  - override /features: lattice
  - override /regulator: litim
  - override /sampler: constant_grid
  - override /kernel: chebyshev
  - override /solver: newton

_choices_: # The fourth order needs a smooth regulator.
  regulator: ${frgrun.if:${oc.select:equation.truncation,null},de4,exponential,litim}

equation:
  _target_: frgrun.equations.FixedPoint
  dim: 3
  n_components: 1
  truncation: lpa # or lpa_prime; or de2 or de4, which have error bars
  optimise: false # quote each exponent where it is stationary in regulator.strength
  amplitudes: false # add g4, r6, r8, the equation of state and, for N = 1, chi_ratio and R_chi

features: # a field is one number, so these have no effect
  n_sites: 1
  dim: 1

