# real Fourier coefficients on [0, 1]
_target_: frgrun.features.Fourier
p_max: 20
