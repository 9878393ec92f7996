# The Gross-Neveu model in 1+1 dimensions with N flavours, at the temperature T and chemical potential mu.
title: Gross-Neveu model in 1+1 dimensions
equation:
  name: potential_flow
  rate: kappa^2 / (2*pi) * (coth(Er/(2*T)) / (N*Er) - (tanh((E-mu)/(2*T)) + tanh((E+mu)/(2*T))) / E)
  potential: (arsinh(L) - L/sqrt(1 + L^2)) * phi^2 / (2*pi)
  parameters:
    N: 2
    T: 0.1
    mu: 0.1
    L: ${flow.kappa_uv}
    E: sqrt(kappa^2 + phi^2)
    Er: sqrt(kappa^2 + d2U)
flow:
  kappa_uv: 1e5
  kappa_ir: 1e-4
