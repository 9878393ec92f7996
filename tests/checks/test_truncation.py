"""The estimate of LPA's and BMW's own error, against results that have no truncation."""

import numpy as np
import pytest

from frgrun.checks.references import transfer_matrix
from tests.benchmarks.robustness import run
from tests.support import RING, case_id, couplings, problem, worst

NAMES = ("magnetization", "susceptibility")


def ratios(found, truth):
    errors = {name: worst(found[f"observables/{name}"], truth[name]) for name in NAMES}
    return np.array([found.metrics["truncation"][name] / errors[name] for name in NAMES])


@pytest.mark.parametrize("case", RING, ids=case_id)
@pytest.mark.parametrize("method", ["kernel=matern", "kernel=matern regulator=mass"])
def test_it_brackets_lpas_error(case, method):
    found = run(f"{method} {couplings(case)} references=[]")
    assert np.all(ratios(found, case["exact"]) > 1) and np.all(ratios(found, case["exact"]) < 30)
    large = max(found.metrics["truncation"].values()) > 0.1
    assert any("wetterich_lattice_bmw" in text for text in found.metrics["warnings"]) == large


@pytest.mark.parametrize(
    "words",
    [
        "kernel=matern equation.n_sites=200 equation.m2=-0.6",
        "kernel=spectral_cos equation.n_sites=16 equation.m2=-0.7 flow.n_scales=11",
        "equation=wetterich_lattice_bmw equation.n_sites=12 equation.m2=-0.6",
    ],
)
def test_long_rings_and_other_methods(words):
    equation = problem(words).equation
    exact = transfer_matrix.observables(equation.bare, equation.n_sites, equation.source)
    found = ratios(run(f"{words} references=[]"), exact)
    assert np.all(found > 1) and np.all(found < 30)


def test_it_covers_the_difference_from_monte_carlo():
    lattice = "equation.dim=2 equation.n_sites=8 equation.m2=-4 equation.lam=20"
    found = run(f"kernel=matern {lattice} equation.sources=[0.01,0.03] references=[monte_carlo]")
    truth = found["reference/monte_carlo/magnetization"]
    error = np.abs(found["observables/magnetization"] / truth - 1).max()
    noise = np.max(found["reference/monte_carlo/magnetization_error"] / truth)
    assert 2 * noise < error < found.metrics["truncation"]["magnetization"] < 30 * error


@pytest.mark.parametrize("words", ["equation.n_sites=3", "equation.n_sites=1 regulator=mass"])
def test_it_vanishes_where_lpa_is_exact(words):
    assert set(run(f"kernel=matern {words} references=[]").metrics["truncation"].values()) == {0}


@pytest.mark.parametrize(
    ("words", "printed", "absent"),
    [
        ("references=[lpa]", "\ntruncation ", "not estimated"),
        ("references=[] estimate_truncation=false", "not estimated", "\ntruncation "),
        ("seed=0", "It is large. Use equation=wetterich_lattice_bmw", "\ntruncation "),
    ],
)
def test_what_a_run_prints(cli, words, printed, absent):
    _, out, _ = cli("kernel=matern", "equation.m2=-1", "plots=false", *words.split())
    assert (printed in out or printed in " ".join(out.split())) and absent not in out
