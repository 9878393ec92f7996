# Newton's method, for fixed points
_target_: frgrun.solvers.Newton
rtol: 1.0e-11
atol: 1.0e-14
max_steps: 20
follow_from: {} # the parameters at which your guess holds, as in  d: 3
