"""Integrals, poles, limits and error reports of a typed flow."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import kv

from frgrun.errors import ConfigError
from frgrun.inputs.system import System
from frgrun.loops.point import Point
from tests.support import problem, typed_rate

INTEGRALS = {
    "integral(q^2*exp(-(q/k)^2*phi), q, 0, inf)": lambda k, x: np.pi**0.5 / 4 * k**3 / x**1.5,
    "integral(1/(q^2 + phi*k^2), q, -inf, inf)": lambda k, x: np.pi / (k * x**0.5),
    "integral(q^2/(k^2 + phi), q, 0, k)": lambda k, x: k**3 / 3 / (k * k + x),
    "integral(1/sqrt(phi - q), q, 0, phi)": lambda k, x: 2 * x**0.5,
    "integral(q/(exp(q/k*phi) - 1), q, 0, inf)": lambda k, x: (np.pi * k / x) ** 2 / 6,
    "integral(exp(-sqrt(q^2/k^2 + phi)), q, 0, inf)": lambda k, x: k * x**0.5 * kv(1, x**0.5),
    "integral(integral(exp(-q*(phi + c^2)), c, 0, 1), q, 0, inf)": lambda k, x: (
        np.arctan(x**-0.5) / x**0.5
    ),
    "gamma(5/2)*integral(exp(q), q, -inf, 0)*phi": lambda k, x: math.gamma(2.5) * x,
}


@pytest.mark.parametrize("text", INTEGRALS)
@given(st.lists(st.floats(-8, 5), min_size=2, max_size=2))
def test_an_integral_at_any_scale(text, decades):
    rate, phi = typed_rate(text, {}), np.array([0.05, 1.0, 7.0])
    for kappa in 10 ** np.array(decades):
        assert np.add(*rate(kappa, phi, phi)) == pytest.approx(INTEGRALS[text](kappa, phi), 1e-7)


@given(st.floats(-3, 4), st.floats(0.1, 0.2))
def test_a_peak_is_found_in_any_units(decades, width):
    text = "integral(exp(-((q - mu*phi)/(w*mu))^2) + exp(-q/mu), q, 0, inf)/mu"
    rate, phi = typed_rate(text, {"mu": 10**decades, "w": 2 * width}), np.array([3.0, 3.5])
    assert np.add(*rate(1.0, phi, phi)) == pytest.approx(1 + 2 * width * np.pi**0.5, 1e-7)


@pytest.mark.parametrize(
    ("integrand", "value"),
    [
        ("sech((q - 300)/0.2)^2/0.4", 1),
        ("exp(-(q - 50)^2)", np.pi**0.5),
        ("1/(exp(q - 300) + 1)", 300),
    ],
)
def test_a_fermi_surface_in_mev(integrand, value):
    rate = typed_rate(f"phi*integral({integrand}, q, 0, inf)", {})
    assert np.add(*rate(1.0, np.array([1.0, 2.0]), 0.0)) == pytest.approx([value, 2 * value], 1e-8)


@pytest.mark.parametrize("sharp", ["exp(-(1e4*(q - 300*phi))^2)", "1/(exp(1e4*(q - 300*phi)) + 1)"])
def test_what_is_too_sharp_gives_no_number(sharp):
    text = f"integral(exp(-q) + {sharp}, q, 0, inf)"
    system = System("0", {}, observables={"I": text})
    assert np.isnan(system.observables(1.0, Point({"phi": np.float64(0.33)}))["I"])
    system = System(text, {})
    system.rates(1.0, Point({"phi": np.array([0.33, 0.5])}))
    assert system.integrals[0].error > 1e-3


@pytest.mark.slow
def test_a_divergent_integral_is_undefined():
    words = "equation=potential_flow equation.rate='integral(k/(q+k+d2U+1),q,0,inf)'"
    with pytest.raises(ConfigError, match=r"equation\.rate is undefined .* integrals"):
        problem(words)


def test_a_large_constant_in_an_integral_costs_no_digits():
    rate = typed_rate("integral(exp(-q)/(k^2 + phi), q, 0, inf)", {})
    assert rate(1e9, np.array([0.0, 3.0]), 0.0)[0][1] * 1e36 == pytest.approx(-3)


def test_many_flavours_inside_an_integral():
    rate = typed_rate("integral((N*phi + 1)*exp(-q), q, 0, inf)/N", {"N": np.inf})
    assert np.add(*rate(1.0, np.array([1.0, 2.0]), 0.0)) == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("text", "pole"),
    [
        ("1/(Z*k^2 + dU_drho + 2*rho*d2U_drho2)", 2 * 9),
        ("1/sqrt(k^2 + dU_drho/Z)", 2 * 9),
        ("integral(1/(q^2 + k^2*exp(-q^2/k^2) + d2U)^2, q, 0, inf)", 9),
        ("integral(1/(q^2 + 3*k^2*exp(-q^2/k^2) + d2U)^2, q, 0, inf)", 9 * (1 + math.log(3))),
        ("1/tanh(80*sqrt(k^2 + d2U))", 9),
        ("1/(k^2 + d2U + phi^2)", None),
        ("1/(k^2 + at_origin(d2U))", None),
    ],
)
def test_the_regulator_is_read_off_the_formula(text, pole):
    system = System(text, {}, {"Z": {"start": 1.0, "rate": 0.0}})
    found = system.poles(3 + 1e-30j, Point({"Z": np.float64(2)}))
    assert np.real(found) == pytest.approx([pole] if pole else [], rel=1e-10)
    assert np.imag(found) * 1e30 == pytest.approx([2 * pole / 3] if pole else [], rel=1e-5)


def test_one_message_has_all_mistakes():
    words = """equation=potential_flow equation.rate=k^4*Zk/(k^2+ddU)+erf(a)
        equation.potential=phi^4+x equation.parameters.a=(2phi+mu) equation.couplings.g.start=h
        equation.couplings.g.rate=dU equation.observables.o=sqrt(kapa)"""
    with pytest.raises(ConfigError) as refusal:
        problem(words)
    for part in ("'Zk'", "'ddU'", "'erf'", "'x'", "each product", "'mu'", "'h'", "where", "'kapa'"):
        assert part in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "parameters", "message"),
    [
        ("integral(max(k^2 - q^2, 0), q, 0, inf)", {}, "Split the integral"),
        ("integral(q, q, 0, 1) + q", {}, "outside an integral"),
        ("integral(k, k, 0, 1)", {}, "a name that nothing else has"),
        ("integral(1/q, q, 0, 1)", {}, "does not converge"),
        ("integral(integral(integral(a*b*c*k, a, 0, 1), b, 0, 1), c, 0, 1)", {}, "at most 2"),
        ("gamma(phi)", {}, "only numbers"),
        ("phi+" * 250 + "1", {}, "1000 characters"),
        ("a0", {f"a{k}": f"a{k + 1}" + "*phi" * 100 for k in range(3)} | {"a3": 2}, "250 inside"),
        ("a0", {f"a{k}": f"a{k + 1}" for k in range(2000)} | {"a2000": 1}, "nested too deeply"),
    ],
)
def test_refusals(text, parameters, message):
    with pytest.raises(ConfigError, match=message):
        System(text, parameters)


def test_abbreviations_that_double_at_each_level_stay_small():
    parameters = {f"a{k}": f"(a{k + 1} + a{k + 1})/2" for k in range(60)} | {"a60": "dU"}
    rate = typed_rate("a0 + 0*phi", parameters)
    assert np.add(*rate(1.0, np.ones(2), np.array([1.0, 5.0]))) == pytest.approx([1, 5])
