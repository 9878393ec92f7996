equation:
  name: potential_flow
  time: log
  potential: 0.01*phi^2 - 0.002*phi^4 + 0.0001*phi^6
  rate: -d*U + (d - 2)*phi*dU/2 + 1/(1 + d2U)
  observables:
    curvature_at_0: at_origin(d2U)
  parameters:
    d: 2.8
solver: newton
plots: false
