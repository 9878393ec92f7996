# The chiral Ising (Gross-Neveu-Yukawa) fixed point in three dimensions, with n fermion components.
# All is in units of k. h2 is the square of the Yukawa coupling.
title: Chiral Ising fixed point
equation:
  name: potential_flow
  time: log
  potential: 0.3*phi^2 + 4*phi^4 # the guess, as is the start of h2
  rate: -3*U + (1 + eta_phi)*phi*dU/2
    + c*((1 - eta_phi/5)/(1 + d2U) - n*(1 - eta_psi/4)/(1 + h2*phi^2))
  couplings:
    h2:
      start: 2
      rate: (eta_phi + 2*eta_psi - 1)*h2 + 4*c*h2^2*b*(1 - eta_psi/4 + (1 - eta_phi/5)*b)
  observables:
    # eta_phi = c*n*h2*(5/2 - eta_psi) and eta_psi = 2*c*h2*b^2*(1 - eta_phi/4), solved for eta_phi
    eta_phi: c*n*h2*(5/2 - 2*c*h2*b^2) / (1 - n*(c*h2*b)^2/2)
    eta_psi: 2*c*h2*b^2*(1 - eta_phi/4)
  parameters:
    n: 8
    c: 1/(6*pi^2)
    b: 1/(1 + at_origin(d2U))
solver: newton
