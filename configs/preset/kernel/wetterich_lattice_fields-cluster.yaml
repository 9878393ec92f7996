# @package _global_
# An integrator that is as accurate as this kernel, and the errors at which its gain over LPA ends.
solver:
  rtol: 1.0e-8
  atol: 1.0e-5

tolerance:
  response: 1.0e-2
  magnetization: 0.1
  susceptibility: 0.1
