"""A copy of this release's root config, in the user's folder, serves each of its equations."""

import frgrun

RING = "equation.n_sites=4 equation.m2=0.5 sampler.n=60"
EQUATIONS = {
    "polchinski_gaussian": "features.p_max=1 sampler.n=20",
    "wetterich_gaussian": "features.p_max=1 sampler.n=20",
    "wetterich_continuum": "features.p_max=1 sampler.n=60 sampler.scale=1",
    "wetterich_lattice": RING,
    "wetterich_lattice_bmw": RING,
    "wetterich_lattice_fields": f"{RING} kernel.rank=20 kernel.width=2",
    "wetterich_zero_dim": "sampler.n=60",
}
for name, keys in EQUATIONS.items():
    words = f"equation={name} {keys} flow.n_scales=3 references=[] plots=false".split()
    run = frgrun.run(*words, config_dir="root")
    assert run.status == "ok" and len(run.kappa) == 3, name
    assert name.replace("_", "") in run.config["equation"]["_target_"].lower()
