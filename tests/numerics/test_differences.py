"""The finite differences, on functions whose derivatives are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frgrun.numerics.differences import Functions, differentiate


def derivatives(function, order=4, noise=0.0, seed=0, exists=lambda t: True, step=0.02):
    rng, asked = np.random.default_rng(seed), []

    def sample(points):
        asked.extend(points)
        values = function(np.array(points))[None, :, None]
        return values + noise * rng.normal(size=(2, len(points), 1))

    functions = Functions(sample, exists, np.array([10 * noise + 1e-14]), lambda: 1.0, 1.0)
    found = differentiate(functions, order, 7 if order < 3 else 11, step, 1e-5)
    return found.values[:, 0], found.errors[:, 0], found.met_a_jump[0], asked


def test_the_errors_cover_at_any_scale_and_noise():
    """Noise is measured from a few points, so now and then it is underrated."""
    rng, ratios = np.random.default_rng(0), []
    for seed in range(400):
        length, noise = 10 ** rng.uniform([-2, -14], [2, -5])
        phase, orders = rng.uniform(0, 2 * np.pi), np.arange(1, rng.integers(2, 6))

        def wave(t, length=length, phase=phase):
            return 2 + np.sin(t / length + phase)

        found, errors, *_ = derivatives(wave, orders[-1], noise, seed)
        truth = np.sin(phase + orders * np.pi / 2) / length**orders
        ratios.append(np.max(np.abs(found - truth) / errors))
        assert errors[0] * length < max(2e-5, 1e3 * noise**0.75)
    assert np.quantile(ratios, 0.975) < 1 and max(ratios) < 5 and np.median(ratios) > 0.03


def test_at_an_edge_it_goes_one_way():
    found, errors, _, asked = derivatives(np.exp, exists=lambda t: t <= 0)
    assert max(asked) == 0 and np.all(np.abs(found - 1) <= errors) and errors[-1] < 1e-3


@pytest.mark.parametrize("rough", [np.abs, np.sign, lambda t: np.where(t, 0.0, 1.0)])
def test_a_kink_or_a_jump_has_no_derivative(rough):
    _, errors, met_a_jump, _ = derivatives(lambda t: 1 + t + 0.1 * rough(t), 2)
    assert met_a_jump and np.all(errors == np.inf)


@pytest.mark.parametrize("noise", [0.0, 1e-11, 1e-7])
@pytest.mark.parametrize("even", [lambda t: 3 / (1 + 50 * t * t), lambda t: 1 + t**4, np.cos])
def test_a_slope_that_vanishes_by_symmetry_is_no_kink(even, noise):
    found, errors, met_a_jump, _ = derivatives(even, 1, noise)
    assert not met_a_jump and abs(found[0]) <= errors[0] < 1e-3


@pytest.mark.parametrize(("coarse", "is_true"), [(1e-4, True), (1e-3, False)])
def test_a_faint_kink_is_true_only_if_both_grids_have_it(coarse, is_true):
    """An interpolant has kinks at its nodes, which shrink with the grid's spacing."""

    def sample(points):
        t = np.array(points)
        return np.array([3 - t * t + size * np.abs(t) for size in (1e-4, coarse)])[..., None]

    functions = Functions(sample, lambda t: True, np.array([1e-4]), lambda: 1e-8, 1.0)
    found = differentiate(functions, 1, 7, 1e-4, 1e-5)
    assert found.met_a_jump[0] == is_true
    assert is_true or abs(found.values[0, 0]) <= found.errors[0, 0] < 1e-3


def test_a_kink_at_a_minimum_has_no_derivative():
    _, errors, met_a_jump, _ = derivatives(lambda t: 3 + 0.1 * np.abs(t) + t * t, 1)
    assert met_a_jump and errors[0] == np.inf


@given(st.floats(-4, -1), st.sampled_from([-1, 1]), st.sampled_from([np.abs, np.sign]))
def test_it_gets_clear_of_one_nearby(decades, side, rough):
    place = side * 10**decades
    found, errors, *_ = derivatives(lambda t: np.exp(t) + rough(t - place), 1)
    assert abs(found[0] - 1 + side * (rough is np.abs)) <= errors[0] < 1e-4


def test_a_step_that_changes_nothing_in_floating_point_is_lengthened():
    found, errors, *_ = derivatives(np.exp, 1, step=1e-22)
    assert abs(found[0] - 1) <= errors[0] < 1e-4
