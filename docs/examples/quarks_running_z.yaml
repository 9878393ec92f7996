# The class in quarks_running_z.py, which lies beside this file.
equation:
  name: potential_model
  _target_: quarks_running_z.QuarksRunningZ
  sources: 0.00175
flow:
  kappa_ir: 0.04
