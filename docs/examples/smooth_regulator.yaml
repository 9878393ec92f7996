# One real field in three dimensions, with the exponential regulator and its momentum integral.
title: Ising model with the exponential regulator
equation:
  name: potential_flow
  rate: integral(q^2 * r_dot / (q^2 + r + d2U), q, 0, inf) / (4*pi^2)
  sources: 0.01
  parameters:
    y: q^2/k^2
    r: q^2 / (exp(y) - 1)
    r_dot: 2*r^2*exp(y)/k^3
