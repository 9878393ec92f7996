import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import frgrun
from frgrun.loops.lattice import compressed
from frgrun.schemes.conservative.grids import refined_grids
from tests.support import INFINITE, SMALL, posed, problem, slow, solve, worst

KINDS = ["infinite", "quarks", "formula"]


@pytest.mark.slow_but_first
@pytest.mark.parametrize("kind", KINDS)
def test_the_jacobian_against_differences(kind):
    solution = next(refined_grids(problem(SMALL[kind])))
    solution.solve()
    collocation, trajectory = solution.surrogate.collocation, solution.trajectory
    kappa, state = trajectory.kappa[5], trajectory.states[5]
    packed, reach = collocation.jacobian(kappa, state), collocation.bandwidth
    direction = np.random.default_rng(0).normal(size=len(state)) * np.abs(state).max()
    product = np.zeros(len(state) + 2 * reach)
    for row, diagonal in enumerate(packed):
        product[row : row + len(state)] += diagonal * direction
    above, below = (collocation.rates(kappa, state + h * direction) for h in (1e-9, -1e-9))
    expected = (above - below)[:-1] / 2e-9
    assert product[reach : -reach - 1] == pytest.approx(expected, abs=1e-3 * abs(expected).max())


@pytest.mark.slow
def test_the_error_falls_faster_than_at_fourth_order():
    words = "equation=quark_meson equation.temperature=0.1"
    coarse, fine, truth = (
        solve(f"{words} sampler.n={n}").observables["magnetization"] for n in (50, 100, 400)
    )
    assert worst(coarse, truth) > 16 * worst(fine, truth) > 0


@pytest.mark.slow
@pytest.mark.parametrize("n", [140, 170])
def test_a_coarse_grid_says_how_wrong_it_is(tmp_path, n):
    case = INFINITE["scalar"][1]
    words = f"equation=wetterich_infinite {posed(case)} sampler.n={n} plots=false"
    with pytest.warns(frgrun.AccuracyWarning, match="grid is too coarse"):
        run = frgrun.run(*words.split(), directory=tmp_path)
    for name in ("magnetization", "susceptibility"):
        assert worst(run[f"observables/{name}"], case[name]) < run.metrics["estimate"][name]


@pytest.mark.parametrize("kind", ["infinite", "quarks", slow("formula")])
def test_a_stored_run_is_the_potential(small_run, kind):
    run = frgrun.load(small_run(kind).path)
    m, source = run["observables/magnetization"][:, None], run["observables/source"]
    assert run.gradient(m)[:, 0] == pytest.approx(source, rel=1e-6)
    assert 1 / run.hessian(m)[:, 0, 0] == pytest.approx(run["observables/susceptibility"], rel=1e-5)
    assert source * m[:, 0] - run(m) == pytest.approx(run["observables/pressure"])
    assert (run(m + 1e-5) - run(m - 1e-5)) / 2e-5 == pytest.approx(source, rel=1e-3)
    bare = problem(SMALL[kind]).equation.bare(m[:, 0])
    assert run(m, kappa=1.0) == pytest.approx(bare, abs=1e-6 * abs(bare).max())


@pytest.mark.slow
def test_between_stored_scales_the_flow_is_continued(small_run):
    stopped = solve(f"{SMALL['quarks']} flow.kappa_ir=0.3").observables
    slope = small_run("quarks").gradient(stopped["magnetization"][:, None], kappa=0.3)
    assert slope[:, 0] == pytest.approx(stopped["source"], rel=1e-3)


@pytest.mark.slow
def test_an_early_end_is_warned_of(tmp_path):
    with pytest.warns(frgrun.AccuracyWarning, match="flow.kappa_ir=0"):
        frgrun.run(
            *SMALL["infinite"].split(), "flow.kappa_ir=0.1", "plots=false", directory=tmp_path
        )


@given(st.integers(0, 10**6), st.integers(5, 200))
def test_compressed_levels_keep_their_moments(seed, count):
    rng = np.random.default_rng(seed)
    levels, shares = np.sort(rng.uniform(0, 4, count)), rng.uniform(0.1, 1, count)
    few, weights = compressed(levels, shares, np.array([1.0, 2.0]), 3)
    assert len(few) <= 9 and weights.min() > 0
    for power in range(6):
        assert weights @ few**power == pytest.approx(shares @ levels**power, rel=1e-9)
