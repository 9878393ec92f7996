"""Each posterior against textbook GP regression with the Gram matrix."""

import numpy as np
import pytest
from scipy.special import gamma, kv

from frgrun.engine.conditioning import Conditioning
from frgrun.kernels import LocalAdditive, Matern, Quadratic, Rbf, SpectralCos


def matern(x, y, nu, length):
    z = np.sqrt(2 * nu) * np.abs(x - y) / length + 1e-30
    return 2 ** (1 - nu) / gamma(nu) * z**nu * kv(nu, z)


def cosines(x, y):
    w = np.pi * np.arange(12)[:, None, None] / 2
    series = np.sum((0.98**2 + w**2) ** -2 * np.cos(w * x) * np.cos(w * y), axis=0)
    return series + 1e-2 * (x**2 * y**2 / 4 + x**4 * y**4 / 144)


def additive(x, y):
    return 1 + (x * y) ** 2 + (x * y) ** 4 + np.exp(-((x**2 - y**2) ** 2) / 2)


@pytest.mark.parametrize(
    ("kernel", "formula"),
    [
        (Rbf(length=0.5), lambda x, y: np.exp(-2 * (x - y) ** 2)),
        (LocalAdditive(sigma=1.0), additive),
        (SpectralCos(), cosines),
    ],
)
def test_posterior_mean_and_variance(kernel, formula):
    nodes, new, nugget = np.linspace(-2, 2, 12), np.array([0.1, 1.3]), 1e-4
    basis = kernel.line_basis(kernel.anchor_line(nodes, even=False))
    conditioning, design = Conditioning(basis.design(nodes, 0), nugget), basis.design(new, 0)
    cross = formula(new[:, None], nodes)
    gain = cross @ np.linalg.inv(formula(nodes[:, None], nodes) + nugget * np.eye(12))
    mean = design @ conditioning.readout @ conditioning.project(np.cos(nodes))
    assert mean == pytest.approx(gain @ np.cos(nodes), rel=1e-7)
    variance = np.diag(formula(new[:, None], new)) - np.sum(gain * cross, axis=1)
    assert conditioning.variance(design) + basis.unexplained(new) == pytest.approx(
        variance, rel=1e-4
    )


def test_the_quadratic_expansion_is_the_papers_kernel():
    modes = np.random.default_rng(0).normal(size=(4, 5))
    design = Quadratic().design(modes)
    assert design @ design.T == pytest.approx(np.sum((modes[:, None] * modes + 1) ** 2, axis=2))


@pytest.mark.parametrize("nu", [2.5, 3.5, 4.5])
@pytest.mark.parametrize("length", [0.7, 5.0])
def test_nearest_nodes_are_universal_kriging_with_the_matern_kernel(nu, length):
    kernel, nodes = Matern(nu=nu, length=length), np.sinh(np.linspace(-2, 2, 15))
    assert kernel(np.array([0.2]), np.array([0.9])) == pytest.approx(matern(0.2, 0.9, nu, 1.0))
    near, h = nodes[4:13] - nodes[8], 1e-3
    trend = near[:, None] ** np.arange(7)
    system = np.block(
        [[matern(near[:, None], near, nu, length), trend], [trend.T, np.zeros((7, 7))]]
    )
    slope = (matern(h, near, nu, length) - matern(-h, near, nu, length)) / (2 * h)
    expected = np.linalg.solve(system, np.append(slope, np.eye(7)[1]))[:9]
    found = kernel.line_basis(kernel.anchor_line(nodes, even=False)).design(nodes[8:9], 1)
    assert found.toarray()[0, 4:13] == pytest.approx(expected, abs=2e-3)


def test_nearest_nodes_converge_at_sixth_order():
    errors = []
    for count in (40, 80):
        nodes = np.sinh(np.linspace(-1.5, 1.5, count))
        basis = Matern().line_basis(Matern().anchor_line(nodes, even=True))
        phi = np.linspace(-1, 1, 301)
        errors.append(
            np.abs(
                basis.design(phi, 2) @ np.cos(3 * nodes[count // 2 :]) + 9 * np.cos(3 * phi)
            ).max()
        )
    assert np.log2(errors[0] / errors[1]) > 5.5
