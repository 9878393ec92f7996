# The O(N) model in three dimensions, with a wave-function renormalization Z that flows beside U.
# The regulator is Z max(k^2 - q^2, 0), and the cutoff is 1.
title: O(N) model with a running Z
equation:
  name: potential_flow
  m2: -0.2
  lam: 3
  sources: 0.001
  rate: c*k^4 * Z*(1 - eta/5) * (G_radial + (N - 1)*G_goldstone)
  couplings:
    Z: {start: 1, rate: -eta*Z/k}
  observables:
    eta: 2*c*Z*k^5 * (phi*d2U_drho2 * G_radial*G_goldstone)^2
    pole_mass: sqrt(d2U/Z)
  parameters:
    N: 4
    c: 1/(6*pi^2)
    G_radial: 1/(Z*k^2 + d2U)
    G_goldstone: 1/(Z*k^2 + dU_drho)
flow:
  kappa_ir: 0.02
