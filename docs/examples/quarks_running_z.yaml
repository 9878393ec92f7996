# The class in quarks_running_z.py, which lies beside this file.
title: Quark-meson model with a running Z
units: {kappa: GeV, phi: GeV, source: GeV³, magnetization: GeV, pressure: GeV⁴, f_pi: GeV, m_pi: GeV}
equation:
  name: potential_model
  _target_: quarks_running_z.QuarksRunningZ
  sources: 0.00175
flow:
  kappa_ir: 0.04
