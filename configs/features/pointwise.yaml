# samples on a uniform grid on [0, 1]
_target_: frgrun.features.Pointwise
p_max: 20
n_points: null # 2 p_max + 1
