# patches of kernel.width sites, for non-constant lattice fields
_target_: frgrun.kernels.Patch
mean: null
nugget: 1.0e-4
width: 3
length: null
rank: 200
