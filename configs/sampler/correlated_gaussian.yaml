# Gaussian modes with a random covariance
_target_: frgrun.samplers.CorrelatedGaussian
n: 1000
scale: 1.0
decay: 1.0
shift: 0.0
nonconstant: 1.0
