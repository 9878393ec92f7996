# LSODA with the exact Jacobian
_target_: frgrun.solvers.Lsoda
rtol: 1.0e-9
atol: 1.0e-10
max_steps: 200000
