from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

import frgrun
from frgrun.errors import ConfigError
from frgrun.loops.fermions import fermion_loop
from frgrun.regulators import value_and_rate
from frgrun.schemes.conservative.grids import GridPlan
from tests.support import EXAMPLES, INFINITE, MODELS, posed, problem, solve, worst

BASE = "equation=quark_meson"


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "case", INFINITE["quark_meson"], ids=lambda case: f"T={case['temperature']},mu={case['mu']}"
)
def test_the_independent_values(case):
    found = solve(f"{BASE} {posed(case)}").observables
    for name, allowed in (("magnetization", 1e-4), ("mass_goldstone", 1e-4), ("mass_radial", 2e-3)):
        assert worst(found[name], case[name]) < allowed
    assert found["mass_fermion"] == pytest.approx(3.2 * found["magnetization"])


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS["diffrg"], ids=lambda case: f"T={case['temperature']}")
def test_the_values_of_diffrg(case):
    found = solve(f"{EXAMPLES}/diffrg.yaml {posed(case)}").observables
    for name, allowed in (("magnetization", 2e-5), ("mass_goldstone", 2e-5), ("mass_radial", 2e-4)):
        assert worst(found[name], case[name]) < allowed


@pytest.mark.slow_but_first
@pytest.mark.parametrize("temperature", [0.2, 0.02, 0.002])
@pytest.mark.parametrize(
    "regulator",
    [
        "exponential",
        "exponential regulator.alpha=2",
        "litim regulator.strength=2",
        "formula regulator.shape=1/y^2",
    ],
)
@pytest.mark.every_second(start=0)
def test_the_quarks_loop_resolves_their_fermi_surface(regulator, temperature):
    words = f"{BASE} regulator={regulator} equation.temperature={temperature} equation.mu=0.3"
    equation = problem(f"{words} equation.m2=2").equation
    for kappa, mass in ((0.9, 0.1), (0.2, 0.0), (0.1, 0.2), (0.05, 0.28)):

        def integrand(q, kappa=kappa, mass=mass):
            (r,), (r_dot,) = value_and_rate(equation.regulator, kappa, np.array([q * q]))
            energy = np.sqrt(q * q + r + mass**2)
            empty = np.tanh((energy + np.array([0.3, -0.3])) / (2 * temperature)).sum()
            return -3 * q * q / (2 * np.pi**2) * r_dot * empty / energy

        edges = kappa * np.array([0, 0.5, 1, 1.5, 2, 3, 6, np.inf])
        truth = sum(quad(integrand, *ends, epsabs=1e-12)[0] for ends in pairwise(edges))
        found = fermion_loop(equation._quark_modes, kappa, np.array([mass]), 12, temperature, 0.3)
        assert found[0] == pytest.approx(truth, abs=1e-6 * kappa**3)


@pytest.mark.scan
def test_a_smooth_regulator_at_a_density_against_finite_volumes(tmp_path):
    words = "equation.temperature=0.1 equation.mu=0.2 flow.kappa_ir=0.2 references=[lpa]"
    words += " regulator.shape=exp(-y)"
    run = frgrun.run(f"{EXAMPLES}/diffrg.yaml", *words.split(), "plots=false", directory=tmp_path)
    assert run.metrics["references"]["lpa"]["magnetization"] < 1e-4


@pytest.mark.slow
def test_the_defaults_are_the_vacuum():
    found, cold = solve(BASE).observables, INFINITE["quark_meson"][0]
    assert worst(found["magnetization"], cold["magnetization"]) < 1e-4


@pytest.mark.slow
def test_the_global_minimum_is_taken_across_the_first_order_line():
    """There the minimum jumps with the source, and the pressure stays its convex antiderivative."""
    words = "equation.temperature=0.005 equation.mu=0.287"
    solution = solve(f"{BASE} {words} equation.sources=linspace(0.0012,0.0024,13)")
    found = solution.observables
    m, source = found["magnetization"], found["source"]
    assert np.diff(m).max() > 20 * np.diff(m)[-1] > 0
    gain = np.diff(found["pressure"]) / np.diff(source)
    assert np.all((m[:-1] < gain) & (gain < m[1:]))


@pytest.mark.slow
def test_the_chiral_limit():
    found = solve(f"{BASE} equation.sources=[0]").observables
    near = solve(f"{BASE} equation.sources=[1e-8]").observables
    assert found["mass_goldstone"] == 0 and 0.08 < found["magnetization"] < 0.0933
    assert found["magnetization"] == pytest.approx(near["magnetization"], rel=1e-4)
    hot = solve(f"{BASE} equation.sources=[0] equation.temperature=0.25").observables
    assert hot["magnetization"] == 0 and hot["mass_goldstone"] == hot["mass_radial"] > 0


@pytest.mark.slow
def test_free_quarks_have_the_pressure_of_stefan_and_boltzmann():
    words = f"{BASE} equation.yukawa=0 equation.m2=25 equation.lam=0 flow.kappa_ir=0"
    cold, warm = (
        solve(f"{words} {more}").observables["pressure"]
        for more in ("", "equation.temperature=0.04 equation.mu=0.1")
    )
    exact = 7 * np.pi**2 / 30 * 0.04**4 + (0.04 * 0.1) ** 2 + 0.1**4 / (2 * np.pi**2)
    assert warm - cold == pytest.approx(exact, rel=3e-3)


@pytest.mark.slow
def test_a_sharp_fermi_surface_is_said_to_be_widened(tmp_path):
    with pytest.warns(frgrun.AccuracyWarning, match="Fermi surface"):
        run = frgrun.run(BASE, "equation.mu=0.06", "plots=false", directory=tmp_path)
    vacuum = solve(BASE).observables["magnetization"]
    assert run["observables/magnetization"] == pytest.approx(vacuum, rel=1e-4)


@pytest.mark.parametrize("words", ["equation.temperature=-1", "regulator=mass"])
def test_refusals(words):
    with pytest.raises(ConfigError, match=words.partition("=")[0]):
        problem(f"{BASE} {words}")


FLAT = {"regulator": "exponential", "temperature": 0.05, "mu": 0.2, "progress": False}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The gradients at")
def test_a_flat_part_behind_a_fermi_surface_keeps_clear_of_the_pole():
    """U'' >= -kappa^2 and U'(0) = 0 bound the slope from below."""
    run, phi = frgrun.solve("quark_meson", **FLAT), np.array([0.02, 0.08, 0.2])
    slope, error = run.gradient(phi, errors=True)
    assert not run.metrics["warnings"]
    assert np.all(np.abs(slope[:, 0]) <= 0.04**2 * phi + error[:, 0])


@pytest.mark.slow
def test_a_flow_that_has_to_pass_the_pole_says_where_it_is_wrong(monkeypatch):
    def first(posed):
        return GridPlan(posed, posed.equation, in_source=False, may_pass_pole=True, density=1.5)

    monkeypatch.setattr(GridPlan, "first", staticmethod(first))
    loose = {"magnetization": 0.1, "susceptibility": 0.9, "values": 0.9}
    with pytest.warns(frgrun.AccuracyWarning) as warned:
        run = frgrun.solve("quark_meson", **FLAT, tolerance=loose)
        errors = run.gradient(np.array([0.02, 0.2, 0.26]), errors=True)[1]
    assert any("has passed its pole" in str(each.message) for each in warned)
    assert np.isinf(errors[:, 0]).tolist() == [True, True, False]
