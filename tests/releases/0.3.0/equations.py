"""Two fields, a running Z, fourth order in derivatives, and a typed regulator."""

import numpy as np

import frgrun


def run(words):
    return frgrun.run(*words.split(), "references=[]", "plots=false")


pair = run(
    "equation=wetterich_two_fields equation.n_components=[1,1] equation.dim=0 solver=bdf "
    "equation.potential=phi1^2/2+phi2^2+g*phi1*phi2 equation.parameters.g=0.5 "
    "equation.sources=[[0.1,0.3]] sampler.n=24 flow.n_scales=2"
)
chi = np.linalg.inv([[1, 0.5], [0.5, 2]])
assert np.allclose(pair["observables/susceptibility"], [chi], rtol=1e-3)
assert np.allclose(pair["observables/magnetization"], [chi @ [0.1, 0.3]], rtol=1e-3)
assert np.allclose(pair.respond([[0.1, 0.3]]), pair["observables/magnetization"])
assert pair["landscape/path"].shape == (2, 1, 2) and "mass_light" in pair.metrics["observables"]

running = run(
    "equation=wetterich_infinite equation.truncation=lpa_prime equation.n_components=2 "
    "equation.m2=-0.1 equation.lam=4 equation.sources=0.01 flow.kappa_ir=0.02 flow.n_scales=3 "
    "flow.spacing=log"
)
assert np.allclose(running["observables/Z"], 1.0215278, rtol=1e-5)
assert np.allclose(running.kappa, [1, 0.02**0.5, 0.02])

ising = run("equation=fixed_point equation.truncation=de4 regulator.strength=1.5").metrics
assert abs(ising["observables"]["nu"] - 0.630283) < 1e-5 and ising["uncertainties"]["nu"] < 0.01

typed = run("equation=fixed_point regulator=formula regulator.shape='max(1-y,0)'").metrics
assert abs(typed["observables"]["nu"] - 0.649562) < 1e-5 and typed["scheme"]["name"] == "spectral"
