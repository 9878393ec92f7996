# kappa^2 for every mode
_target_: frgrun.regulators.Mass
strength: 1.0
