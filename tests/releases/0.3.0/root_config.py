"""A copy of this release's root config, in the user's folder, serves its key `derivative`."""

import frgrun

WORDS = "equation=wetterich_zero_dim equation.sources=0.3 derivative.by=equation.sources"
found = frgrun.run(*WORDS.split(), "plots=false", config_dir="root")
slope, chi = found.metrics["derivatives"]["magnetization"][0], found["observables/susceptibility"]
assert abs(slope[0] / chi[0] - 1) < 1e-4
