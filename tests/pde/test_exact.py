"""The exact answers solve their PDEs, and agree with each other and with Monte Carlo."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.pde import exact, monte_carlo

RING, SQUARE = exact.Lattice(5), exact.Lattice(3, dim=2)
FIELDS = np.array([[0.3, -0.8, 1.1, 0.2, -0.4], [-1.2, 0.1, 0.6, 0.9, 0.0]])


def uneven(phi):
    return 0.3 * phi - phi**2 / 4 + phi**4 / 8


def lap(phi):
    return np.roll(phi, 1, -1) + np.roll(phi, -1, -1) - 2 * phi


def squares(phi):
    return np.sum(phi**2, axis=-1) / 2


def assert_solves(solution, rate, n_sites, time=0.7, step=1e-4):
    """Check the gradient and dF/dtime = rate(phi, F, dF, d2F) by central differences."""
    phi = np.sin(np.arange(n_sites) ** 2 + 1.0)[None]
    value, gradient = solution(phi, time)
    up, down = (solution(phi + sign * step * np.eye(n_sites), time) for sign in (1, -1))
    assert_allclose((up[0] - down[0]) / (2 * step), gradient[0], atol=1e-6)
    curvature = np.diag(up[1] - down[1]) / (2 * step)
    change = (solution(phi, time + step)[0] - solution(phi, time - step)[0]) / (2 * step)
    assert_allclose(change, rate(phi, value, gradient, curvature), atol=1e-6)


def assert_within_errors(estimate, expected, largest_error):
    mean, error = estimate
    assert np.all(error < largest_error)
    assert np.all(np.abs(mean - expected) < 4 * error)


def test_transfer_matrix_solves_polchinski_with_a_skew_bond():
    def bond(here, ahead):
        return exact.spring(here, ahead) + 0.6 * np.tanh(here) * np.tanh(ahead) ** 2

    assert_solves(
        lambda phi, time: exact.polchinski(phi, time, uneven, bond, diffusion=0.8),
        lambda phi, F, dF, d2F: 0.8 * np.sum(d2F - dF**2),
        n_sites=4,
    )


def test_transfer_matrix_agrees_with_the_free_field():
    values, gradients = exact.polchinski(FIELDS, 0.6, lambda phi: phi**2 / 2)
    curvature = 1 + RING.momentum_squared()
    slopes = RING.filter(FIELDS, curvature / (1 + 0.6 * curvature))
    constant = np.log1p(0.6 * curvature).sum()
    assert_allclose(gradients, slopes, atol=1e-9)
    assert_allclose(values, (constant + np.sum(FIELDS * slopes, axis=1)) / 2, atol=1e-9)


def test_stationary_state_agrees_with_the_free_field():
    free = RING.n_sites, lambda phi: phi**2 / 2, 0.7
    variance = np.mean(0.7 / (1 + RING.momentum_squared()))
    assert exact.stationary_mean(*free, np.square) == pytest.approx(variance, abs=1e-9)
    assert exact.susceptibility(*free) == pytest.approx(0.7, abs=1e-9)


@pytest.mark.parametrize("observable", [exact.power(4), exact.cosine(1.3, 0.4), exact.skew_pair(1)])
def test_gaussian_expectations_solve_the_backward_equation(observable):
    dynamics = exact.LinearDynamics(SQUARE, 0.4, damping=0.6, velocity=0.8, force=0.3, direction=1)

    def rate(phi, F, dF, d2F):
        drift = 0.3 - 0.6 * phi + 0.8 * (SQUARE.shift(phi, 1, 1) - phi)
        return np.sum(drift * dF + 0.4 * d2F) - 0.2 * F

    assert_solves(
        lambda phi, time: exact.ornstein_uhlenbeck(phi, time, dynamics, observable, decay=0.2),
        rate,
        SQUARE.volume,
    )


def test_riccati_modes_solve_the_control_problem():
    dynamics = exact.LinearDynamics(RING, 0.4, diffusion=1.0)
    assert_solves(
        lambda phi, time: exact.linear_quadratic(phi, time, dynamics, 0.9, m2=1.0, final=2.0),
        lambda phi, F, dF, d2F: np.sum(lap(phi) * dF + 0.4 * d2F - 0.9 * dF**2) + squares(phi),
        RING.volume,
    )


def test_uncoupled_sites_solve_the_schroedinger_equation():
    assert_solves(
        exact.Oscillator(uneven).solution,
        lambda phi, F, dF, d2F: np.sum((d2F - dF**2) / 2 + uneven(phi)),
        n_sites=3,
    )


def test_three_sites_agree_with_the_free_field():
    ring = exact.ThreeSites(lambda phi: phi**2, reach=3.8, n_points=21)
    assert ring.energy == pytest.approx(exact.free_energy_per_site(exact.Lattice(3), 2.0), abs=1e-7)


def test_sampled_paths_agree_with_the_closed_forms():
    rng, dynamics = np.random.default_rng(0), exact.LinearDynamics(RING, 0.4, diffusion=1.0)
    mean = monte_carlo.mean_observable(rng, 1000, FIELDS, 0.5, lap, 0.4, squares)
    expected, _ = exact.ornstein_uhlenbeck(FIELDS, 0.5, dynamics, exact.power(2))
    assert_within_errors(mean, expected / 2, 0.02)
    cost = monte_carlo.control_cost(
        rng, 1000, FIELDS, 0.5, lap, 0.4, squares, squares, steering=lambda phi, _: -0.5 * phi
    )
    expected, _ = exact.linear_quadratic(FIELDS, 0.5, dynamics, 0.4, m2=1.0, final=1.0)
    assert_within_errors(cost, expected, 0.02)


def test_sampled_wilson_gradient_agrees_with_the_transfer_matrix():
    def action(psi):
        return np.sum(uneven(psi) - psi * lap(psi) / 2, axis=-1)

    def slope(psi):
        return 0.3 - psi / 2 + psi**3 / 2 - lap(psi)

    rng = np.random.default_rng(0)
    estimate = monte_carlo.wilson_gradient(rng, 1000, FIELDS, 0.6, action, slope)
    assert_within_errors(estimate, exact.polchinski(FIELDS, 0.6, uneven)[1], 0.02)


def test_diffusion_monte_carlo_finds_the_energy_of_the_chain():
    estimate = monte_carlo.ground_state_energy(np.random.default_rng(0), 60, 32, -0.5, 6.0, 0.1)
    assert_within_errors(estimate, 0.665815622, 2e-3)
