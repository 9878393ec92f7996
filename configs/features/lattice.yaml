# site values on a periodic lattice
_target_: frgrun.features.Lattice
n_sites: ${oc.select:equation.n_sites,32}
dim: ${oc.select:equation.dim,1}
