"""Flows away from the fixed point, and the fixed point in two dimensions."""

import numpy as np
import pytest

import frgrun
from frgrun.results.exponents import best_known
from tests.support import SECOND_ORDER, problem, quiet_run, solve, worst

BASE = "equation=fixed_point regulator=exponential"
AWAY = f"{BASE} equation.amplitudes=true"


def observables(case):
    keys = f"equation.n_components={case['n_components']} equation.truncation={case['truncation']}"
    return solve(f"{AWAY} {keys} regulator.strength={case['strength']}").observables


@pytest.mark.slow
@pytest.mark.parametrize("case", SECOND_ORDER["couplings"], ids=lambda case: str(case["g4"]))
def test_the_independent_couplings(case):
    found = observables(case)
    assert worst(found["g4"], case["g4"]) < 1e-5 and worst(found["r6"], case["r6"]) < 2e-4
    assert found["r8"] == pytest.approx(case["r8"], abs=0.03)


@pytest.mark.slow
def test_both_phases_of_the_ising_model():
    found, best = observables(SECOND_ORDER["couplings"][1]), best_known(3, 1)
    assert all(worst(found[name], best[name]) < 0.02 for name in ("chi_ratio", "R_chi"))
    z, r6, r8 = found["scaled_field"], found["r6"], found["r8"]
    series = z + z**3 / 6 + r6 * z**5 / 120 + r8 * z**7 / 5040
    assert found["scaled_source"][z < 1] == pytest.approx(series[z < 1], rel=1e-4)
    # The source vanishes at coexistence. Far above, the response is linear, with the same chi.
    x, f, gamma = found["widom_x"], found["widom_f"], found["nu"] * (2 - found["eta"])
    assert np.interp([-1, 0], x, f) == pytest.approx([0, 1], abs=2e-3) and np.all(np.diff(f) > 0)
    assert 1 < f[-1] * found["R_chi"] / x[-1] ** gamma < 1.4


@pytest.mark.slow
def test_many_components_give_the_spherical_model():
    found = solve(f"{AWAY} equation.n_components=1e4").observables
    assert 1e4 * found["g4"] == pytest.approx(48 * np.pi, rel=1e-3)
    z = found["scaled_field"][found["scaled_field"] < 5]
    assert found["scaled_source"][: len(z)] == pytest.approx(z * (1 + z**2 / 12) ** 2, rel=3e-3)


@pytest.mark.scan
def test_amplitudes_are_optimised_and_have_bars():
    found = quiet_run(f"{AWAY} equation.truncation=de2 equation.optimise=true")
    assert found["g4"] >= found["g4_by_strength"].max() - 1e-3
    assert abs(found["g4"] - best_known(3, 1)["g4"]) < found.error("g4") < 2
    assert "several times so for r8" in found.metrics["truncation_note"]


@pytest.mark.slow
def test_two_dimensions_come_near_onsager():
    found = quiet_run(f"{BASE} equation.dim=2 equation.truncation=de2 regulator.strength=2")
    assert (found["nu"], found["eta"]) == pytest.approx((1, 0.25), abs=0.08)
    assert "Onsager" in found.metrics["remark"] and "truncation" not in found.metrics


@pytest.mark.parametrize("words", ["", "equation.truncation=de2 equation.n_components=2"])
def test_two_dimensions_need_one_component_and_an_anomalous_dimension(words):
    with pytest.raises(frgrun.ConfigError, match="only for"):
        problem(f"{BASE} equation.dim=2 {words}")
