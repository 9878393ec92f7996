# independent Gaussian modes
_target_: frgrun.samplers.IidGaussian
n: 1000
scale: 1.0
decay: 1.0
shift: 0.0
nonconstant: 1.0
