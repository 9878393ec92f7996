# @package _global_
# The paper's decay, with a scale at which the fields cover [0, 4] and little more.
sampler:
  scale: 1.7
  decay: 1.5
  shift: 1.0
  nonconstant: 0.6
