import numpy as np
import pytest

from frgrun.checks.references import monte_carlo, ring_response, transfer_matrix
from frgrun.inputs.potential import PHI4, Potential


def scores(found, exact):
    names = ("magnetization", "susceptibility")
    return np.array([(found[k] - exact[k]) / found[f"{k}_error"] for k in names])


@pytest.mark.slow
def test_deep_wells_tunnel():
    bare, sources = Potential(PHI4, -1.5, 1, {}), np.array([1e-4, 1e-2, 1.0])
    found = monte_carlo.sample(bare, (32,), sources, np.random.default_rng(0), 1500)
    assert np.abs(scores(found, transfer_matrix.observables(bare, 32, sources))).max() < 4
    assert found["susceptibility_error"][0] < 0.01 * found["susceptibility"][0]


@pytest.mark.slow
def test_error_bars_are_calibrated():
    """120 independent estimates, on an odd ring with a potential that is not even."""
    bare, source = Potential("phi^4/24 - phi^2/4 + phi^3/20", 0, 0, {}), np.array([0.2])
    found = monte_carlo.sample(bare, (5,), source.repeat(120), np.random.default_rng(1), 400)
    z = scores(found, transfer_matrix.observables(bare, 5, source))
    assert np.all(np.abs(z.mean(axis=1)) < 0.35)
    assert np.all(np.abs(z.std(axis=1) - 1) < 0.25)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("shape", [(1,), (2,), (3, 3), (2, 2, 2)])
def test_free_field_in_any_dimension(shape):
    found = monte_carlo.sample(
        lambda x: x**2, shape, np.array([0.6]), np.random.default_rng(2), 800
    )
    assert np.abs(scores(found, {"magnetization": 0.3, "susceptibility": 0.5})).max() < 4


@pytest.mark.slow
def test_a_source_that_varies_on_a_ring():
    """Against transfer matrices, with a potential that is not even. The bars must be calibrated."""
    bare, rng = Potential("phi^4/24 - phi^2/4 + phi^3/20", 0, 0, {}), np.random.default_rng(3)
    source = rng.normal(0, 0.4, 31)
    found, bars = monte_carlo.respond(bare, (31,), source, rng, 400)
    z = (found - ring_response.mean_field(bare, source)) / bars
    assert 0.3 < np.sqrt(np.mean(z**2)) < 2 and bars.max() < 0.02


@pytest.mark.slow
def test_the_free_fields_response_has_no_noise_left():
    rng, hop = np.random.default_rng(4), np.roll(np.eye(3), 1, 0) + np.roll(np.eye(3), -1, 0)
    hessian, source = (
        6 * np.eye(9) - np.kron(hop, np.eye(3)) - np.kron(np.eye(3), hop),
        rng.normal(size=9),
    )
    found = monte_carlo.respond(lambda x: x**2, (3, 3), source, rng, 20)[0]
    assert found == pytest.approx(np.linalg.solve(hessian, source), abs=1e-8)
