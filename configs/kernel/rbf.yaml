# squared exponential
_target_: frgrun.kernels.Rbf
mean: null
nugget: null
length: null
rank: 250
