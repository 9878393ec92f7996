# analytic functions on an interval, for fixed points
_target_: frgrun.kernels.Chebyshev
decay: 0.1
