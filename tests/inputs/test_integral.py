"""An integral finds its weight wherever that lies, or gives no number."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import kv

import frgrun
from frgrun.errors import ConfigError
from frgrun.inputs.integral import Integral
from frgrun.inputs.peaks import Survey
from frgrun.inputs.system import System
from frgrun.loops.point import Point

BUMP, ROOT_PI = 2 * kv(1, 2), np.pi**0.5
BROAD = {
    "q^3/(exp(q/a) - 1)/a^4, q, 0, inf": np.pi**4 / 15,
    "exp(-a/q - q/a)/a, q, 0, inf": BUMP,
    "exp(-a/q - q/a)/a + exp(-b/q - q/b)/b, q, 0, inf": 2 * BUMP,
    "q^3*(coth(q/a/2) - 1)/a^4 + exp(-q/b)/b, q, 0, inf": 2 * np.pi**4 / 15 + 1,
    "q*(1 - tanh((q/a)^2))/a^2, q, 0, inf": np.log(2) / 2,
    "q^2*log(1 - exp(-q/a))/a^3, q, 0, inf": -(np.pi**4) / 45,
    "exp(-q/a)*cos(q/a)/a, q, 0, inf": 0.5,
    "exp(-(q/a)^2)/a, q, -inf, inf": ROOT_PI,
    "exp(-q/a)/a, q, 0, 1e3*a + b": 1,
    "exp(q/a)/a, q, -1e3*a - b, 0": 1,
    "exp(-a/q - q/a)/a + 1/(1e3*a + b), q, 0, 1e3*a + b": BUMP + 1,
}
"""With the scales a and b."""
NARROW = {
    "exp(-((q - a)/(w*a))^2)/(w*a), q, 0, inf": lambda w: ROOT_PI,
    "exp(-((q - a)/(w*a))^2)/(w*a) + exp(-q/b)/b, q, 0, inf": lambda w: ROOT_PI + 1,
    "exp(-(log(q/a)/w)^2)/(w*q) + exp(-q/b)/b, q, 0, inf": lambda w: ROOT_PI + 1,
    "w*a/((q - a)^2 + (w*a)^2) + exp(-q/b)/b, q, 0, inf": lambda w: np.pi + 1 - np.arctan(w),
    "(1 - tanh((q - a)/(w*a))^2)/(w*a) + exp(-q/b)/b, q, 0, inf": lambda w: 3,
    "exp(-(q/(w*a))^2)/(w*a) + 1/a, q, -a, 2*a": lambda w: ROOT_PI + 3,
    "exp((q - a)/(w*a))/(w*a) + 1/a, q, 0, a": lambda w: 2,
    "exp((a - q)/(w*a))/(w*a), q, a, inf": lambda w: 1,
}
"""At the scale a, with the relative width w."""


def observable(text, **parameters):
    """phi -> its value."""
    system = System("0", parameters, observables={"I": text})
    return lambda phi: system.observables(1.0, Point({"phi": np.float64(phi)}))["I"]


@pytest.mark.parametrize("draws", [1, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.parametrize("text", BROAD)
def test_weight_at_any_scale(text, draws):
    for a, b in 10 ** np.random.default_rng(draws).uniform(-30, 30, (draws, 2)):
        assert observable(f"integral({text})", a=a, b=b)(0) == pytest.approx(BROAD[text], 1e-8)


@pytest.mark.parametrize(
    "text", [*list(BROAD)[:3], *(pytest.param(t, marks=pytest.mark.slow) for t in list(BROAD)[3:])]
)
def test_weight_that_moves_with_the_field_and_a_coupling(text):
    rng, phi = np.random.default_rng(1), np.geomspace(0.05, 5, 12)
    coupling = {"g": {"start": 1.0, "rate": 0.0}}
    system = System(f"integral({text})", {"a": "g*phi^2", "b": "kappa"}, coupling)
    for g, kappa in zip(10 ** rng.uniform(-30, 30, 4), np.repeat(10 ** rng.uniform(-30, 30, 2), 2)):
        found = np.add(*system.rates(kappa, Point({"phi": phi, "g": g}))["U"])
        assert found == pytest.approx(BROAD[text], 1e-7) and system.integrals[0].is_settled


@pytest.mark.parametrize("draws", [1, pytest.param(25, marks=pytest.mark.slow)])
@pytest.mark.parametrize("text", NARROW)
@pytest.mark.every_second(start=0)
def test_a_narrow_peak_is_right_or_gives_no_number(text, draws):
    rng = np.random.default_rng(draws)
    for a, b, w in 10 ** rng.uniform([-30, -30, -25], [30, 30, -1.5], (draws, 3)):
        at = observable(f"integral({text})", a=f"{a}*phi", b=b, w=w)
        found = at(1.0)
        assert np.isnan(found) or found == pytest.approx(NARROW[text](w), 1e-6)
        # A peak of a few percent is always resolved, also after it has moved by many widths.
        at = observable(f"integral({text})", a=f"{a}*phi", b=b, w=0.03)
        assert [at(1.0), at(1.4)] == pytest.approx([NARROW[text](0.03)] * 2, 1e-7)


def test_a_peak_that_is_refused_is_right_once_it_is_split_and_shifted():
    with pytest.raises(ConfigError, match="shift q so that the peak or step lies at 0"):
        observable("integral(exp(-q) + exp(-(q - 1e20)^2), q, 0, inf)")
    split = "integral(exp(-q), q, 0, inf) + integral(exp(-q^2), q, -1e20, 0)"
    found = observable(f"{split} + integral(exp(-q^2), q, 0, inf)")(0)
    assert found == pytest.approx(1 + ROOT_PI, 1e-9)


def test_a_term_that_is_switched_on_between_two_surveys():
    at = observable("integral(exp(-q) + (phi - 1)*exp(-1e20/q - q/1e20)/1e20, q, 0, inf)")
    assert [at(1.0), at(1.1)] == pytest.approx([1, 1 + 0.1 * BUMP], 1e-9)


def test_thermal_integrals_against_quad():
    text = "integral(q^2/(exp((sqrt(q^2 + (m*u)^2) - mu*u)/(T*u)) + 1), q, 0, inf)/u^3"
    for m, mu, t, unit in np.random.default_rng(2).uniform(
        [0, 0, 0.02, -30], [2, 2, 1, 30], (8, 4)
    ):

        def density(q, m=m, mu=mu, t=t):
            return q * q / (np.exp((np.hypot(q, m) - mu) / t) + 1)

        truth = quad(density, 0, 4 + 60 * t, epsabs=0, epsrel=1e-11, limit=200)[0]
        assert observable(text, m=m, mu=mu, T=t, u=10**unit)(0) == pytest.approx(truth, 1e-8, 0)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("integral(q*exp(-q*(1 + c^2)/a), c, 0, 1)/a^2", (np.pi + 2) / 8),
        ("integral(exp(-q/a - a/q - p/b), p, 0, inf)/(a*b)", BUMP),
    ],
)
def test_double_integrals_at_any_scale(text, value):
    for a, b in [(1e-22, 1e9), (1e18, 1e-25)]:
        assert observable(f"integral({text}, q, 0, inf)", a=a, b=b)(0) == pytest.approx(value, 1e-8)


@pytest.mark.parametrize(
    "integrand",
    [
        "zero*phi*exp(-q)",
        "zero*phi*exp(-1e12*(q - 7)^2)",
        "(phi - 1)*q^2*exp(-q)",
        "q^2/(exp(sqrt(q^2 + phi)/zero) - 1)",
        "q^2/(exp(sqrt(q^2 + phi)/1e-5) - 1)",
        "q^2/(exp((sqrt(q^2 + phi) - 0.5)/1e-30) + 1)",
        "q^2*sech((sqrt(q^2 + phi) - 0.5)/1e-9)^2",
        "q^2*log(1 + exp(-sqrt(q^2 + phi)/1e-20))",
        "q^2*(coth(sqrt(q^2 + phi)/1e-4) - 1)",
        "phi*(exp(-q) - exp(-q))",
        "integral(zero*phi*exp(-q*(1 + c)), c, 0, 1)",
    ],
)
def test_what_truly_vanishes_is_zero(integrand):
    assert observable(f"integral({integrand}, q, 0, inf)", zero=0)(1.0) == 0
    at = observable(f"integral(exp(-q) + {integrand}, q, 0, inf)", zero=0)
    assert at(1.0) == pytest.approx(1, 1e-9)


@pytest.mark.parametrize("integrand", ["exp(-q) + 1e-30", "exp(-1e100/q - q/1e100)*q^4"])
def test_weight_beyond_all_nodes_gives_no_number(integrand):
    assert np.isnan(observable(f"integral(phi*({integrand}), q, 0, inf)")(1.0))


@pytest.mark.parametrize("coupling", [0, 1])
def test_a_usual_integral_takes_one_short_sum_and_few_surveys(monkeypatch, coupling):
    surveys, sums, survey, check = [], [], Survey.__call__, Integral._checked_sum
    monkeypatch.setattr(Survey, "__call__", lambda *a: surveys.append(1) or survey(*a))
    monkeypatch.setattr(Integral, "_checked_sum", lambda *a: sums.append(len(a[1])) or check(*a))
    loop = f"integral({coupling}*q^2*k*exp(-q^2/k^2)/(q^2 + k^2 + d2U), q, 0, inf)"
    system, phi = System(loop, {}), np.linspace(0, 1, 9)
    for kappa in np.geomspace(1, 2**-6, 200):
        system.rates(kappa, Point({"phi": phi, "d2U": 0.1 + phi**2}))
    assert len(surveys) <= 7 and len(sums) < 230 and np.mean(sums) < 100


@pytest.mark.slow
def test_in_a_run(tmp_path):
    """The rate is -phi^2 / 2, so U'' rises from 1 to 2."""
    far = "exp(-1e9*(1+phi^2)/q-q/1e9/(1+phi^2))/1e9/(1+phi^2)"
    run = frgrun.run(
        "equation=potential_flow",
        "equation.potential=phi^2/2",
        f"equation.rate='-phi^2/2*integral({far},q,0,inf)/{BUMP}'",
        "equation.observables.cold='integral(q^3/(exp(q/T)-1),q,0,inf)/T^4'",
        "equation.observables.far='integral(exp(-1e4/q-q/1e4),q,0,inf)'",
        *["equation.parameters.T=1e-7", "equation.sources=0.1", "plots=false"],
        directory=tmp_path,
    )
    found = [run[f"observables/{name}"][0] for name in ("susceptibility", "cold", "far")]
    assert found == pytest.approx([0.5, np.pi**4 / 15, 1e4 * BUMP], 1e-5)
