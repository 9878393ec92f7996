# @package _global_
# This kernel only approximates the solution, so round-off tolerances would be wasted.
solver:
  rtol: 1.0e-6
  atol: 1.0e-6
  max_steps: 3000
