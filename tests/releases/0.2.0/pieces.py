"""`regulator.strength` and `sampler.preferred_window`, the user's own pieces, and responses."""

import numpy as np

import frgrun


def run(words):
    return frgrun.run(*words.split(), "plots=false", config_dir="conf")


# The free field has Gamma[0] = sum of ln(1 + r / (p^2 + 1)) / 2, which shows r = strength kappa^2.
def has_strength(strength, words):
    free = "equation=wetterich_gaussian equation.gamma=1 features.p_max=1 sampler.n=20 test.n=5"
    found = run(f"{free} flow.kappa_ir=1 flow.n_scales=2 regulator=mass {words}")
    expected = np.log1p(strength / (found["features/eigenvalues"] + 1)).sum() / 2
    return np.allclose(found([0, 0, 0]), expected)


assert has_strength(2, "regulator._target_=own.Plain regulator.strength=2")
assert has_strength(3, "regulator=plain regulator.strength=3")
assert has_strength(1, "~regulator.strength")
assert has_strength(9, "regulator._target_=own.Squared regulator.strength=3")
assert has_strength(1, "regulator._target_=own.Squared")

doubtful = run(
    "equation=polchinski_gaussian features.p_max=1 sampler.n=20 equation._target_=own.Doubtful"
)
assert "It starts at 10." in doubtful.metrics["warnings"]
assert doubtful.metrics["model"] == {"name": "Doubtful", "parameters": {"m2": 1.0}}

RING = "equation.n_sites=4 equation.m2=0.5 sampler.n=60 flow.n_scales=3 references=[]"
for words in ("sampler.preferred_window=6", "sampler.preferred_window=6 sampler.window=null"):
    assert run(f"{RING} {words}")["collocation/fields"].max() == 6

ring = run(f"{RING} kernel=matern equation.sources=[0.1]")
mean = ring.respond([[0.1] * 4])
assert np.allclose(mean, ring["observables/magnetization"], rtol=1e-4)
assert np.allclose(ring.correlator(mean)[0, 0].sum(), ring["observables/susceptibility"], rtol=1e-3)
