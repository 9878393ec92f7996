"""The cluster kernel's features: their geometry, symmetries and derivatives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frgrun.features import Lattice
from frgrun.inputs.potential import PHI4, Potential
from frgrun.kernels import Cluster, orbits
from frgrun.kernels.products import Products
from frgrun.kernels.site_functions import WithPotential
from frgrun.loops.propagators import matrices

BARE = Potential(PHI4, -1, 2, {})
LATTICES = st.sampled_from([(1, 1), (2, 1), (3, 1), (6, 1), (9, 1), (2, 2), (3, 2), (4, 2), (5, 2)])


def features(seed, shape, even):
    rng, lattice = np.random.default_rng(seed), Lattice(*shape)
    anchors = Cluster(degree=6, reach=4).anchor(rng.normal(size=(9, 9)), lattice, even)
    return (
        Products(anchors, lattice, WithPotential(anchors, BARE)),
        rng.normal(size=lattice.shape),
        rng,
    )


@pytest.mark.parametrize(
    ("shape", "count", "reach", "kinds"),
    [
        ((32, 1), 2, 8, 8),
        ((6, 1), 2, 8, 3),
        ((32, 1), 3, 5, 6),  # Gaps of 1 + 1, 1 + 2, 1 + 3, 2 + 2, 1 + 4 and 2 + 3.
        ((6, 2), 2, 5, 9),  # 0 <= y <= x <= 3.
        ((9, 2), 3, 2, 2),  # A corner and a line.
    ],
)
def test_each_kind_of_cluster_counts_once(shape, count, reach, kinds):
    assert len(orbits.shapes(Lattice(*shape), count, reach)) == kinds


@settings(max_examples=25)
@given(st.integers(0, 2**32), LATTICES, st.booleans())
def test_the_features_have_the_lattices_symmetries(seed, shape, even):
    products, field, _ = features(seed, shape, even)
    images = [field, np.roll(field, 1, 0), field[::-1], field.T, -field]
    design = products.design(np.array([image.ravel() for image in images]))
    assert design[1:4] == pytest.approx(design[[0, 0, 0]], abs=1e-10)
    assert np.allclose(design[4], design[0]) == even


@settings(max_examples=25)
@given(st.integers(0, 2**32), LATTICES, st.booleans())
def test_the_derivatives_match_finite_differences(seed, shape, even):
    products, field, rng = features(seed, shape, even)
    field, steps = field.reshape(1, -1), 1e-6 * np.eye(field.size)
    weights = rng.normal(size=products.design(field).shape[1])
    weights[np.abs(products.design(field)[0]).argmax()] = 0  # The constant would cost digits.
    slope = (products.design(field + steps) - products.design(field - steps)) @ weights / 2e-6
    assert products.gradient(field, weights)[0] == pytest.approx(slope, abs=1e-6)
    ahead, behind = (products.gradient(field + s, weights) for s in (steps, -steps))
    entries = [
        np.tensordot(weights[k], m, 1) for k, m in zip(products.columns, products.entries(field))
    ]
    hessian = matrices(np.array(entries), products.partners, 0.0)[0]
    assert hessian == pytest.approx((ahead - behind) / 2e-6, abs=1e-4)
