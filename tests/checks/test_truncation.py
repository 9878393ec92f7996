"""The estimate of LPA's and BMW's own error, against results that have no truncation."""

import numpy as np
import pytest

from frgrun.schemes.potential import other_regulators
from tests.benchmarks.chains import CHAIN, NAMES, errors_and_bars
from tests.benchmarks.robustness import run
from tests.support import RING, case_id, couplings


def covered(words):
    """The run, once each of its rows is within its bar, and the bars are of use."""
    found = run(f"{words} references=[]")
    errors, bars = errors_and_bars(words, found)
    assert np.all(errors <= bars)
    assert np.median((errors / bars)[np.isfinite(bars) & (errors > 1e-9)]) > 1 / 30
    return found


@pytest.mark.parametrize("case", RING, ids=case_id)
@pytest.mark.parametrize("method", ["kernel=matern", "kernel=matern regulator=mass"])
def test_it_brackets_lpas_error(case, method):
    found = covered(f"{method} {couplings(case)}")
    large = max(found[f"observables/{name}_truncation"].max() for name in NAMES) > 0.1
    assert any("wetterich_lattice_bmw" in text for text in found.metrics["warnings"]) == large


@pytest.mark.parametrize(
    "words",
    [
        "kernel=matern equation.n_sites=200 equation.m2=-0.6",
        "kernel=spectral_cos equation.n_sites=16 equation.m2=-0.7 flow.n_scales=11",
        "equation=wetterich_lattice_bmw equation.n_sites=12 equation.m2=-0.6",
        "kernel=matern equation.n_sites=256 equation.m2=-0.5 equation.sources=0.01",
        "kernel=matern equation.n_sites=165 equation.m2=-3 equation.lam=25 equation.sources=0.01"
        " regulator=mass",
    ],
)
def test_long_rings_and_other_methods(words):
    covered(words)


@pytest.mark.parametrize(
    "words",
    [
        "equation.m2=-0.5 equation.lam=1 equation.sources=0.01",
        "equation.m2=-0.47 equation.lam=1 equation.sources=0",
        "equation.potential=phi^4/10-phi^2/5+phi^3/9 equation.sources=[-0.3,0.1] regulator=mass",
    ],
)
@pytest.mark.slow
def test_the_infinite_chain_has_bars_where_the_change_vanishes_by_chance(words):
    found = covered(f"{CHAIN} {words}")
    assert all(np.isfinite(found[f"observables/{name}_truncation"]).all() for name in NAMES)
    assert "tested against exact results" in found.metrics["truncation_note"]


@pytest.mark.parametrize("lattice", [CHAIN, "kernel=matern equation.n_sites=256"])
def test_a_deep_well_has_no_bar_at_a_small_source_but_keeps_the_others(lattice):
    found = covered(f"{lattice} equation.m2=-1.5 equation.lam=1 equation.sources=[0.01,2]")
    small, large = found["observables/susceptibility_truncation"]
    assert small == np.inf and large < 0.01
    assert found.metrics["truncation"]["susceptibility"] is None
    assert any("susceptibility at the source 0.01," in text for text in found.metrics["warnings"])


def test_there_is_no_bar_if_the_other_flow_fails(monkeypatch):
    monkeypatch.setattr(other_regulators, "solve", lambda judge: None)
    found = run("kernel=matern equation.m2=0.5 equation.sources=0.1 references=[]")
    assert all(found[f"observables/{name}_truncation"] == np.inf for name in NAMES)
    assert "another regulator failed" in found.metrics["warnings"][0]


def test_the_masses_inherit_their_bars_and_the_note_claims_no_test():
    found = run(f"{CHAIN} equation.n_components=2 equation.m2=0.1 equation.sources=0.3")
    for mass, name in (("mass_goldstone", "magnetization"), ("mass_radial", "susceptibility")):
        half = found[f"observables/{name}_truncation"] / 2
        assert half > 0 and found[f"observables/{mass}_truncation"] == pytest.approx(half, rel=0.02)
    note = found.metrics["truncation_note"]
    assert "untested transfer" in note and "The pressure has no such estimate" in note
    assert "pressure" not in found.metrics["truncation"]


def test_the_weaker_regulator_gives_its_own_derivative():
    profile = other_regulators._Weaker(4.0).profile(np.linspace(0, 4, 9))
    for kappa in (0.3, 1.4, 5.0):
        slope = (profile(kappa + 1e-6)[0] - profile(kappa - 1e-6)[0]) / 2e-6
        assert profile(kappa)[1] == pytest.approx(slope, rel=1e-6)


@pytest.mark.slow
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
