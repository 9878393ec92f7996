# @package _global_
# the functional on non-constant lattice fields, as a sum of terms on nearby sites
# Mass dimensions: none, since the lattice spacing is 1.
defaults:
  - override /features: lattice
  - override /regulator: mass
  # frgrun/config/loader.py makes the same choice, for the presets.
  - override /sampler: ${frgrun.if:${kernel},cluster,responses,random_lattice}
  - override /solver: least_squares
  - override /kernel: patch

equation:
  _target_: frgrun.equations.WetterichLatticeFields
  m2: -0.5
  lam: 1.0
  potential: m2*phi**2/2 + lam*phi**4/24
  parameters: {} # numbers, or formulas
  n_sites: ${frgrun.if:${oc.select:equation.dim,1},2,6,32} # 32, or 6 in two dimensions
  dim: 1
  n_components: 1
  sources: null # those of the paper's 18 that the fields cover
  step: null # the height of the step in the source; from the potential

flow:
  kappa_uv: null # 1000, or as much higher as the potential needs
  n_scales: 51
  spacing: asinh

solver:
  rtol: 1.0e-7
  atol: 1.5e-4
  max_steps: 1000
