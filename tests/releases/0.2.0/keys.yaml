# The choices that 0.2.0 brought, each with the keys that `--cfg job` showed for its piece.
equation=fixed_point: [dim, n_components, truncation, optimise]
equation=potential_flow: [rate, m2, lam, potential, parameters, sources]
equation=quark_meson: [temperature, mu, yukawa, m2, lam, potential, parameters, sources]
equation=wetterich_infinite: [m2, lam, potential, parameters, dim, n_components, temperature, lattice, sources]
kernel=chebyshev: [decay]
kernel=cluster: [mean, nugget, reach, degree, length]
equation=polchinski_gaussian sampler=responses: [n, offset, amplitude]
solver=newton: [rtol, atol, max_steps]
