# max(kappa^2 - eigenvalue, 0)
_target_: frgrun.regulators.Litim
strength: 1.0
