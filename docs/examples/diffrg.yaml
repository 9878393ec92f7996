# The quark-meson model as in the DiFfRG runs of Shi Yin's repository Critical-region. In GeV.
title: Quark-meson model, as in DiFfRG
equation:
  name: quark_meson
  temperature: 0.15
  m2: 0.105
  lam: 60
  yukawa: 3.3
  sources: 0.00179
regulator:
  name: formula
  shape: exp(-(y + y^2/2 + y^3/3 + y^4/4 + y^5/5 + y^6/6 + y^7/7 + y^8/8))
flow:
  kappa_uv: 0.65
  kappa_ir: 0.011905165 # 0.65 exp(-4)
