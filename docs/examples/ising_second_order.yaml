# The Ising fixed point at second order in derivatives, with all momenta of the vertices kept.
# All is in units of k, and y is the squared momentum. r1, G1 and so on are derivatives by y.
title: Ising fixed point at second order
equation:
  name: potential_flow
  time: log
  potential: -0.4*rho + 0.15*rho^2 # the guess, for d = 3
  rate: -d*U + scaling*phi*dU + integral(q^(d - 1)*r_dot*G, q, 0, inf)/2
  functions:
    z:
      start: 1 + 0.03*rho
      rate: eta*z + scaling*phi*dz + integral(q^(d - 1)*r_dot*G^2*(bubble - d2z/2), q, 0, inf)
  conditions:
    eta: at_origin(z) - 1
  parameters:
    d: 3
    eta: 0.04 # its guess
    strength: 2
    scaling: (d - 2 + eta)/2
    y: q^2
    n: 1/expm1(y)
    r: strength*y*n
    r1: strength*n*(1 - y*(1 + n))
    r2: strength*n*(1 + n)*(y*(1 + 2*n) - 2)
    r_dot: (2 - eta)*r - 2*y*r1
    G: 1/(z*y + r + d2U)
    G1: -(z + r1)*G^2
    G2: 2*(z + r1)^2*G^3 - r2*G^2
    vertex: d3U + dz*y
    bubble: vertex^2*(G1 + 2*y*G2/d) + 2*vertex*dz*(G + 2*y*G1/d) + dz^2*y*G/d
solver: newton
