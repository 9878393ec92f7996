import numpy as np
import pytest

from frgrun.checks.references import monte_carlo, transfer_matrix
from frgrun.inputs.potential import PHI4, Potential


def scores(found, exact):
    names = ("magnetization", "susceptibility")
    return np.array([(found[k] - exact[k]) / found[f"{k}_error"] for k in names])


def test_deep_wells_tunnel():
    bare, sources = Potential(PHI4, -1.5, 1, {}), np.array([1e-4, 1e-2, 1.0])
    found = monte_carlo.sample(bare, (32,), sources, np.random.default_rng(0), 1500)
    assert np.abs(scores(found, transfer_matrix.observables(bare, 32, sources))).max() < 4
    assert found["susceptibility_error"][0] < 0.01 * found["susceptibility"][0]


def test_error_bars_are_calibrated():
    """120 independent estimates, on an odd ring with a potential that is not even."""
    bare, source = Potential("phi^4/24 - phi^2/4 + phi^3/20", 0, 0, {}), np.array([0.2])
    found = monte_carlo.sample(bare, (5,), source.repeat(120), np.random.default_rng(1), 400)
    z = scores(found, transfer_matrix.observables(bare, 5, source))
    assert np.all(np.abs(z.mean(axis=1)) < 0.35)
    assert np.all(np.abs(z.std(axis=1) - 1) < 0.25)


@pytest.mark.parametrize("shape", [(1,), (2,), (3, 3), (2, 2, 2)])
def test_free_field_in_any_dimension(shape):
    found = monte_carlo.sample(
        lambda x: x**2, shape, np.array([0.6]), np.random.default_rng(2), 800
    )
    assert np.abs(scores(found, {"magnetization": 0.3, "susceptibility": 0.5})).max() < 4
