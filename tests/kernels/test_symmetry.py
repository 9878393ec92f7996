"""The features of a learned cluster kernel: their symmetries, and their derivatives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frgrun.features import Lattice
from frgrun.kernels.candidates import anchors_of
from frgrun.kernels.products import Products
from frgrun.kernels.site_functions import Orthonormal
from frgrun.kernels.symmetry import Orbits, possible_symmetries
from frgrun.loops.propagators import matrices

LATTICES = st.sampled_from([Lattice(n_sites=5), Lattice(n_sites=4), Lattice(n_sites=3, dim=2)])
TERMS = st.dictionaries(st.integers(0, 3), st.integers(1, 5), min_size=1).map(
    lambda degrees: tuple(sorted(degrees.items()))
)


def generated(lattice, chosen):
    """The group of the `chosen` symmetries."""
    group = {possible_symmetries(lattice)[0], *chosen}
    while True:
        products = {
            a._make(
                [tuple(np.take(a.turned, b.turned).tolist()), a.flip * b.flip, a.parity * b.parity]
            )
            for a in group
            for b in group
        }
        if products <= group:
            return tuple(sorted(group))
        group |= products


def basis(lattice, feature, fields):
    anchors = Orthonormal.anchor(fields, 6, 2.0, 0.0) | anchors_of([feature])
    return Products(anchors, lattice, Orthonormal(anchors, 6))


@given(LATTICES, TERMS, st.data())
def test_a_feature_has_the_symmetries_and_vanishes_only_if_it_must(lattice, term, data):
    group = generated(lattice, [data.draw(st.sampled_from(possible_symmetries(lattice)))])
    fields = np.random.default_rng(0).normal(size=(6, lattice.n_modes))
    if feature := Orbits(lattice, group).feature(term):
        values = basis(lattice, feature, fields).design
        assert np.abs(values(fields)).max() > 1e-6
        for each in group:
            assert values(each.image(fields)) == pytest.approx(each.parity * values(fields))
    else:
        alone = basis(lattice, ((term, 1),), fields).design
        assert sum(s.parity * alone(s.image(fields)) for s in group) == pytest.approx(0, abs=1e-9)


@given(LATTICES, TERMS)
def test_its_derivatives_are_those_of_finite_differences(lattice, term):
    fields = np.random.default_rng(1).normal(size=(3, lattice.n_modes))
    found, steps = basis(lattice, ((term, 1),), fields), 1e-5 * np.eye(lattice.n_modes)

    def differences(function):
        return np.stack([function(fields + h) - function(fields - h) for h in steps], -1) / 2e-5

    def gradient(at):
        return found.gradient(at, np.ones(1))

    entries = np.array([each.sum(axis=0) for each in found.entries(fields)])
    hessian = matrices(entries, found.partners, np.zeros(()))
    assert gradient(fields) == pytest.approx(differences(found.design)[:, 0], abs=1e-6)
    assert hessian == pytest.approx(differences(gradient), abs=1e-6)
    diagonal = found.at_sites(fields, [2], np.float64)[0][1][0]
    assert diagonal == pytest.approx(np.diagonal(hessian, axis1=1, axis2=2), abs=1e-12)
