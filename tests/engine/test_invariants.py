"""What must hold for every kind of run, at any field."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frgrun.engine.solution import Solution
from tests.support import EVERY_KIND, SMALL, slow, solve

few = settings(max_examples=4)
SEEDS = st.integers(0, 2**32)


def random_field(run, seed):
    size = run.n_coordinates
    return 0.2 * np.random.default_rng(seed).uniform(-1, 1, size)


@pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
@pytest.mark.parametrize("kind", EVERY_KIND)
@few
@given(SEEDS)
@pytest.mark.every_second(start=0)
def test_derivatives_match_finite_differences(small_run, kind, seed):
    run = small_run(kind)
    field, steps = random_field(run, seed) + 0.1, 1e-5 * np.eye(run.n_coordinates)
    shifted = np.vstack([field + steps, field - steps, field])
    values, gradients = run(shifted)[:-1].reshape(2, -1), run.gradient(shifted)
    assert gradients[-1] == pytest.approx((values[0] - values[1]) / 2e-5, rel=1e-4, abs=1e-5)
    up, down = np.split(gradients[:-1], 2)
    assert run.hessian(field)[0] == pytest.approx((up - down) / 2e-5, rel=1e-4, abs=1e-5)


@pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
@pytest.mark.parametrize("kind", ["paper", "matern", "bmw", slow("fields")])
@few
@given(SEEDS)
def test_lattice_symmetries(small_run, kind, seed):
    run = small_run(kind)
    field = 8 * random_field(run, seed)
    images = run(np.array([field, -field, field[::-1], np.roll(field, 1)]))
    assert images == pytest.approx(images[0], rel=1e-8)


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "words", [*SMALL.values(), "kernel=matern equation.n_components=3 equation.m2=1 sampler.n=41"]
)
@pytest.mark.every_second(start=0)
def test_the_jacobian_is_exact(words):
    solution = solve(f"{words} flow.n_scales=6")
    kappa, state = solution.trajectory.kappa[-9], solution.trajectory.states[-9]
    collocation = solution.surrogate.collocation
    jacobian, band = collocation.jacobian(kappa, state), collocation.bandwidth
    if band is not None:
        rows, columns = np.indices((len(state), len(state)))
        inside = np.abs(rows - columns) <= band
        jacobian = np.where(inside, jacobian[(band + rows - columns) * inside, columns], 0)
    for seed in range(3):
        step = 1e-8 * np.random.default_rng(seed).normal(size=len(state))
        change = (
            collocation.rates(kappa, state + step) - collocation.rates(kappa, state - step)
        ) / 2
        assert np.linalg.norm(jacobian @ step - change) < 1e-4 * np.linalg.norm(change)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("kind", ["polchinski", "continuum"])
@settings(max_examples=2)
@given(SEEDS)
def test_the_order_of_the_fields_does_not_matter(kind, seed):
    first = solve(f"{SMALL[kind]} flow.n_scales=6")
    shuffled = Solution(first.problem, np.random.default_rng(seed).permutation(first.fields))
    shuffled.solve()
    values = [s.surrogate.values(first.fields, s.weights) for s in (first, shuffled)]
    assert values[0] == pytest.approx(values[1], rel=1e-4, abs=1e-4)
