# one parabola per mode, for the Gaussian flows
_target_: frgrun.kernels.Quadratic
mean: null
nugget: 1.0e-12
