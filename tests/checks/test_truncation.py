"""The estimate of LPA's and BMW's own error, against results that have no truncation."""

import numpy as np
import pytest

from frgrun.schemes.potential import below_two_dimensions, other_regulators
from tests.benchmarks import oscillators
from tests.benchmarks.chains import CHAIN, NAMES, errors_and_bars
from tests.benchmarks.robustness import run
from tests.support import RING, case_id, couplings, slow


def covered(words):
    """The run, once each of its rows is within its bar, and the bars are of use."""
    found = run(f"{words} references=[]")
    errors, bars = errors_and_bars(words, found)
    assert np.all(errors <= bars)
    assert np.median((errors / bars)[np.isfinite(bars) & (errors > 1e-9)]) > 1 / 30
    return found


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", RING, ids=case_id)
@pytest.mark.parametrize("method", ["kernel=matern", "kernel=matern regulator=mass"])
@pytest.mark.every_second(start=0)
def test_it_brackets_lpas_error(case, method):
    found = covered(f"{method} {couplings(case)}")
    large = max(found[f"observables/{name}_truncation"].max() for name in NAMES) > 0.1
    assert any("wetterich_lattice_bmw" in text for text in found.metrics["warnings"]) == large


@pytest.mark.slow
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
@pytest.mark.every_second(start=1)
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
@pytest.mark.every_second(start=1)
def test_the_infinite_chain_has_bars_where_the_change_vanishes_by_chance(words):
    found = covered(f"{CHAIN} {words}")
    assert all(np.isfinite(found[f"observables/{name}_truncation"]).all() for name in NAMES)
    assert "tested against exact results" in found.metrics["truncation_note"]


@pytest.mark.slow
@pytest.mark.parametrize("lattice", [CHAIN, "kernel=matern equation.n_sites=256"])
@pytest.mark.every_second(start=0)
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


@pytest.mark.slow
def test_the_masses_inherit_their_bars_and_the_note_claims_no_test():
    found = run(f"{CHAIN} equation.n_components=2 equation.m2=0.1 equation.sources=0.3")
    for mass, name in (("mass_goldstone", "magnetization"), ("mass_radial", "susceptibility")):
        half = found[f"observables/{name}_truncation"] / 2
        assert half > 0 and found[f"observables/{mass}_truncation"] == pytest.approx(half, rel=0.02)
    note = found.metrics["truncation_note"]
    assert "untested transfer" in note and "The pressure has no such estimate" in note
    assert found.metrics["truncation"]["pressure"] is None
    assert np.isnan(found["observables/pressure_truncation"]).all()
    assert 0 < found.metrics["uncertainties"]["pressure"][0] < 1e-4


@pytest.mark.slow
def test_diagonalisation_gives_the_known_oscillators():
    for n in (1, 2, 3):
        harmonic = oscillators.exact(lambda phi: 2 * phi**2, n, 0.3, 6)
        assert harmonic == pytest.approx([0.3 / 4, 1 / 4, 2], rel=1e-6)
    quartic = oscillators.exact(lambda phi: phi**2 / 2 + phi**4, 1, 0.0, 6)
    assert quartic[2] == pytest.approx(2.737892 - 0.803771, rel=1e-6)


@pytest.mark.parametrize(
    "words",
    [
        "m2=0.4 lam=2 sources=[0,0.5] flow.kappa_uv=300",
        slow("m2=-0.6 lam=2.5 sources=[0,0.05,3] flow.kappa_uv=1e4"),
        slow("m2=-3e3 lam=2e6 sources=[0,300] flow.kappa_uv=1e7"),
        slow("m2=-0.8 lam=3 n_components=3 sources=[0,0.2] flow.kappa_uv=1e4"),
        slow("m2=0.1 lam=4 sources=0.2 flow.kappa_uv=1e3 regulator=exponential"),
        slow("m2=0.1 lam=4 sources=0.2 flow.kappa_uv=1e3 truncation=lpa_prime"),
        slow("potential=phi^4/5+phi^3/9+phi^2/4 sources=[-0.3,0] flow.kappa_uv=1e3"),
    ],
)
@pytest.mark.every_second(start=0)
def test_an_oscillator_lies_within_bars_that_are_of_use(words):
    keys = (w if w.startswith(("flow", "regulator")) else f"equation.{w}" for w in words.split())
    found = run(words := f"{oscillators.OSCILLATOR} {' '.join(keys)}")
    errors, bars = oscillators.errors_and_bars(words, found)
    assert np.all(errors <= bars) and np.median((errors / bars)[errors > 1e-8]) > 1 / 30
    said = found.metrics["remark"] + found.metrics["truncation_note"]
    assert "tested against exact results" in said and "part of" not in said


@pytest.mark.slow
@pytest.mark.parametrize("lam", [1.2, slow(0.6)])
def test_a_deep_double_well_has_no_bar_and_warns(lam):
    """LPA's gap is twice the true one; and 51 times, in the deeper wells."""
    words = f"equation.m2=-1 equation.lam={lam} equation.sources=0 flow.kappa_uv=1e4"
    metrics = run(f"{oscillators.OSCILLATOR} {words}").metrics
    assert metrics["uncertainties"]["mass_radial"] == [None]
    assert any("error of LPA itself is unknown" in text for text in metrics["warnings"])


@pytest.mark.slow
def test_a_level_in_the_other_well_is_not_taken_for_the_gap():
    words = "equation.m2=-1 equation.lam=0.3 equation.sources=0.1 flow.kappa_uv=1e4"
    found = run(words := f"{oscillators.OSCILLATOR} {words}")
    errors, bars = oscillators.errors_and_bars(words, found)
    assert np.all(errors <= bars) and bars[0] < 0.1 and errors[2] > 0.3 and bars[2] == np.inf


@pytest.mark.slow
def test_a_hot_line_is_an_oscillator():
    """Far above its cutoff a field on a line is classical, and T takes the place of hbar."""
    hot = "equation.temperature=1e4 equation.lam=3e-4 equation.sources=20 flow.kappa_uv=1e3"
    found = run(f"{oscillators.OSCILLATOR} equation.m2=-0.7 {hot}")
    m, chi, _ = oscillators.exact(lambda phi: -0.7 * phi**2 / 2 + 3 * phi**4 / 24, 1, 0.2, 7)
    for name, truth in zip(NAMES, (100 * m, chi)):
        error = abs(found[f"observables/{name}"][0] - truth)
        assert error < found.metrics["uncertainties"][name][0] < 30 * error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "said"),
    [
        slow("equation.dim=1.4 flow.kappa_uv=1e5", "untested transfer. It includes"),
        slow("equation.dim=1 flow.kappa_uv=2", "counts as a part of the model"),
        slow("equation.dim=1 flow.kappa_uv=1e3 flow.kappa_ir=1", "is estimated from"),
        ("equation.dim=1 flow.kappa_uv=1e3 estimate_truncation=false", "is not estimated"),
    ],
)
def test_below_two_dimensions_a_run_says_what_its_bar_rests_on(words, said):
    metrics = run(f"equation=wetterich_infinite equation.m2=1 equation.sources=0.1 {words}").metrics
    assert said in metrics["truncation_note"]
    assert not any("LPA" in text or "no effect" in text for text in metrics["warnings"])


def test_the_weaker_regulator_is_litims_at_both_ends_of_the_flow():
    squares = np.linspace(0, 40, 81)
    profile = below_two_dimensions._WeakerBetween(6.0, 0.8).profile(squares)
    for kappa in (6.0, 0.8):
        assert profile(kappa)[0] == pytest.approx(np.maximum(kappa**2 - squares, 0))


@pytest.mark.parametrize(
    "regulator", [other_regulators._Weaker(4.0), below_two_dimensions._WeakerBetween(6.0, 0.2)]
)
def test_the_weaker_regulator_gives_its_own_derivative(regulator):
    profile = regulator.profile(np.linspace(0, 4, 9))
    for kappa in (0.3, 1.4, 5.0):
        slope = (profile(kappa + 1e-6)[0] - profile(kappa - 1e-6)[0]) / 2e-6
        assert profile(kappa)[1] == pytest.approx(slope, rel=1e-6)


@pytest.mark.scan
def test_it_covers_the_difference_from_monte_carlo():
    lattice = "equation.dim=2 equation.n_sites=8 equation.m2=-4 equation.lam=20"
    found = run(f"kernel=matern {lattice} equation.sources=[0.01,0.03] references=[monte_carlo]")
    truth = found["reference/monte_carlo/magnetization"]
    error = np.abs(found["observables/magnetization"] / truth - 1).max()
    noise = np.max(found["reference/monte_carlo/magnetization_error"] / truth)
    assert 2 * noise < error < found.metrics["truncation"]["magnetization"] < 30 * error


@pytest.mark.slow
@pytest.mark.parametrize("words", ["equation.n_sites=3", "equation.n_sites=1 regulator=mass"])
def test_it_vanishes_where_lpa_is_exact(words):
    assert set(run(f"kernel=matern {words} references=[]").metrics["truncation"].values()) == {0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "printed", "absent"),
    [
        ("references=[lpa]", "(of the approximation)", "not estimated"),
        ("references=[] estimate_truncation=false", "not estimated", "(of the approximation)"),
        ("seed=0", "It is large. Use equation=wetterich_lattice_bmw", "(of the approximation)"),
    ],
)
def test_what_a_run_prints(cli, words, printed, absent):
    _, out, _ = cli("kernel=matern", "equation.m2=-1", "plots=false", *words.split())
    assert (printed in out or printed in " ".join(out.split())) and absent not in out


def test_a_typed_flow_does_not_pass_as_exact():
    found = run("equation=potential_flow equation.m2=1 equation.rate=0 equation.sources=0.1")
    assert "that error is not estimated" in found.metrics["truncation_note"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "ripples",
    [
        "cos(6*phi)",
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ("1.5*cos(5*phi)", "0.7*sin(4*phi+1)", "3*cos(9*phi)")
        ),
    ],
)
@pytest.mark.every_second(start=0)
def test_ripples_that_the_flow_smooths_away_still_count_in_the_bars(ripples):
    words = f"{oscillators.OSCILLATOR} equation.potential='phi^2/2+{ripples}' flow.kappa_uv=1e4"
    found = run(words := f"{words} equation.sources=[0.1,0.26]")
    errors, bars = oscillators.errors_and_bars(words, found)
    assert np.all(np.asarray(errors) <= bars) and np.all(np.isfinite(bars))
