# The ground state of H = sum(p^2/2 + grad2(phi)/2 + V) on a ring. Its wave functional is exp(-F),
# reached in imaginary time, and growth_rate is its energy per site.
title: Vacuum of lattice phi^4
equation:
  name: functional_flow
  start: 0
  rate: sum(d2F - dF^2)/2 + sum(grad2(phi)/2 + V)
  duration: 10
  parameters:
    V: m2*phi^2/2 + lam*phi^4/24
    m2: -0.5
    lam: 6
