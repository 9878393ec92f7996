_target_: rational_quadratic.RationalQuadratic
length: 2.0
alpha: 2.0
nugget: 1.0e-8
