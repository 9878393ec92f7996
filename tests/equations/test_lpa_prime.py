"""The O(N) model with a running Z."""

import numpy as np
import pytest
from scipy.integrate import quad

from frgrun.errors import ConfigError
from frgrun.loops.anomalous import AnomalousDimension
from frgrun.loops.point import Point
from frgrun.regulators import Exponential, Litim
from tests.support import problem, solve, worst

BASE = "equation=wetterich_infinite equation.truncation=lpa_prime"
AT = Point({"phi": 0.7, "dU_drho": 0.05, "d2U_drho2": 1.3, "d2U": 0.05 + 0.49 * 1.3})


def by_differences(regulator, kappa, z, dim, eta):
    """-dln Z / dln kappa, from Z's one-loop term. That needs only first derivatives of r."""

    def loop(scale):
        def inverse(square):
            r = regulator.profile(np.array([square]))(scale)[0][0] * (scale / kappa) ** -eta
            return z * (square + r)

        def integrand(q):
            slope = (inverse(q * q * 1.0001) - inverse(q * q * 0.9999)) / (2e-4 * q * q)
            radial, goldstone = inverse(q * q) + AT.d2U, inverse(q * q) + AT.dU_drho
            return q ** (dim + 1) * slope**2 / (radial * goldstone) ** 2

        return quad(integrand, 0, 12 * kappa, points=[kappa, 3 * kappa], epsrel=1e-9)[0]

    sphere = {2: 1 / (2 * np.pi), 3: 1 / (2 * np.pi**2)}[dim]
    change = (loop(kappa * 1.001) - loop(kappa / 1.001)) / (2 * np.log(1.001))
    return -2 / dim * sphere * (AT.phi * AT.d2U_drho2) ** 2 * change / z


@pytest.mark.parametrize(("alpha", "dim"), [(1.0, 3), (1.0, 2), (1.5, 3)])
def test_eta_against_the_derivative_of_a_one_loop_integral(alpha, dim):
    regulator = Exponential(alpha)
    eta = AnomalousDimension(regulator, dim, None)(0.6, 1.2, AT)
    assert eta == pytest.approx(by_differences(regulator, 0.6, 1.2, dim, eta), rel=1e-4)


@pytest.mark.parametrize("temperature", [0.0, 0.003, 0.1, 5.0])
def test_eta_at_a_temperature_against_the_plain_sum(temperature):
    kappa, z, heat = 0.6, 1.2, temperature or 1e-3
    kinetic = z * (kappa**2 + (2 * np.pi * heat * np.arange(-50_000, 50_000)) ** 2)
    bubble = heat * np.sum(((kinetic + AT.d2U) * (kinetic + AT.dU_drho)) ** -2)
    exact = z * kappa**5 / (3 * np.pi**2) * (AT.phi * AT.d2U_drho2) ** 2 * bubble
    assert AnomalousDimension(Litim(), 3, temperature)(kappa, z, AT) == pytest.approx(exact, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("regulator", ["litim", "exponential"])
@pytest.mark.every_second(start=0)
def test_at_the_fixed_point_eta_stays_level(regulator):
    """The flow starts from the fixed point, in units of the cutoff, so it must stay there."""
    shared = f"equation.n_components=4 regulator={regulator}"
    point = solve(f"equation=fixed_point equation.truncation=lpa_prime {shared}").observables
    unit, rho = 1 / (6 * np.pi**2), point["phi"] ** 2 / 2
    slope = np.polynomial.Polynomial.fit(rho * unit, point["du_drho"], 10).convert()
    edge, series = rho[-1] * unit, slope.integ()
    inside = "+".join(f"({c:.12g})*x^{k}" for k, c in enumerate(series.coef))
    beyond = f"{slope(edge):.12g}*y+{slope.deriv()(edge) / 2:.12g}*y^2"
    words = f"""equation.potential={inside}+{beyond} equation.parameters.x='min(rho,{edge})'
        equation.parameters.y=(rho-x) equation.sources=0 flow.kappa_ir=0.2 flow.n_scales=5"""
    solution = solve(f"{BASE} {shared} {words}")
    eta = solution.surrogate.along_flow(solution.weights)["running/eta"]
    assert worst(eta, point["eta"]) < 1e-3
    assert worst(solution.observables["Z"], 0.2 ** -point["eta"]) < 1e-4


def test_masses_are_those_of_the_renormalized_field():
    found = solve(f"{BASE} equation.n_components=2 equation.sources=0.05").observables
    assert worst(found["mass_goldstone"] ** 2, 0.05 / found["magnetization"] / found["Z"]) < 1e-12


@pytest.mark.parametrize("words", ["equation.lattice=true", "equation.potential=phi^4+phi"])
def test_refusals(words):
    with pytest.raises(ConfigError, match="needs the continuum and an even potential"):
        problem(f"{BASE} {words}")
