import numpy as np
import pytest

from frgrun.checks.references import lpa
from tests.support import RING, case_id, couplings, problem, solve, worst

SCALES = np.array([100.0, 1e-10])


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", RING, ids=case_id)
def test_meets_converged_lpa(case):
    found = lpa.observables(problem(couplings(case)).equation, SCALES)
    assert worst(found["magnetization"], case["lpa"]["magnetization"]) < 1e-4
    assert worst(found["susceptibility"], case["lpa"]["susceptibility"]) < 3e-3
    assert np.all(found["susceptibility_error"] < 0.02 * found["susceptibility"])


@pytest.mark.scan
def test_owns_up_to_a_corner_that_it_misses():
    theory = "equation.m2=-1.5 equation.lam=0.1 equation.n_sites=16"
    found = lpa.observables(problem(theory).equation, SCALES)
    truth = solve(f"kernel=matern {theory}").observables["susceptibility"]
    assert worst(found["susceptibility"], truth) > 0.01
    assert np.all(
        np.abs(found["susceptibility"] - truth) < 3 * found["susceptibility_error"] + 1e-3 * truth
    )


def test_converges_at_second_order():
    equation, truth = problem(couplings(RING[2])).equation, RING[2]["lpa"]["susceptibility"]
    coarse, fine = (
        worst(lpa.on_grid(equation, SCALES, n)["susceptibility"], truth) for n in (75, 300)
    )
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(2, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("tighter", [1e-3, 1.0], ids=["as it is", "with ripples"])
def test_the_error_bar_covers_the_integrators_ripples(monkeypatch, tighter):
    """The last intervals of a long, heavy ring are so short that LSODA stays explicit."""
    monkeypatch.setattr(lpa, "_TIGHTER", tighter)
    solution = solve("kernel=matern equation.m2=2 equation.lam=10 equation.n_sites=128")
    found = lpa.observables(solution.problem.equation, solution.problem.flow.scales[[0, -1]])
    for name in ("magnetization", "susceptibility"):
        truth = solution.observables[name]
        assert np.all(np.abs(found[name] - truth) < 2 * found[f"{name}_error"] + 1e-5 * truth)
        assert tighter == 1 or worst(found[name], truth) < 1e-5
