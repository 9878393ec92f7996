import numpy as np
import pytest

from frgrun.features import Fourier, Hartley, Lattice, Pointwise

TORI = [Fourier(3), Hartley(3), Pointwise(3), Pointwise(3, 12)]


@pytest.mark.parametrize("features", TORI, ids=repr)
@pytest.mark.parametrize("n_points", [7, 10, 64])
def test_samples_give_the_integrals_of_the_function(features, n_points):
    x = np.arange(n_points) / n_points
    samples = 0.5 + np.sin(2 * np.pi * x) - 2 * np.cos(6 * np.pi * x)
    modes = features.to_modes(features.from_samples(samples[None]))[0]
    assert modes @ modes == pytest.approx(0.25 + 0.5 + 2)
    assert features.eigenvalues @ modes**2 == pytest.approx(
        (2 * np.pi) ** 2 / 2 + 2 * (6 * np.pi) ** 2
    )
    assert features.on_grid(n_points) @ modes == pytest.approx(samples)


def test_the_nyquist_wave_of_a_coarse_grid_is_interpolated():
    samples = np.array([[1.0, -1.0, 1.0, -1.0]])
    assert Fourier(3).from_samples(samples) @ Fourier(3).on_grid(4).T == pytest.approx(samples)


@pytest.mark.parametrize(("n_sites", "dim"), [(1, 1), (2, 1), (7, 1), (4, 2), (3, 3)])
def test_lattice_modes_diagonalise_the_differences(n_sites, dim):
    lattice = Lattice(n_sites, dim)
    field = np.random.default_rng(0).normal(size=(n_sites,) * dim)
    modes = lattice.to_modes(field.reshape(1, -1))
    differences = sum(np.sum((np.roll(field, 1, axis) - field) ** 2) for axis in range(dim))
    assert modes[0] ** 2 @ lattice.eigenvalues == pytest.approx(differences)
    assert lattice.from_modes(modes)[0] == pytest.approx(field.ravel())
