# kappa^2 times your regulator.shape, a formula in y = eigenvalue / kappa^2
_target_: frgrun.regulators.Formula
shape: exp(-y)
strength: 1.0
