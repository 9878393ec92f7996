# smooth, with any exponent regulator.alpha
_target_: frgrun.regulators.Exponential
alpha: 1.0
strength: 1.0
