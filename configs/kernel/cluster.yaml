# pairs and triples of nearby sites, for non-constant fields on a ring or a square lattice
_target_: frgrun.kernels.Cluster
mean: null
nugget: 1.0e-6
reach: null # the distance of the farthest pair: 8, or 5 in two dimensions
degree: null # of a bond's terms: 16, or 14 in two dimensions
length: null # the field's scale; from the collocation fields
