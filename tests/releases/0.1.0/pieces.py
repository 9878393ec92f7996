"""Equations, kernels and regulators of the user's own."""

import json
from pathlib import Path

import numpy as np

import frgrun


def run(words, **options):
    return frgrun.run(*words.split(), "plots=false", config_dir="conf", **options)


# Any name is free for a field or a method.
FIELD = [1.0, 0.5, -0.5]
decay = run("equation=decay")
assert np.allclose(decay(FIELD), decay(FIELD, kappa=0) * np.exp(-0.25))
assert "error" not in decay.metrics and "Decay" in repr(decay)
assert np.allclose(frgrun.load(decay.path, trust=True)(FIELD), decay(FIELD))

growth = run("equation=growth regulator=placed")
assert np.allclose(growth(FIELD) - growth(FIELD, kappa=0), 3)
assert growth.metrics["error"]["test"] < 1e-8

RING = "equation.n_sites=4 equation.m2=0.5 sampler.n=60 flow.n_scales=3 references=[]"
bell, rbf = (run(f"{RING} {kernel}") for kernel in ("kernel=bell", "kernel=rbf kernel.length=1"))
assert np.allclose(bell["observables/magnetization"], rbf["observables/magnetization"], rtol=1e-4)


# The free field has Gamma[0] = sum of ln(1 + r / (p^2 + 1)) / 2, which shows r = strength kappa^2.
def has_strength(strength, words):
    free = "equation=wetterich_gaussian equation.gamma=1 features.p_max=1 sampler.n=20 test.n=5"
    found = run(f"{free} flow.kappa_ir=1 flow.n_scales=2 {words}")
    expected = np.log1p(strength / (found["features/eigenvalues"] + 1)).sum() / 2
    return np.allclose(found([0, 0, 0]), expected) and found.metrics["error"]["test"] < 1e-8


assert has_strength(5, "regulator=litim regulator._target_=mine.Strong")
assert has_strength(3, "regulator=strong +regulator.strength=3")
assert has_strength(5, "regulator._target_=mine.Flat")

# A subclass of Exponential is solved with its own formula, also on constant fields.
flat, strong = (
    run(f"{RING} kernel=matern flow.kappa_uv=100 {regulator}")["observables/susceptibility"]
    for regulator in ("regulator=exponential regulator._target_=mine.Flat", "regulator=strong")
)
assert np.allclose(flat, strong, rtol=1e-5)

# An equation in the place of frgrun's keeps its own defaults, and starts where that file said.
drift = run(
    "equation=wetterich_lattice_fields equation._target_=mine.Drift equation.n_sites=3 "
    "kernel=quadratic solver=lsoda sampler=iid_gaussian sampler.n=30 flow.n_scales=3"
)
assert drift.kappa[0] == 1000 and np.allclose(drift([0, 0, 0]), -2000)

# A faulty formula fails the run, and leaves advice and a traceback.
FAULTY = {
    "regulator": f"{RING} kernel=matern regulator._target_=faulty.Regulator",
    "kernel": f"{RING} kernel=faulty",
    "equation": "equation=growth equation._target_=faulty.Equation",
}
for name, words in FAULTY.items():
    try:
        run(words, directory=name)
    except frgrun.FrgrunError as error:
        assert "check its formula" in str(error), error
    assert json.loads(Path(name, "metrics.json").read_text())["status"] == "failed"
    assert "Traceback" in Path(name, "frgrun.log").read_text()
    assert frgrun.load(name, trust=True).status == "failed"
