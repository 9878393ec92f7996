# the paper's lattice scheme, for kernel=spectral_cos
_target_: frgrun.solvers.PredictorProjector
rtol: 1.0e-9
atol: 1.0e-10
max_steps: 200000
gamma: 1.0e-6
theta_uv: -8.0
iterations: 6
