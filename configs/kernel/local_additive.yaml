# the paper's polynomial plus RBF in phi^2, for the continuum
_target_: frgrun.kernels.LocalAdditive
mean: null
nugget: 1.0e-4
sigma: 10.0
rank: 250
