# One boson and one pair of fermions in zero dimensions, with the action V + H psi-bar psi.
# These flows are exact, so the results are moments of the weight H exp(source phi - V).
title: Yukawa model in zero dimensions
equation:
  name: potential_flow
  potential: -phi^2/2 + phi^4/12
  sources: 0.3
  rate: kappa/B - 1/F
  functions:
    H:
      start: 1 + phi^2/2
      rate: dH^2*(2*kappa/B + 1/F)/(B*F) - kappa*d2H/B^2
  parameters:
    B: kappa^2 + d2U
    F: kappa + H
flow:
  kappa_uv: 1e7
