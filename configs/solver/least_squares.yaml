# LSODA, then residual-minimising steps in deep wells of non-constant fields
_target_: frgrun.solvers.LeastSquares
rtol: 1.0e-9
atol: 1.0e-10
max_steps: 200000
below: null # the scale of the switch; chosen from the potential
step: 0.28
damping: 2.0e-3
iterations: 8
