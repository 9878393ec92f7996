# implicit Runge-Kutta, as a second opinion
_target_: frgrun.solvers.Radau
rtol: 1.0e-9
atol: 1.0e-10
max_steps: 200000
