"""No integrator steps over a pulse in a rate. Each pulse here doubles the mass squared."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import frgrun
from frgrun.inputs.system import System
from tests.benchmarks.measure import run
from tests.support import solve

CHI = "susceptibility"
FREE = "equation.potential=phi^2/2 equation.sources=0.1 flow.n_scales=2"
ONE = f"equation=potential_flow {FREE}"
PULSES = [
    "where((x>0.3)&(x<0.4),10,0)",
    "where(abs(x-0.6)<1e-5,5e4,0)",
    "exp(-(x-0.35)^2/0.03^2)/sqrt(pi)/0.03",
    "exp(-(x-0.35)^2/1e-6)/sqrt(pi*1e-6)",
    "x*exp(-x/1e-3)/1e-6",
]


def of(variable, pulse):
    return f"equation.rate='-phi^2/2*{pulse}' equation.parameters.x={variable}"


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "pulse",
    [
        *PULSES,
        "x*exp(-x/1e-12)/1e-24",
        "exp(-log(x/1e-5)^2/1e-4)/x/sqrt(pi*1e-4)",
        "exp(-(x^2-0.7*x+0.1225)/1e-6)/sqrt(pi*1e-6)",
    ],
)
def test_a_pulse_in_kappa(pulse):
    assert solve(f"{ONE} {of('kappa', pulse)}").observables[CHI] == pytest.approx(0.5, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("group", ["couplings", pytest.param("functions", marks=pytest.mark.slow)])
@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.every_second(start=0)
def test_a_pulse_in_what_runs(group, pulse):
    words = f"{ONE} {of('g-1', pulse)} equation.{group}.g={{start:2,rate:1}}"
    assert solve(words).observables[CHI] == pytest.approx(0.5, rel=1e-4)


@pytest.mark.slow
def test_a_pulse_in_the_rate_of_a_coupling_and_the_derivative_by_its_edge():
    rate = "where((kappa>0.3)&(kappa<edge),-100,0)"
    words = f"{ONE} equation.rate=0 equation.couplings.g={{start:1,rate:'{rate}'}}"
    found = run(f"{words} equation.parameters.edge=0.4 derivative.by=equation.parameters.edge")
    assert found["observables/g"] == pytest.approx([11], rel=1e-5)
    assert found.metrics["derivatives"]["g"][0] == pytest.approx([100], rel=1e-4)


@pytest.mark.slow
def test_a_high_jump_that_the_minimum_triggers():
    rate = "-where(abs(at_minimum(phi)-0.73)<0.005,100,0)"
    words = f"{ONE} equation.rate=phi equation.couplings.g={{start:0,rate:'{rate}'}}"
    assert solve(words).observables["g"] == pytest.approx(1.0, rel=1e-5)


@pytest.mark.slow
def test_a_pulse_in_t_is_a_dependence_on_the_scale():
    words = f"{ONE} {of('t', 'exp(-((x+30)/0.05)^2)/0.05/sqrt(pi)')} equation.time=log"
    assert solve(words).observables[CHI] == pytest.approx(0.5, rel=1e-5)


@pytest.mark.slow
def test_an_observable_whose_integrand_sharpens_at_the_very_end():
    integral = "integral(1+exp(-((q-0.377*g)/(1.00001-g))^2)*1e5,q,0,1)"
    words = f"{ONE} equation.rate=0 equation.couplings.g={{start:0,rate:-1}} flow.n_scales=21"
    found = run(f"{words} equation.observables.I='{integral}'").metrics
    value, error = (np.array(found[k]["I"], float) for k in ("observables", "uncertainties"))
    assert np.isnan(value) or abs(value - 1 - np.pi**0.5) <= error


@pytest.mark.scan
def test_a_coupling_that_is_held_at_its_threshold_ends_the_run():
    words = f"{ONE} equation.rate=0 equation.couplings.g={{start:0.5,rate:'where(g>0,1,-1)'}}"
    with pytest.raises(frgrun.FrgrunError, match=r"stopped at kappa = 0.[45]"):
        run(f"{words} solver.max_steps=2000 sampler.n=40")


@pytest.mark.slow
def test_a_pulse_of_two_fields_reaches_the_pressure_too():
    pulse = "exp(-(kappa-0.35)^2/1e-8)/sqrt(pi*1e-8)"
    metrics = run(
        "equation=wetterich_two_fields equation.n_components=[1,1] flow.n_scales=2 "
        f"equation.potential=phi1^2/2+phi2^2/2 equation.rate='-(phi1^2/2+3)*{pulse}' "
        "equation.sources=[[0.1,0.1]]"
    ).metrics
    assert not metrics["warnings"]
    for name, truth in (("magnetization", [0.05, 0.1]), ("pressure", 0.0075 - 3)):
        miss = np.abs(np.subtract(metrics["observables"][name], truth))
        assert np.all(miss <= metrics["uncertainties"][name]) and miss.max() < 1e-4


@dataclass(frozen=True, kw_only=True)
class Box(frgrun.PotentialModel):
    begin: float = 0.3

    def flow(self, kappa, at):
        width = 0.035 * self.begin
        return {"U": -(at.phi**2) / 2 * (0 < np.real(kappa) - self.begin < width) / width}


@pytest.mark.slow_but_first
@pytest.mark.parametrize("begin", [0.83, 0.3, 0.002])
def test_a_class_is_sampled_as_often_as_the_manual_says(begin):
    words = f"equation=potential_model equation._target_=tests.engine.test_pulses.Box {FREE}"
    found = solve(f"{words} equation.begin={begin}").observables
    assert found[CHI] == pytest.approx(0.5, rel=1e-4)


class FunctionalPulse(frgrun.Equation):
    def initial(self, kappa, field):
        return field @ field / 2

    def rate(self, kappa, field, value, gradient, hessian):
        return -field @ field / 2 * jnp.exp(-((kappa - 0.35) ** 2) / 1e-4) / (1e-4 * np.pi) ** 0.5


@pytest.mark.slow
def test_a_pulse_in_a_functional_equation():
    words = "equation=wetterich_gaussian equation._target_=tests.engine.test_pulses.FunctionalPulse"
    words += " ~equation.m2 ~equation.gamma"
    found = run(f"{words} features.p_max=1 sampler.n=20 test.n=5 flow.kappa_uv=1")
    field = np.array([0.1, 0.2, 0.3])
    assert found(field) == pytest.approx(2 * found(field, kappa=1.0), rel=1e-6)


@given(st.floats(-20, -0.1), st.floats(-9, -1))
def test_the_edges_of_any_box_are_landmarks(decade, relative_width):
    low = 10**decade
    high = low * (1 + 10**relative_width)
    found = System(f"phi*where((kappa>{low})&(kappa<{high}),1,0)", {}).landmarks(0.0, 1.0)
    assert found == pytest.approx([low, high], rel=1e-14, abs=0)


def test_a_plain_loop_has_no_landmarks_and_no_gates():
    system = System("kappa^4/(6*pi^2)*coth(sqrt(kappa^2+d2U)/0.2)/sqrt(kappa^2+d2U)", {})
    assert not len(system.landmarks(0.0, 1.0)) and not system.has_gates
