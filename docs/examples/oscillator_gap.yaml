# The anharmonic oscillator with a source, with a mass as the regulator, and its two-point function.
title: Anharmonic oscillator
equation:
  name: potential_flow
  rate: kappa / (2*E)
  m2: 1
  lam: 6
  sources: 2
  parameters: {E: sqrt(kappa^2 + d2U), D: 4*E^2 - omega^2}
  two_point:
    x:
      start: at_last(d2U) - omega^2
      rate: kappa * d3U^2 * (1/(2*E^3*D) + 4/(E*D^2) - 3/(8*E^5))
flow: {kappa_uv: 1e4}
two_point: {max_frequency: 6}
