# The field obeys d phi = (lap(phi) - V') dt + sqrt(2 noise) dW, in a double well. exp(-F) is the
# mean of exp(-start) after that time, so F is the least cost of steering the field to the target.
title: Steering the Allen-Cahn equation
equation:
  name: functional_flow
  start: penalty*sum((phi - target)^2)/2
  rate: sum((lap(phi) - dV)*dF + noise*(d2F - dF^2))
  duration: 1
  parameters:
    dV: phi^3 - phi
    noise: 0.5
    target: 1
    penalty: 1
