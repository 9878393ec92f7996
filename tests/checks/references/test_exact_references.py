import numpy as np
import pytest

from frgrun.checks.references import quadrature, ring, transfer_matrix
from frgrun.equations.wetterich_zero_dim import CASES
from frgrun.inputs.potential import PHI4, Potential
from tests.support import NONCONSTANT, RING, ZERO_DIM, case_id, worst

SOURCES = np.logspace(-4, 0.4, 18)


def bare(case):
    return Potential(PHI4, case["m2"], case["lam"], {})


@pytest.mark.parametrize("case", RING, ids=case_id)
def test_transfer_matrix(case):
    found, exact = transfer_matrix.observables(bare(case), 32, SOURCES), case["exact"]
    assert worst(found["magnetization"], exact["magnetization"]) < 1e-7
    assert worst(found["susceptibility"], exact["susceptibility"]) < 1e-7
    assert worst(found["inverse_propagator"][0], exact["inverse_propagator_at_first_source"]) < 1e-7


def test_transfer_matrix_does_not_overflow_at_a_large_source():
    found = transfer_matrix.observables(lambda x: x**2, 500, np.array([3000.0]))
    assert found["magnetization"] == pytest.approx(1500)
    assert found["susceptibility"] == pytest.approx(0.5)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", NONCONSTANT, ids=case_id)
def test_ring_on_non_constant_fields(case):
    found = ring.effective_action(bare(case), np.vstack([np.zeros(32), case["fields"]]))
    assert worst(found[1:] - found[0], case["exact"]) < 1e-7


@pytest.mark.parametrize("n_sites", [1, 2, 5])
@pytest.mark.parametrize("kappa", [0.0, 1.5, 1000.0])
def test_free_ring_at_any_scale(n_sites, kappa):
    field = np.random.default_rng(n_sites).normal(size=n_sites)
    action = np.sum((np.roll(field, 1) - field) ** 2 + 0.7 * field**2) / 2
    spectrum = 4 * np.sin(np.pi * np.arange(n_sites) / n_sites) ** 2 + 0.7 + kappa**2
    found = ring.effective_action(lambda x: 0.35 * x**2, field[None], kappa)
    assert found[0] == pytest.approx(action + np.log(spectrum / (2 * np.pi)).sum() / 2, abs=1e-8)


@pytest.mark.parametrize("case", ZERO_DIM, ids=lambda c: f"{c['case']},N={c['n_components']}")
def test_quadrature(case):
    found = quadrature.vertices(Potential(CASES[case["case"]], 0, 0, {}), case["n_components"])
    assert worst(found, case["vertices"]) < 1e-8
