# backward differences, which take the sparse Jacobian of two fields
_target_: frgrun.solvers.Bdf
rtol: 1.0e-9
atol: 1.0e-10
max_steps: 200000
