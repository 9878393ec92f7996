"""A copy of this release's root config, in the user's folder, serves the equations it added."""

import frgrun


def run(words):
    return frgrun.run(*words.split(), "references=[]", "plots=false", config_dir="root")


FIELDS = "equation=wetterich_lattice_fields equation.n_sites=4 equation.m2=0.5 flow.n_scales=3"
cluster = run(f"{FIELDS} kernel=cluster kernel.degree=4 sampler.n=60").config
assert cluster["sampler"]["_target_"].endswith("Responses") and cluster["solver"]["step"] == 0.12

assert abs(run("equation=fixed_point").metrics["observables"]["nu"] - 0.6496) < 1e-3
for name in ("wetterich_infinite", "potential_flow"):
    found = run(f"equation={name} equation.m2=0.7 equation.sources=[0.1] flow.n_scales=2")
    assert 0 < found["observables/magnetization"][0] < 0.1 / 0.5, name

pion_decay_constant = run("equation=quark_meson flow.n_scales=2")["observables/magnetization"][0]
assert abs(pion_decay_constant - 0.093) < 0.002
