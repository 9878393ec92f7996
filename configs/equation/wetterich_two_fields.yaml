# @package _global_
# O(N) x O(M): a potential of two fields, in 0 to 4 dimensions
# Mass dimensions: r1 2, r2 2, lam1 1, lam2 1, lam12 1, sources 2.5; magnetization 0.5,
#   susceptibility -2, mass_light 1, mass_heavy 1, mass_goldstone1 1, pressure 3. Those are at the
#   default dim.
defaults:
  - override /features: lattice
  - override /regulator: litim
  - override /sampler: constant_grid
  - override /kernel: matern
  - override /solver: bdf

equation:
  _target_: frgrun.equations.WetterichTwoFields
  n_components: [2, 1]
  dim: 3
  temperature: null # with one, a direction of time is added to the dim of space
  potential: r1*phi1**2/2 + r2*phi2**2/2 + lam1*phi1**4/24 + lam2*phi2**4/24 + lam12*phi1**2*phi2**2/4
  parameters: # numbers, or formulas
    r1: -0.2
    r2: -0.15
    lam1: 3.0
    lam2: 3.0
    lam12: 0.4
  sources: [[0.01, 0.01]] # pairs
  rate: loop # dU/dkappa, where loop is that of the bosons

features: # a field is two numbers, so these have no effect
  n_sites: 1
  dim: 1

flow:
  kappa_uv: null # the cutoff, 1; in zero dimensions, as high as the potential needs
  kappa_ir: ${frgrun.if:${equation.dim},0,0.0,0.03}
  n_scales: 15
  spacing: asinh

solver:
  rtol: 1.0e-13 # U's constant means nothing, so only atol should count
  atol: 1.0e-11
  max_steps: 5000
