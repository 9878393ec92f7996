import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import frgrun
from frgrun.checks.references import finite_volume, transfer_matrix
from frgrun.engine.search import Search
from frgrun.errors import ConfigError
from tests.support import EXAMPLES, INFINITE, posed, problem, solve, worst

BASE = "equation=wetterich_infinite"
M, CHI = "magnetization", "susceptibility"


def observables(words):
    return solve(f"{BASE} {words}").observables


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", INFINITE["scalar"], ids=posed)
def test_the_independent_values(case):
    found = observables(posed(case))
    assert worst(found[M], case[M]) < 1e-5 and worst(found[CHI], case[CHI]) < 1e-3


@pytest.mark.slow
def test_goldstone_modes_make_chi_diverge_as_the_root_of_the_source():
    found = observables("equation.n_components=3 equation.sources=[1e-9,1e-7]")
    assert np.diff(np.log(found[CHI])) / np.log(100) == pytest.approx(-0.5, abs=0.01)
    assert found["mass_goldstone"] ** 2 * found[M] == pytest.approx(found["source"])


@pytest.mark.parametrize(("n", "lever"), [(1, 1.0), (3, 2.0)])
@pytest.mark.slow
@pytest.mark.every_second(start=1)
def test_no_source_gives_the_spontaneous_magnetization(n, lever):
    """m - m0 goes as the source for one component, and as its root for more."""
    near = observables(f"equation.n_components={n} equation.sources=[1e-8]")
    found = observables(f"equation.n_components={n} equation.sources=[0]")
    assert found[M] == pytest.approx(near[M] - lever * 1e-8 * near[CHI], rel=2e-6)
    assert found[CHI] == (pytest.approx(near[CHI], rel=1e-3) if n == 1 else np.inf)


@pytest.mark.slow
def test_two_dimensions_break_only_a_discrete_symmetry():
    words = "equation.dim=2 equation.m2=-0.55 equation.lam=2.5 equation.sources=[0]"
    one, three = (observables(f"{words} equation.n_components={n}") for n in (1, 3))
    assert one[M] > 0.5
    assert three[M] == 0 and 100 < three[CHI] < np.inf


@pytest.mark.slow
def test_the_limit_has_an_error_estimate(tmp_path):
    run = frgrun.run(BASE, "equation.sources=[0]", "plots=false", directory=tmp_path)
    assert 0 < run.metrics["estimate"][M] < 1e-5 and 0 < run.metrics["estimate"][CHI] < 1e-3


@pytest.mark.slow
def test_just_above_the_critical_point_chi_is_finite():
    words = "equation.lam=35 equation.m2=-0.309"
    found, near = (observables(f"{words} equation.sources=[{c}]") for c in (0, 1e-9))
    assert found[M] == 0 and found[CHI] == pytest.approx(near[CHI], rel=1e-3)


@pytest.mark.scan
def test_a_limit_that_is_out_of_reach_is_warned_of(tmp_path):
    words = f"{BASE} equation.dim=2 equation.m2=-0.4 equation.sources=[0] plots=false"
    with pytest.warns(frgrun.AccuracyWarning, match="magnetization.*not reached its limit"):
        frgrun.run(*words.split(), directory=tmp_path)


@pytest.mark.slow
def test_many_components_approach_the_closed_form():
    """In units of N, phi^2 / 2 at the Goldstone mass w is the bare one less a loop."""

    def field(w):
        loop = quad(lambda k: k**4 / (k * k + w) ** 2, 0, 1, epsabs=1e-13)[0] / (6 * np.pi**2)
        return math.sqrt(2 * (3 * (w + 0.2) / 10 - loop))

    exact = field(brentq(lambda w: w * field(w) - 0.003, 1e-9, 1))
    errors = []
    for n in (100, 10_000):
        words = f"equation.m2=-0.2 equation.lam={10 / n} equation.sources=[{0.003 * n**0.5}]"
        errors.append(worst(observables(f"equation.n_components={n} {words}")[M] / n**0.5, exact))
    assert errors[1] < 1e-4 and errors[0] / errors[1] == pytest.approx(100, rel=0.1)


def litim(y):
    return max(1 - y, 0.0)


def exponential(y):
    return y / math.expm1(y)


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("choice", "r", "dim", "temperature"),
    [
        ("regulator=litim", litim, 2.5, None),
        ("regulator=litim", litim, 3, 0.3),
        ("regulator=litim", litim, 1, 0),
        ("regulator.strength=2.5", lambda y: 2.5 * litim(y), 4, None),
        ("regulator=squared_litim", lambda y: litim(y) ** 2, 2, 0.2),
        ("regulator=exponential", exponential, 3, None),
    ],
)
def test_the_pressure_of_a_free_field(choice, r, dim, temperature):
    def free_energy(squared):
        if temperature is None:
            return math.log(squared) / 2
        heat = temperature and temperature * math.log(-math.expm1(-(squared**0.5) / temperature))
        return squared**0.5 / 2 + heat

    def shell(q):
        return q ** (dim - 1) * (free_energy(q * q + 0.4 + r(q * q)) - free_energy(q * q + 0.4))

    sphere = 2 / (math.gamma(dim / 2) * (4 * math.pi) ** (dim / 2))
    loop = sphere * quad(shell, 0, 8, points=[1], epsabs=1e-13)[0]
    case = {"dim": dim, "temperature": temperature, "n_components": 2.5, "m2": 0.4, "lam": 0}
    words = f"{BASE} {choice} {posed(case)} equation.sources=[0.1]"
    found = Search(problem(words, [EXAMPLES])).solve().observables
    assert found["pressure"] == pytest.approx(0.1**2 / 0.8 + 2.5 * loop, rel=1e-5)
    assert found["mass_radial"] ** 2 == pytest.approx(0.4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "equation.temperature=0.15 equation.lam=12 equation.sources=[1e-4,0.03]",
        "equation.dim=3.6 equation.n_components=0.5 regulator=exponential equation.sources=[0.01]",
        "equation.potential=phi^4/8-phi^2/9+phi^3/20 equation.sources=[-0.1,0.1]",
        "equation.potential=phi^4/7-phi^2+phi/4+exp(-phi) flow.kappa_uv=3 equation.temperature=0 "
        "equation.dim=2.3 equation.sources=[0.002,0.02]",
        "regulator.strength=2.5 equation.sources=[0.01]",
        "regulator=exponential regulator.strength=6 equation.m2=0.02 equation.sources=[0.05]",
        "equation.lattice=true equation.m2=-1.2 equation.lam=6 equation.sources=[0.01]",
    ],
)
@pytest.mark.every_second(start=1)
def test_against_finite_volumes(words):
    solution = solve(f"{BASE} {words}")
    equation, flow = solution.problem.equation, solution.problem.flow
    truth = finite_volume.observables(equation, flow.scales, in_source=True)
    found = solution.observables
    assert worst(found[M], truth[M]) < 3e-5 and worst(found[CHI], truth[CHI]) < 2e-3


@pytest.mark.scan
def test_a_kink_is_the_limit_of_rounded_ones():
    def response(bend):
        words = f"equation.potential=phi^4/9-phi^2/9+{bend.format('-')}+{bend.format('+')}"
        return observables(f"{words} flow.kappa_uv=3 equation.sources=[0.1]")[M]

    coarse, middle, fine = (response(f"sqrt((phi{{}}0.4)^2+{w}^2)") for w in (0.008, 0.004, 0.002))
    limit = (8 * fine - 6 * middle + coarse) / 3
    assert worst(response("abs(phi{}0.4)"), limit) < worst(fine, limit) / 30


@pytest.mark.scan
def test_less_than_one_component_fails_in_the_broken_phase_with_the_cause():
    failure = Search(problem(f"{BASE} equation.n_components=0 solver.max_steps=1000")).solve()
    assert "Below one component" in failure.trajectory.failure


@pytest.mark.slow
@pytest.mark.parametrize("regulator", ["litim", "mass"])
@pytest.mark.every_second(start=0)
def test_the_infinite_chain_is_a_long_ring(regulator, tmp_path):
    words = f"equation.m2=-0.5 equation.lam=3 equation.sources=[0.01,0.3] regulator={regulator}"
    chain = f"{BASE} equation.lattice=true equation.dim=1 {words} plots=false"
    run = frgrun.run(*chain.split(), directory=tmp_path)
    ring = solve(f"kernel=matern equation.n_sites=1024 {words}")
    assert worst(run[f"observables/{M}"], ring.observables[M]) < 5e-5
    exact = transfer_matrix.observables(ring.problem.equation.bare, 1024, np.array([0.01, 0.3]))
    assert 1 < run.metrics["truncation"][M] / worst(run[f"observables/{M}"], exact[M]) < 30


@pytest.mark.scan
def test_a_large_lattice_turns_over_as_one_spin():
    """Deep in the broken phase, m = m0 tanh(sites m0 source) at the smallest sources."""
    words = "equation.m2=-1.5 equation.lam=1 equation.sources=[3e-6,1e-5,0.01]"
    cube = solve(f"kernel=matern equation.dim=3 {words}").observables
    bulk = observables(f"equation.lattice=true {words}")
    m0, turn = bulk[M][:2], np.tanh(32**3 * bulk[M][:2] * cube["source"][:2])
    assert worst(cube[M][:2], m0 * turn) < 2e-3
    assert worst(cube[CHI][:2], 32**3 * m0**2 * (1 - turn**2)) < 2e-3
    assert worst(cube[M][2], bulk[M][2]) < 1e-5 and worst(cube[CHI][2], bulk[CHI][2]) < 1e-3


@pytest.mark.scan
def test_the_integrators_noise_costs_a_large_lattice_no_further_grid():
    search = Search(problem("kernel=matern equation.dim=3"))
    search.solve()
    assert search.settled() and len(search.finished) == 2


@pytest.mark.slow
def test_a_finite_lattice_has_no_spontaneous_magnetization():
    found = solve("kernel=matern equation.dim=3 equation.n_sites=12 equation.sources=[0,1e-7]")
    m, chi = found.observables[M], found.observables[CHI]
    assert m[0] == 0 and chi[0] == pytest.approx(m[1] / 1e-7, rel=1e-3)
    assert chi[0] == pytest.approx(12**3 * 2.937**2, rel=0.01)


@pytest.mark.scan
def test_both_forms_of_the_flow_agree_on_a_large_lattice(monkeypatch):
    words = "equation.dim=2 equation.m2=-0.3 equation.lam=3 equation.sources=[0.003,0.1]"
    source = solve(f"kernel=matern {words}")
    monkeypatch.setattr("frgrun.equations.wetterich_lattice._LARGE", np.inf)
    field = Search(problem(f"kernel=matern {words}")).solve()
    assert type(source.surrogate) is not type(field.surrogate)
    assert worst(source.observables[M], field.observables[M]) < 3e-5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("equation.temperature=-0.1", "equation.temperature"),
        ("equation.dim=4.5", "equation.dim"),
        ("equation.dim=0.5", "equation.dim"),
        ("equation.dim=2.5 equation.lattice=true", "whole number"),
        ("equation.n_components=-1", "equation.n_components"),
        ("regulator=mass", "loop diverges"),
        ("regulator.strength=0", "regulator.strength"),
        ("equation.m2=-1.1", "beyond its pole"),
        ("equation.n_components=2 equation.potential=phi^4+phi^3", "must be even"),
        ("equation.potential=phi^4-abs(phi)", "concave kink"),
        ("equation.potential='phi^4+where(phi^2<0.2,-0.1,0)'", "a step at phi = 0.447"),
        ("equation.lattice=true equation.potential='phi^4+sign(phi-1)'", "a step at phi = 1,"),
        ("kernel=rbf", "kernel=matern"),
        ("flow.kappa_uv=1 flow.kappa_ir=2", "smaller kappa"),
    ],
)
def test_refusals(words, message):
    with pytest.raises(ConfigError, match=message):
        problem(f"{BASE} {words}")


@pytest.mark.slow
def test_a_massless_oscillator_has_the_same_pressure_at_no_source_as_at_a_tiny_one():
    words = "equation=wetterich_infinite equation.dim=1 equation.m2=0 equation.lam=24"
    none, tiny = (solve(f"{words} equation.sources={c}") for c in (0, 1e-3))
    assert none.fields.max() < 10
    assert worst(none.observables["pressure"], tiny.observables["pressure"]) < 2e-5
