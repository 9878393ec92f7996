import numpy as np
import pytest

from frgrun.features import Lattice
from frgrun.loops.momenta import Momenta
from tests.support import RING, case_id, couplings, slow, solve, worst

AGAINST_EXACT = {
    (-1.5, 1): (5e-4, 2e-2),
    (-1, 1): (1.6e-2, 7.5e-2),
    (-0.5, 1): (6e-3, 6e-3),
    (-1, 6): (2e-3, 2e-3),
}


@pytest.mark.parametrize(
    "case", [case if case["lam"] == 6 else slow(case) for case in RING], ids=case_id
)
def test_the_ring(case):
    found = solve(f"equation=wetterich_lattice_bmw flow.kappa_uv=100 {couplings(case)}").observables
    for truth, allowed in (
        ("bmw", (1e-3, 2e-2)),
        ("exact", AGAINST_EXACT[case["m2"], case["lam"]]),
    ):
        for name, bound in zip(("magnetization", "susceptibility"), allowed):
            assert worst(found[name], case[truth][name]) < bound
    exact = case["exact"]["inverse_propagator_at_first_source"]
    lpa = found["eigenvalue"] + 1 / case["lpa"]["susceptibility"][0]
    assert worst(found["inverse_propagator"][0], exact) < worst(lpa, exact)


@pytest.mark.parametrize(("n_sites", "dim"), [(5, 1), (4, 2), (3, 3)])
def test_the_convolution_is_the_sum_over_momenta(n_sites, dim):
    momenta, shape = Momenta(Lattice(n_sites, dim)), (n_sites,) * dim
    f, g = np.random.default_rng(0).normal(size=(2, 1, len(momenta.shares)))
    full_f, full_g = (h[0, momenta.of_mode].reshape(shape) for h in (f, g))
    sums = [np.mean(full_f * np.roll(full_g, -np.array(p), range(dim))) for p in np.ndindex(shape)]
    assert momenta.convolve(f, g)[0, momenta.of_mode] == pytest.approx(sums)
