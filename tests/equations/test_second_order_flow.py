"""Flows that leave out the flat part: `de2`, its error bars, and users' further functions."""

import numpy as np
import pytest

import frgrun
from frgrun.schemes.outer.grid import Grid
from tests.benchmarks import oscillators
from tests.support import SECOND_ORDER, posed, problem, quiet_run, run, solve, worst

BASE = "equation=wetterich_infinite"
DE2 = f"{BASE} equation.truncation=de2"
OSCILLATOR = "equation.dim=1 equation.lam=1 flow.kappa_uv=1e5"
BROKEN = "equation.m2=-0.09 equation.lam=3 equation.sources=0.001"
RIDING = (
    "equation.functions.z.start=1 equation.parameters.G=1/(k^2+d2U) "
    "equation.functions.z.rate=-k^4/(6*pi^2)*G^2*(2*d3U^2*G^2+2*d3U*dz*G+d2z)"
)
"""A function that blows up in the flat part, and does not act on U."""


@pytest.mark.parametrize("seed", range(5))
def test_a_grid_is_exact_for_polynomials_and_knows_its_own_motion(seed):
    rng = np.random.default_rng(seed)
    edge, length, count = rng.uniform(0, 1), rng.uniform(0.1, 2), int(rng.integers(10, 30))
    grid, f = Grid(edge, length, 3.0, count), np.polynomial.Polynomial(rng.normal(size=7))
    values, offsets = f(grid.rho), rng.uniform(0, 3 - edge, 9)
    at_nodes = np.einsum("opw,pw->op", grid.stencils(np.arange(3)), values[grid.neighbours])
    between = grid.at(values[:, None], offsets, 3)[..., 0]
    for order in range(3):
        assert at_nodes[order] == pytest.approx(f.deriv(order)(grid.rho), rel=1e-6, abs=1e-5)
        assert between[order] == pytest.approx(f.deriv(order)(edge + offsets), rel=1e-6, abs=1e-5)
    moved = Grid(edge + 3e-7, length * np.exp(-7e-7), 3.0, count).rho
    assert grid.velocities(0.3, -0.7) == pytest.approx((moved - grid.rho) / 1e-6, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("case", SECOND_ORDER["de2_flow"], ids=posed)
def test_the_independent_values(case):
    ends = f"flow.kappa_uv={case['kappa_uv']} flow.kappa_ir={case['kappa_ir']}"
    smooth = f"regulator=exponential regulator.strength={case['strength']}"
    found = solve(f"{DE2} {posed(case)} equation.sources={case['source']} {ends} {smooth}")
    allowed = {"magnetization": 2e-6, "susceptibility": 1e-4, "Z": 1e-5, "correlation_length": 2e-3}
    for name, rel in allowed.items():
        assert found.observables[name][0] == pytest.approx(case[name], rel=rel)


@pytest.mark.slow
@pytest.mark.parametrize(("truncation", "n"), [("de2", 1), ("lpa", 3)])
def test_the_bars_cover_an_oscillators_true_errors(truncation, n):
    words = f"{BASE} {OSCILLATOR} equation.m2=-0.3 equation.n_components={n} equation.sources=0.07"
    words += f" equation.truncation={truncation} estimate_truncation=true"
    errors, bars = oscillators.errors_and_bars(words, found := run(words))
    assert np.all(errors < bars) and np.all(bars < 0.1)
    assert "tested against exact results" in found.metrics["truncation_note"]


@pytest.mark.scan
def test_deep_wells_have_no_bar():
    found = quiet_run(f"{DE2} {OSCILLATOR} equation.m2=-0.7 equation.sources=0")
    assert np.isinf(found.error("susceptibility")[0])
    assert any("orders differ too much" in text for text in found.metrics["warnings"])


@pytest.mark.slow
def test_a_critical_origin_does_not_stop_the_flow_and_the_run_is_stored(tmp_path):
    found = run(f"{DE2} equation.m2=-0.040571 equation.sources=0.001")
    assert "untested transfer" in found.metrics["truncation_note"]
    found.save(tmp_path / "a")
    stored, m = frgrun.load(tmp_path / "a"), found["magnetization"]
    assert stored.gradient(m) == pytest.approx(0.001, rel=1e-6)
    assert 1 / stored.hessian(m).item() == pytest.approx(found["susceptibility"][0], rel=1e-6)
    with pytest.warns(frgrun.AccuracyWarning, match="not resolved"):
        errors = stored.gradient([0.001, 0.999 * m[0]], errors=True)[1].ravel()
    assert errors[0] == np.inf and errors[1] < 1e-6
    # At the critical point m grows as the source to the power 1 / delta, which is near 1 / 4.8.
    assert 0.001 * found["susceptibility"][0] / m[0] == pytest.approx(0.23, abs=0.03)


@pytest.mark.slow
def test_a_function_is_carried_through_a_broken_phase_and_leaves_lpa_as_it_is():
    found, plain = run(f"equation=potential_flow {BROKEN} {RIDING}"), solve(f"{BASE} {BROKEN}")
    assert found.metrics["lessons"] == {"flat_part": 1} and found["z"][0] > 1
    for name, rel in (("magnetization", 2e-6), ("susceptibility", 1e-4), ("pressure", 1e-5)):
        assert worst(found[name], plain.observables[name]) < rel


@pytest.mark.scan
def test_each_source_beside_it_has_its_own_flow():
    found = run(f"equation=potential_flow {BROKEN} {RIDING} derivative.by=equation.sources")
    assert worst(found["d1_pressure"], found["magnetization"]) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("function", ["", RIDING], ids=["alone", "with a function"])
def test_a_well_that_opens_in_the_flat_part_is_warned_of(function):
    rate = "k^4/(6*pi^2)/(k^2+d2U)+exp(-(phi/0.2)^2)*exp(-((k-0.1)/0.02)^2)"
    found = quiet_run(
        f"equation=potential_flow equation.sources=0.01 {function} equation.rate={rate}"
    )
    # The pulse alone lowers U(0) by 0.035, which is far more than the source gains.
    is_right = found["magnetization"][0] < 0.1
    assert is_right or any("where U is already flat" in text for text in found.metrics["warnings"])


def test_a_pole_that_a_function_moves_is_guessed():
    rate = "equation.rate='integral(q^2*k/(z*q^2+3*k^2+d2U),q,0,k)'"
    words = (
        f"equation=potential_flow {rate} equation.functions.z.start=1 equation.functions.z.rate=0"
    )
    equation = problem(words).equation
    assert equation.could_leave_flat_part and equation.rough_gap(0.5, {}) == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("equation.temperature=0.1", "temperature=null"),
        ("equation.lattice=true", "the continuum"),
        ("equation.potential=phi^4+phi^3", "even and smooth"),
        ("regulator=exponential regulator.alpha=2", "a regulator r ="),
        ("equation.m2=-2", "beyond its pole"),
    ],
)
def test_what_the_second_order_refuses(words, message):
    with pytest.raises(frgrun.ConfigError, match=message):
        problem(f"{DE2} {words}")
