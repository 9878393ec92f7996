# @package _global_
# the quark-meson model at a temperature and density, in GeV (LPA)
# Mass dimensions: temperature 1, mu 1, m2 2, sources 3; magnetization 1, susceptibility -2,
#   mass_radial 1, mass_goldstone 1, mass_fermion 1, pressure 4.
defaults:
  - override /features: lattice
  - override /regulator: litim
  - override /sampler: constant_grid
  - override /kernel: matern

equation:
  _target_: frgrun.equations.QuarkMeson
  temperature: 0.0
  mu: 0.0
  thermodynamics: false # true adds the equation of state and the cumulants
  yukawa: 3.2
  m2: 0.630436
  lam: 12.0
  potential: m2*phi**2/2 + lam*phi**4/24
  parameters: {} # numbers, or formulas
  sources: [0.00175] # 0 for the chiral limit
  rate: mesons + quarks # of U; you may add terms
  polyakov: false # true adds the Polyakov loop
  glue: >- # the gluons' free energy; T0 is 0.208, or one of the parameters
    T^4 * (-(6.75 - 1.95*(T0/T) + 2.625*(T0/T)^2 - 7.44*(T0/T)^3) * L*Lbar/2
    - 0.75*(L^3 + Lbar^3)/6 + 7.5*(L*Lbar)^2/4)
  vector_coupling: 0.0 # G: the quarks feel mu - G n
  # With null, frgrun finds these mean fields. A number holds one.
  polyakov_loop: null
  polyakov_conjugate: null
  vector_field: null

features: # a field is one number, so these have no effect
  n_sites: 1
  dim: 1

flow:
  kappa_uv: 1.0
  kappa_ir: 0.04
  n_scales: 25

solver:
  rtol: 1.0e-11
  atol: 1.0e-11
  max_steps: 40000
