"""Models of one's own, as classes and as formulas, with couplings, functions and row errors."""

import numpy as np

import frgrun


def run(words):
    return frgrun.run(*words.split(), "flow.n_scales=3", "plots=false", config_dir="conf")


FREE = "equation.m2=0.5 equation.potential=m2*phi^2/2 equation.sources=0.5"
as_class = run(
    f"equation=potential_model equation._target_=released_models.Growing {FREE} equation.speed=2"
)
as_formulas = run(
    f"equation=potential_flow {FREE} equation.rate=-g*phi^2/2 equation.observables.product=g*phi "
    "equation.couplings.g={start:1,rate:-2} tolerance.g=1e-7 "
    "equation.functions.H={start:'1+phi^2',rate:'-log(2)*H'}"
)
for found in (as_class, as_formulas, frgrun.load(as_class.path, trust=True)):
    for name, value in {"magnetization": 0.2, "g": 3, "H": 2.08, "product": 0.6}.items():
        assert np.allclose(found.metrics["observables"][name], value, rtol=1e-5), name
    assert np.allclose(found["running/g"][:, 0], 3 - 2 * found.kappa)
    assert np.allclose(found["functions/H"][0, 0], 1 + found["functions/phi"] ** 2)

for method, exact in (
    (as_formulas.respond, 0.08),
    (as_formulas.gradient, 0.5),
    (as_formulas.hessian, 2.5),
    (as_formulas.correlator, 0.4),
):
    answer, errors = method([[0.2]], errors=True)
    assert errors.shape == answer.shape and np.all(abs(answer - exact) <= errors + 1e-9)
    assert np.all(errors < 1e-3)
values, errors = as_formulas([[0.0], [0.2]], errors=True)
assert abs(values[1] - values[0] - 0.05) < 1e-6 and errors.shape == (2,)

site = run(
    "equation=potential_model equation._target_=released_models.OneSite equation.m2=1 "
    "equation.lam=1 equation.sources=0.5 regulator=mass flow.kappa_uv=1e3"
)
phi = np.linspace(-8, 8, 801)
weight = np.exp(0.5 * phi - phi**2 / 2 - phi**4 / 24)
assert np.allclose(site["observables/magnetization"], weight @ phi / weight.sum(), rtol=1e-4)
