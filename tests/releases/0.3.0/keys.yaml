# The choices that 0.3.0 brought, each with the keys that `--cfg job` showed for its piece.
equation=potential_model: []
equation=wetterich_two_fields: [n_components, dim, temperature, potential, parameters, sources, rate]
regulator=formula: [shape, strength]
solver=bdf: [rtol, atol, max_steps]
