"""Random typed models that change their character along the flow, and have a closed form.

From kappa = 1 to 0 each adds some terms to U. A term's rate is the term times a profile whose
integral is 1: a pulse or a step in kappa, or in a coupling or a function that runs as kappa does.
So the last U is V plus the terms, whose lowest minimum is found here on a fine mesh. The terms tilt
U, make it odd, or dig wells far outside the range of V's. A loop is added where U stays quadratic,
since it is then a constant.
"""

import re
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import erf

LOOP = "kappa^4/(6*pi^2)/(kappa^2+d2U)"
RUNS_AS_KAPPA = "{start:1,rate:1}"


def profile(rng, x):
    """A formula in x, with the integral 1 from x = 0 to 1."""
    at, width = rng.uniform(0.1, 0.8), 10 ** rng.uniform(-3.5, -1.2)
    gaussian = width * np.sqrt(np.pi) / 2 * (erf((1 - at) / width) + erf(at / width))
    step = width * (np.logaddexp(0, at / width) - np.logaddexp(0, (at - 1) / width))
    return rng.choice(
        [
            f"where(({x}>{at})&({x}<{at + width}),{1 / width},0)",
            f"where(abs({x}-{at})<{width},{0.5 / width},0)",
            f"where({x}<{at},{1 / at},0)",
            f"exp(-({x}-{at})^2/{width**2})/{gaussian}",
            f"(1-tanh(({x}-{at})/{2 * width}))/{2 * step}",
            f"{x}*exp(-{x}/{width / 3})/{(width / 3) ** 2}",
            f"2*(1-{x})",
        ]
    )


def term(rng, kind, phi):
    """In the field `phi`, beside V = phi^2/2 + 1e-4 phi^6."""
    sign, u = rng.choice([-1, 1]), rng.uniform
    place, width = u(3, 9), u(0.4, 1.2)
    depth = u(0.7, 2) * (place**2 / 2 + 1e-4 * place**6)
    return {
        "tilt": f"({sign * u(0.02, 2)})*{phi}",
        "mass": f"({u(-0.4, 2)})*{phi}^2",
        "cubic": f"({sign * u(0.02, 0.25)})*{phi}^3",
        "quartic": f"(-{u(0.008, 0.03)})*{phi}^4",
        "well": f"(-{depth})*exp(-({phi}-({sign * place}))^2/{width**2})",
        "wells": f"(-{depth})*exp(-({phi}^2-{place**2})^2/{(2 * place * width) ** 2})",
    }[kind]


def drawn_terms(rng, fields):
    """Whether there is a loop; V; and the terms."""
    has_loop = rng.random() < 0.3
    kinds = ["tilt", "mass"] + ["cubic", "quartic", "well", "wells"] * (not has_loop)
    bare = "+".join(f"{phi}^2/2" + f"+1e-4*{phi}^6" * (not has_loop) for phi in fields)
    chosen = rng.choice(kinds, rng.integers(1, 3), replace=False)
    return has_loop, bare, [term(rng, kind, rng.choice(fields)) for kind in chosen]


def one_field(rng):
    """(words, check). The field has a random unit, and a quarter of the models is carried along
    the field's axis instead, so that a far well of V moves further out."""
    (has_loop, bare, terms), unit = drawn_terms(rng, ["x"]), 10 ** rng.uniform(-1.5, 1.5)
    group, x = [(None, "kappa"), ("couplings", "g"), ("functions", "g")][rng.integers(3)]
    last, rate = "+".join([bare, *terms]), "".join(f"-{t}*{profile(rng, x)}" for t in terms)
    if not has_loop and rng.random() < 0.25:
        bare, factor = f"{bare}+{term(rng, 'wells', 'x')}", rng.uniform(0.3, 0.7)
        last = re.sub(r"\bx\b", f"(x*{factor})", bare)
        rate = f"{-np.log(factor)}*phi*dU*{profile(rng, x)}"
    source = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, -0.3)
    words = (
        f"equation=potential_flow equation.parameters.x=phi/{unit} equation.potential='{bare}' "
        f"equation.rate='{LOOP * has_loop}{rate}' equation.sources={source / unit} flow.n_scales=2"
    )
    words += f" equation.{group}.g={RUNS_AS_KAPPA}" if group else ""
    return words, partial(within_its_errors, last, ["x"], [source], unit)


def two_fields(rng):
    fields = ["phi1", "phi2"]
    has_loop, bare, terms = drawn_terms(rng, fields)
    terms += [f"({rng.uniform(-0.3, 0.3)})*phi1*phi2"] * (rng.random() < 0.3)
    rate = "loop" * has_loop + "".join(f"-{t}*{profile(rng, 'kappa')}" for t in terms)
    source = (rng.choice([-1, 1], 2) * 10 ** rng.uniform(-1.5, -0.3, 2)).tolist()
    words = (
        f"equation=wetterich_two_fields equation.n_components=[1,1] equation.potential='{bare}' "
        f"equation.rate='{rate}' equation.sources=[[{source[0]},{source[1]}]] flow.kappa_ir=0 "
        "flow.n_scales=2"
    )
    return words, partial(within_its_errors, "+".join([bare, *terms]), fields, source, 1.0)


def lowest_minimum(formula, fields, source):
    """Of the `formula` less the source's term, and the inverse of the Hessian there."""

    def height(x):
        value = eval(formula.replace("^", "**"), {"exp": np.exp, **dict(zip(fields, x))})
        return value - sum(j * each for j, each in zip(source, x))

    def slopes(x):
        return np.array([height(x + 1e-30j * step).imag / 1e-30 for step in np.eye(len(x))])

    def hessian(x):
        return np.array([slopes(x + h) - slopes(x - h) for h in 1e-5 * np.eye(len(x))]) / 2e-5

    axes = [np.linspace(-50, 50, 2001 if fields[1:] else 200_001)] * len(fields)
    mesh = np.reshape(np.meshgrid(*axes), (len(fields), -1))
    x = minimize(height, mesh[:, height(mesh).argmin()], jac=slopes).x
    for _ in range(3):
        x = x - np.linalg.solve(hessian(x), slopes(x))
    return x, np.linalg.inv(hessian(x))


def within_its_errors(formula, fields, source, unit, words, found):
    """m and chi lie within twice the run's own uncertainties."""
    m, chi = lowest_minimum(formula, fields, source)
    results, errors = found.metrics["observables"], found.metrics["uncertainties"]
    return all(
        np.all(np.abs(np.ravel(results[name]) - np.ravel(truth)) <= 2 * np.ravel(errors[name]))
        for name, truth in (("magnetization", unit * m), ("susceptibility", unit**2 * chi))
    )
