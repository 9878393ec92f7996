# coefficients of cos + sin on [0, 1]
_target_: frgrun.features.Hartley
p_max: 20
