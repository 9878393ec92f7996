kernel: matern
equation:
  n_sites: 4
  m2: 0.5
  sources: [0.1]
references: []
plots: false
