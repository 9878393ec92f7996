# The quark-meson model at mu = 0, in GeV, with a second scalar that couples to the mesons.
title: Quark-meson model with a second scalar
units: {kappa: GeV}
equation:
  name: wetterich_two_fields
  n_components: [4, 1]
  temperature: 0.12
  potential: 0.63*phi1^2/2 + 12*phi1^4/24 + 0.1*phi2^2/2 + phi2^4 + g*phi1^2*phi2^2
  rate: loop - 2*kappa^4/pi^2 * tanh(E/(2*T))/E
  parameters:
    g: 0.2
    E: sqrt(kappa^2 + 3.2^2*phi1^2)
    T: ${equation.temperature}
  sources: [[0.00175, 0.001]]
flow:
  kappa_ir: 0.04
