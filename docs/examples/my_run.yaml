kernel: matern
equation:
  m2: -0.5
  n_sites: 8
  sources: geomspace(1e-3, 1, 7)
references: [transfer_matrix]
