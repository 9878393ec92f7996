# A free, charged, relativistic Bose gas in 3+1 dimensions. Its vacuum's energy is left out.
title: Free Bose gas
equation:
  name: potential_flow
  rate: kappa^4/(6*pi^2) * (1/expm1((E - mu)/T) + 1/expm1((E + mu)/T)) / E
  potential: m2*phi^2/2
  m2: 0.01
  sources: 0.001
  parameters: {T: 0.05, mu: 0.03, E: sqrt(kappa^2 + d2U)}
thermodynamics: {temperature: T, mu: mu}
