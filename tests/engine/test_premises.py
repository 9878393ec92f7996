"""What is assumed of a model from made-up values is checked on its solution.

Most models here only add terms to U, so the last U is known in closed form.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import frgrun
from frgrun.engine.search import Search
from frgrun.equations.base.lessons import Lessons, Span
from frgrun.errors import ConfigError
from tests.benchmarks import switching
from tests.benchmarks.measure import run
from tests.benchmarks.switching import LOOP, lowest_minimum
from tests.support import problem, solve, worst

M, CHI = "magnetization", "susceptibility"
ONE = "equation=potential_flow flow.n_scales=2"
TWO = "equation=wetterich_two_fields equation.n_components=[1,1] flow.n_scales=2"
OWN = "equation=potential_model flow.n_scales=2 equation._target_=tests.engine.test_premises"
SEXTIC, FREE_PAIR = "phi^2/2+1e-4*phi^6", "phi1^2/2+phi2^2/2"


def typed(potential, rate, sources, start=ONE):
    return (
        f"{start} equation.potential='{potential}' equation.rate='{rate}' "
        f"equation.sources={sources} flow.kappa_ir=0"
    )


def assert_minimum(words, last, fields=("phi",), precision=1e-5):
    found = solve(words).observables
    m, chi = lowest_minimum(last, fields, np.ravel(found["source"]))
    assert worst(found[M], m) < precision
    assert np.abs(np.ravel(found[CHI]) - np.ravel(chi)).max() < 100 * precision * chi.max()


# Symmetry.


@pytest.mark.slow
def test_a_coupling_that_breaks_the_symmetry_and_its_stored_run(tmp_path):
    """The same tilt, typed so that it shows at once, is the reference."""
    base = f"{ONE} equation.m2=0.3 equation.sources=-0.01 plots=false equation.rate="
    gated = f"{base}'{LOOP}+0.1*(g-1)*phi' equation.couplings.g={{start:1,rate:-1}}"
    found = frgrun.run(*gated.split(), directory=tmp_path)
    plain = solve(f"{base}'{LOOP}+0.1*(1-kappa)*phi'").observables
    assert found[f"observables/{M}"] == pytest.approx(plain[M], rel=1e-5)
    assert plain[M] == pytest.approx(0.125508, abs=1e-6)
    assert found.metrics["lessons"] == {"uneven": [0]}
    assert frgrun.load(tmp_path).respond([-0.01]) == pytest.approx(0.125508, abs=1e-6)


def test_an_odd_term_that_comes_and_goes_between_the_stored_scales():
    rate = "-0.3*phi*where(abs(kappa-0.4)<1e-3,500,0)"
    assert_minimum(typed("phi^2/2", rate, -0.1), "phi^2/2+0.3*phi")


@pytest.mark.slow
def test_a_function_that_turns_out_not_to_be_even():
    functions = "equation.functions.H={start:0,rate:'where(kappa<0.001,1000,0)*phi'}"
    assert_minimum(f"{typed('phi^2/2', '0*H', -0.1)} {functions}", "phi^2/2")
    assert solve(f"{typed('phi^2/2', '0*H', -0.1)} {functions}").observables["H"] == pytest.approx(
        [0.1], rel=1e-5
    )


@pytest.mark.slow
def test_a_stored_flow_that_tells_the_side_of_its_minimum_does_not_serve_the_other(tmp_path):
    """U stays even. But at the opposite source its mass would fall, where here it rises."""
    words = typed("phi^2/2", "-at_minimum(phi)*phi^2", 0.1).split()
    found = frgrun.run(*words, "plots=false", directory=tmp_path)
    assert found.respond([0.1]) < 0.09
    with pytest.warns(frgrun.AccuracyWarning, match="not resolved"):
        found.respond([-0.1])


@pytest.mark.slow
def test_a_symmetry_that_the_model_needs_is_refused_when_it_fails():
    words = typed("phi^2/2", "0.01/(kappa^2+1+dU_drho)+(g-1)*phi", 0.1)
    with pytest.raises(ConfigError, match=r"dU_drho .* not at every scale of its flow"):
        Search(problem(f"{words} equation.couplings.g={{start:1,rate:-1}}")).solve()


@pytest.mark.slow
def test_an_even_model_keeps_its_symmetry():
    rate = f"{LOOP}+0.01*g*(tanh(phi+1)-tanh(phi-1))"
    words = f"{typed('phi^2/2+phi^4/8', rate, 0.1)} equation.couplings.g={{start:1,rate:-1}}"
    assert solve(words).problem.equation.lessons == Lessons()


@pytest.mark.slow
def test_two_fields_that_lose_their_symmetry_late(tmp_path):
    rate = "loop+0.1*phi2/(exp((kappa-0.3)/0.005)+1)"
    words = typed(FREE_PAIR, rate, "[[0.01,-0.3]]", TWO)
    found = frgrun.run(*words.split(), "plots=false", directory=tmp_path)
    assert found[f"observables/{M}"][0] == pytest.approx([0.01, -0.27], rel=1e-4)
    assert frgrun.load(tmp_path).respond([0.01, -0.3])[0] == pytest.approx([0.01, -0.27], rel=1e-4)


@pytest.mark.slow
def test_a_vector_that_loses_its_symmetry_late_is_refused():
    words = typed(FREE_PAIR, "loop+where(kappa<0.3,0.1,0)*phi1", "[[0.1,0.1]]", TWO)
    with pytest.raises(ConfigError, match="rate must be even in phi1"):
        Search(problem(f"{words} equation.n_components=[2,1]")).solve()


# Wells.


@pytest.mark.slow
@pytest.mark.parametrize("group", ["couplings", "functions"])
def test_a_well_that_a_running_term_digs(group):
    words = f"{typed(SEXTIC, 'g*phi^4', 0.1)} equation.{group}.g={{start:0,rate:-0.04}}"
    assert_minimum(words, f"{SEXTIC}-0.02*phi^4")
    assert solve(words).observables[M] == pytest.approx(10.93232, abs=1e-5)


def test_a_narrow_far_well_of_the_bare_potential():
    potential = "phi^2/2-60*exp(-(phi-9.45)^2/0.04)"
    assert_minimum(typed(potential, "0", 0.1), potential)


@pytest.mark.slow
@pytest.mark.parametrize("width", [2e-3, 1e-6])
def test_a_very_narrow_well_is_found_or_named(width):
    found = run(typed("phi^2/2", f"exp(-((phi-0.77)/{width})^2)", 0.1)).metrics
    is_named = any("at phi = 0.77, and is narrower" in text for text in found["warnings"])
    assert is_named or found["observables"][M] == pytest.approx([0.77], abs=1e-5)


@pytest.mark.slow
def test_a_well_that_a_drift_carries_out_of_the_window():
    potential = "x^2/2-20*exp(-(x^2-25)^2/100)"
    words = typed(potential.replace("(x", "(phi").replace("x^", "phi^"), "g*phi*dU", 0.1)
    last = potential.replace("(x", "((phi/e)").replace("x^", "(phi/e)^").replace("/e)", f"/{np.e})")
    assert_minimum(f"{words} equation.couplings.g={{start:0,rate:-2}}", last)


@pytest.mark.scan
def test_a_barrier_that_no_pole_flattens():
    """The loop is off. A barrier rises at phi = 0 and falls again, so U ends as it began."""
    rate = f"g*{LOOP}-8*exp(-phi^2)*(2*kappa-1)"
    words = f"{typed('phi^2/2', rate, 0.1)} equation.parameters.g=0"
    assert_minimum(words, "phi^2/2")


@pytest.mark.slow
def test_a_potential_that_ends_unbounded_is_warned_of():
    words = f"{typed('phi^2/2', 'g*phi^4', 0.1)} equation.couplings.g={{start:0,rate:-0.04}}"
    assert any("unbounded below" in text for text in run(words).metrics["warnings"])


@pytest.mark.scan
def test_a_well_that_two_fields_get_at_the_very_end():
    potential, rate = f"{FREE_PAIR}+1e-4*phi1^6", "0.02*phi1^4*exp(-kappa/0.001)/0.001"
    words, last = typed(potential, rate, "[[0.1,0.1]]", TWO), f"{potential}-0.02*phi1^4"
    assert_minimum(words, last, ("phi1", "phi2"), 1e-4)


# The neighbours of a derivative.


def derivatives(words, key="g"):
    metrics = run(f"{words} derivative.by=equation.parameters.{key}").metrics
    return (
        {name: np.array(metrics[entry][name][0], float) for name in (M, CHI)}
        for entry in ("derivatives", "derivatives_error")
    )


@pytest.mark.scan
def test_neighbours_of_two_fields_that_lack_the_symmetry():
    words = f"{TWO} equation.potential={FREE_PAIR}+g*phi1*phi2 equation.parameters.g=0"
    found, errors = derivatives(f"{words} equation.sources=[[0.1,0.2]]")
    assert np.all(np.abs(found[M] - [-0.2, -0.1]) <= errors[M]) and errors[M].max() < 1e-4
    assert np.all(np.abs(found[CHI] - [[0, -1], [-1, 0]]) <= errors[CHI])


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        f"{ONE} equation.potential=phi^2/2 equation.rate='-2*g*(h-1)*phi' "
        "equation.couplings.h={start:1,rate:-1}",
        "equation=wetterich_infinite equation.potential=phi^2/2+g*phi",
        "kernel=matern equation.n_sites=2 equation.potential=phi^2/2+g*phi references=[]",
    ],
)
@pytest.mark.parametrize("g", [0, pytest.param(1e-9, marks=pytest.mark.slow)])
@pytest.mark.every_second(start=0)
def test_neighbours_of_one_field_that_lack_the_symmetry(model, g):
    """m is the source less g."""
    found, _ = derivatives(
        f"{model} equation.parameters.g={g} equation.sources=[-0.1,0.2] sampler.n=60"
    )
    assert found[M] == pytest.approx([-1, -1], abs=1e-4)


# Classes.


class ReadsLate(frgrun.PotentialModel):
    def start(self, phi):
        return {"g": 0.0}

    def flow(self, kappa, at):
        push = at.minimum.phi**2 if np.real(at.g) > 0.7 else 0.0
        return {"U": push * at.phi**2, "g": -1.0}


@pytest.mark.scan
def test_a_class_that_reads_the_minimum_only_later_and_its_stored_run(tmp_path):
    shared = "equation.potential=phi^2/2 equation.sources=[0.3,0.6]"
    formula = f"{ONE} {shared} equation.couplings.g={{start:0,rate:-1}}"
    truth = solve(f"{formula} equation.rate='where(g>0.7,at_minimum(phi)^2,0)*phi^2'").observables
    found = frgrun.run(*f"{OWN}.ReadsLate {shared} plots=false".split(), directory=tmp_path)
    assert worst(found[f"observables/{M}"], truth[M]) < 2e-5 < worst(truth[M], [0.3, 0.6])
    stored = frgrun.load(tmp_path, trust=True).respond([[0.3], [0.6]])
    assert worst(stored[:, 0], truth[M]) < 2e-5


class HiddenAbs(frgrun.PotentialModel):
    time = "log"

    def flow(self, kappa, at):
        loop = 1 / (1 + at.d2U) + 0.3 * np.abs(np.minimum(at.d2U, 0)) ** 2
        return {"U": -3 * at.U + at.phi * at.dU / 2 + loop / (6 * np.pi**2)}


class HiddenScale(frgrun.PotentialModel):
    time = "log"

    def flow(self, kappa, at):
        loop = 1 / (1 + at.d2U) + 0.01 * kappa * np.minimum(at.d2U, 0) ** 4
        return {"U": -3 * at.U + at.phi * at.dU / 2 + loop / (6 * np.pi**2)}


class LateAbs(frgrun.PotentialModel):
    def start(self, phi):
        return {"Z": 1.0}

    def flow(self, kappa, at):
        return {"U": kappa**4 / 60 / (self.regulator_mass(kappa, at) + at.d2U), "Z": -1.0}

    def regulator_mass(self, kappa, at):
        return (1 + np.abs(np.maximum(at.Z, 1.5) - 1.5)) * kappa**2


class Complex(frgrun.PotentialModel):
    def flow(self, kappa, at):
        return {"U": 0 * at.phi}

    def measure(self, kappa, at):
        return {"z": at.phi + 1j}


class LogAddExp(frgrun.PotentialModel):
    def flow(self, kappa, at):
        return {"U": -np.logaddexp(0, at.d2U)}


class LateLogAddExp(frgrun.PotentialModel):
    def flow(self, kappa, at):
        return {"U": -np.logaddexp(0, at.d2U) if kappa < 1e-4 else 0 * at.phi}


class Cold(frgrun.PotentialModel):
    def start(self, phi):
        return {"g": 1.0}

    def flow(self, kappa, at):
        return {"U": 0 * at.phi, "g": at.g**2 * np.exp(-((kappa / 0.03) ** 2))}


@pytest.mark.slow
def test_a_rate_that_underflows_is_not_refused():
    found = solve(f"{OWN}.Cold equation.m2=0.3 equation.sources=0.1").observables
    assert found["g"] == pytest.approx(1 / (1 + 0.015 * np.pi**0.5), rel=1e-5)


FIXED_POINT = "solver=newton equation.m2=-0.3 equation.lam=30"


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"HiddenAbs {FIXED_POINT}", "complex step, and that fails for the rate of U"),
        (f"HiddenScale {FIXED_POINT}", "may not depend on kappa.* At the solution they do"),
        ("LateAbs equation.m2=0.3", "complex step, and that fails for .* at kappa = 0.[1-4]"),
        ("Complex equation.m2=0.3", "observable z is the complex number"),
        ("LogAddExp equation.m2=0.3", "function logaddexp takes none"),
        ("LateLogAddExp equation.m2=0.3", "function logaddexp takes none"),
    ],
)
def test_a_class_that_breaks_a_rule_only_on_its_solution_is_refused(words, message):
    with pytest.raises(frgrun.FrgrunError, match=message):
        run(f"{OWN}.{words} equation.sources=0.1")


@pytest.mark.slow
def test_an_observable_has_no_limit_although_it_seemed_constant():
    words = f"{typed('phi^2/2', '0*phi', 0.1)} equation.couplings.g={{start:1,rate:-1}}"
    found = solve(f"{words} equation.observables.x='(g-1)*log(kappa)'").observables
    assert np.isnan(found["x"]).all()


@pytest.mark.scan
def test_a_search_for_a_critical_point_notices_a_lost_symmetry(cli):
    model = f"{ONE} equation.rate='{LOOP}+0.1*(g-1)*phi' equation.couplings.g={{start:1,rate:-1}}"
    code, _, err = cli(
        "tune", "--vary", "equation.m2=-0.1:0", "--until", "critical", *model.split()
    )
    assert code and "needs an even potential" in " ".join(err.split())


def test_two_fields_have_no_fixed_points_yet():
    with pytest.raises(ConfigError, match="no fixed points yet"):
        problem(f"{TWO} solver=newton")


# Properties.

_ENDS = st.tuples(st.floats(-9, -1), st.floats(1, 9), st.floats(-9, -1), st.floats(1, 9))
_LESSONS = st.builds(
    Lessons,
    st.frozensets(st.integers(0, 1)),
    st.frozensets(st.sampled_from(["U", "minimum"])),
    st.floats(0, 9),
    st.lists(_ENDS.map(lambda ends: Span(*ends)), max_size=2).map(tuple),
)


@given(_LESSONS, _LESSONS)
def test_lessons_are_never_unlearnt_and_survive_a_file(first, second):
    both = first | second
    assert both == second | first == Lessons.from_entry(both.as_entry())
    assert not first.adds_to(both) and first.adds_to(second) == (both != second)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.every_second(start=1)
def test_random_models_that_switch_terms_on(seed):
    words, is_right = switching.one_field(np.random.default_rng([29, seed]))
    assert is_right(words, run(words))
