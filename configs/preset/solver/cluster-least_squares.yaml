# @package _global_
# Steps that are as accurate as this kernel. Its prior already damps the weights.
solver:
  step: 0.12
  damping: 1.0e-5
