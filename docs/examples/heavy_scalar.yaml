# The quark-meson model with a mean field of your own: a heavy scalar s that shifts the mesons' mass.
title: Quark-meson model with a heavy scalar
equation:
  name: quark_meson
  temperature: 0.15
  potential: (m2 + g*s)*phi^2/2 + lam*phi^4/24 + M^2*s^2/2
  parameters: {s: 0, g: 0.1, M: 1}
stationary:
  by: [s]
