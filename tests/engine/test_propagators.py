"""The inversions and the loop in space, against LAPACK and the equation's own formula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frgrun.engine.solution import Solution
from frgrun.equations.wetterich_lattice_fields import WetterichLatticeFields
from frgrun.features import Lattice
from frgrun.loops import propagators
from frgrun.numerics import inversion
from frgrun.regulators import Exponential, Litim, Mass, Scaled
from tests.support import solve

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(1, 45))
def test_dense_inverses(seed, size):
    factors = np.random.default_rng(seed).normal(size=(3, size, size))
    matrices = factors @ factors.mT + np.eye(size)
    matrices[1] -= 1.01 * np.linalg.eigvalsh(matrices[1])[0] * np.eye(size)
    with np.errstate(invalid="ignore"):
        found = inversion.dense(matrices)
    assert found[::2] == pytest.approx(np.linalg.inv(matrices[::2]), abs=1e-11)
    assert np.isnan(found[1]).all()


@pytest.mark.slow
@settings(max_examples=16)
@given(
    SEEDS,
    st.sampled_from([(1, 1), (2, 1), (3, 1), (6, 1), (17, 1), (2, 2), (4, 2)]),
    st.sampled_from([Mass(), Scaled(Mass(), 2.0), Litim(), Exponential()]),
    st.integers(1, 5),
)
@pytest.mark.scan
def test_the_loop_in_space_is_the_equations(seed, shape, regulator, n_offsets):
    rng, lattice, kappa = np.random.default_rng(seed), Lattice(*shape), 1.3
    size, modes = lattice.n_modes, lattice.quadrature
    partners = lattice.moved(np.arange(n_offsets) % size)
    entries, change = rng.uniform(-0.04, 0.04, (2, n_offsets, 2, size))
    entries[0] += [[0.5], [-20.0]]  # The second field is past the pole.
    half = np.zeros((size, size))
    np.add.at(half, (np.arange(size), partners), entries[:, 0])
    hessian = modes.T @ (half + half.T) @ modes + np.diag(lattice.eigenvalues)
    equation = WetterichLatticeFields(
        features=lattice, regulator=regulator, n_sites=shape[0], dim=shape[1]
    )
    loops = propagators.for_lattice(lattice, regulator, partners)
    with np.errstate(invalid="ignore"):
        rates, slopes = loops.rates(kappa, entries), loops.slopes(kappa, entries)
        ahead, behind = (loops.rates(kappa, entries + h * change)[0] for h in (1e-5, -1e-5))
    assert rates[0] == pytest.approx(float(equation.rate(kappa, None, None, None, hessian)))
    assert np.isnan(rates[1]) and np.isnan(slopes[:, 1]).all()
    assert np.sum((slopes * change)[:, 0]) == pytest.approx((ahead - behind) / 2e-5, abs=1e-8)
    least = float(equation.smallest_eigenvalue(kappa, hessian))
    assert loops.smallest_eigenvalues(kappa, entries)[0] == pytest.approx(least)


@pytest.mark.slow
@pytest.mark.parametrize("lattice", ["equation.n_sites=8", "equation.dim=2 equation.n_sites=3"])
def test_the_numbers_do_not_depend_on_the_cores(monkeypatch, lattice):
    words = f"equation=wetterich_lattice_fields kernel=cluster kernel.degree=4 {lattice}"
    first, weights = solve(f"{words} equation.m2=0.5 sampler.n=600"), []
    for cores in (1, 3):
        monkeypatch.setattr("frgrun.numerics.cores.count", lambda cores=cores: cores)
        (again := Solution(first.problem, first.fields)).solve()
        weights.append(again.weights)
    assert np.array_equal(*weights)
