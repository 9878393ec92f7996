"""`kernel=cluster` against the exact ring and Monte Carlo, and what such runs say of themselves."""

import warnings

import numpy as np
import pytest

import frgrun
from frgrun.checks.references import lpa, ring_response
from tests.support import (
    NONCONSTANT,
    RING,
    SQUARE,
    config,
    couplings,
    lpa_error,
    problem,
    quiet_run,
    relative_l2,
    worst,
)

FIELDS = "equation=wetterich_lattice_fields"
CLUSTER = f"{FIELDS} kernel=cluster"
TINY = f"{CLUSTER} equation.n_sites=6 equation.m2=0.3 sampler.n=300 kernel.degree=8"
OWN = ("magnetization", "susceptibility", "response")


def run(words):
    return quiet_run(f"flow.n_scales=2 {words}")


def assert_covered(found):
    """The response to the step, and m and chi in each row."""
    metrics = found.metrics
    for name in OWN:
        assert metrics["error"][name] < metrics["estimate"][name], name
    assert_rows_covered(found)


def assert_rows_covered(found):
    """The transfer matrix gives a vanishing m only to round-off."""
    for name in OWN[:2]:
        miss = np.abs(found[f"observables/{name}"] - found[f"reference/exact/{name}"])
        assert np.all(miss <= np.add(found.metrics["uncertainties"][name], 1e-14)), name


@pytest.mark.filterwarnings("error::frgrun.errors.AccuracyWarning")
@pytest.mark.slow
def test_the_default_ring():
    case, found = NONCONSTANT[0], run(CLUSTER)
    values = found(np.vstack([np.zeros(32), case["fields"]]))
    error = relative_l2(values[1:] - values[0], case["exact"])
    assert 50 * error < lpa_error(case)
    exact = next(each["exact"] for each in RING if each["m2"] == case["m2"])
    for name in ("magnetization", "susceptibility"):
        assert worst(found.metrics["observables"][name], exact[name]) < 1.5e-2
    assert 3 * found.metrics["error"]["response"] < found.metrics["lpa_error"]["response"] < 5e-3
    assert not found.metrics["warnings"]
    assert_covered(found)
    step = np.where(np.arange(32) < 11, 0.15, -0.1)
    truth = ring_response.mean_field(problem(CLUSTER).equation.bare, step)
    assert relative_l2(found.respond(step)[0], truth) < 3e-3
    propagator = np.fft.rfft(found.correlator(np.full(32, exact["magnetization"][0]))[0, 0]).real
    assert worst(1 / propagator, exact["inverse_propagator_at_first_source"]) < 3e-2


@pytest.mark.filterwarnings("error::frgrun.errors.AccuracyWarning")
@pytest.mark.scan
def test_the_square_against_monte_carlo():
    words = f"{CLUSTER} equation.dim=2 {couplings(SQUARE)}"
    found, sources = run(words), np.array(SQUARE["sources"])
    error = relative_l2(found.respond(sources), SQUARE["mean_fields"])
    assert 8 * error < SQUARE["lpa_error"] and error < found.metrics["estimate"]["response"]
    assert not found.metrics["warnings"]
    simple = lpa.mean_fields(problem(words).equation, np.array([1000, 0.0]), sources)
    assert relative_l2(simple, SQUARE["mean_fields"]) < 2 * SQUARE["lpa_error"]


@pytest.mark.parametrize(
    "theory",
    [
        "equation.potential=phi^4/12+phi^3/5-phi/3 sampler.n=600 kernel.degree=8",
        "equation.potential=(phi-7)^4/9 sampler.n=600 kernel.degree=8",
        "equation.m2=-4 equation.lam=60 regulator=litim",
        "equation.potential=0.6*(phi/0.05)^2+0.3*cos(phi/0.03) equation.sources=[-3,0,20]",
    ],
)
@pytest.mark.slow
@pytest.mark.every_second(start=1)
def test_other_theories_are_within_their_estimates(theory):
    found = run(f"{CLUSTER} equation.n_sites=8 {theory} references=[exact]")
    assert not found.metrics["warnings"] and found.metrics["error"]["response"] < 3e-3
    assert_covered(found)


@pytest.mark.parametrize(
    ("words", "bound"),
    [
        (f"{TINY} equation.m2=-1.2", 0.05),
        pytest.param(f"{CLUSTER} equation.m2=-1", 0.05, marks=pytest.mark.slow),
        pytest.param(f"{FIELDS} equation.n_sites=6 equation.m2=-1.4", 0.15, marks=pytest.mark.slow),
    ],
)
@pytest.mark.every_second(start=0)
def test_in_deep_wells_a_large_source_has_its_own_error(words, bound):
    found = run(f"{words} equation.sources=[0.001,0.1,1.384] references=[exact]")
    assert_rows_covered(found)
    weak, _, strong = found["observables/magnetization_estimate"]
    assert strong < bound < weak
    (said,) = (text for text in found.metrics["warnings"] if "of the magnetization" in text)
    assert "0.001" in said and "1.38" not in said


@pytest.mark.slow
def test_a_ripple_that_the_integrator_leaves_is_within_the_estimate():
    words = "equation.n_sites=8 equation.m2=0.5 equation.lam=3 references=[exact]"
    assert_rows_covered(run(f"{CLUSTER} {words}"))


@pytest.mark.slow
def test_a_magnetization_that_cancels_causes_no_warning():
    words = "equation.potential=0.15*phi^2+phi^4/8+0.1*phi equation.sources=0.1 references=[]"
    metrics = run(f"{TINY.replace('equation.m2=0.3', '')} {words}").metrics
    assert not metrics["warnings"]
    m, bound = (metrics[key]["magnetization"][0] for key in ("observables", "uncertainties"))
    assert abs(m) < bound < 5e-3


@pytest.mark.scan
def test_the_error_falls_with_the_reach():
    words = f"{CLUSTER} equation.n_sites=10 equation.m2=-0.2 references=[exact] kernel.degree=10"
    sites, bonds, triples = (
        run(f"{words} kernel.reach={reach}").metrics["error"]["test"] for reach in (0, 1, 5)
    )
    assert sites > 2 * bonds > 6 * triples


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("equation.m2=-1.2", "shallower"),
        ("equation.dim=2 equation.n_sites=3 equation.m2=-3 equation.lam=6", "critical line"),
        ("flow.kappa_ir=0.5", "flow.kappa_ir=0"),
        ("flow.kappa_uv=4", "Raise flow.kappa_uv"),
        ("sampler=random_lattice equation.sources=[0.1,500]", "source 500 lies beyond"),
        ("sampler=random_lattice equation.step=50", "Lower equation.step"),
    ],
)
def test_doubts_name_their_remedy(words, message):
    try:
        said = run(f"{TINY} references=[] {words}").metrics["warnings"]
    except frgrun.FrgrunError as failure:
        said = [str(failure)]
    assert any(message in text for text in said), said


@pytest.mark.slow
def test_the_sampler_covers_what_it_is_asked_to():
    source = np.array([6.0, 9, 6, 2, 6, 7])
    with pytest.warns(frgrun.AccuracyWarning, match=r"outside.*sampler\.offset"):
        run(f"{TINY} references=[]").respond(3 * source)
    with warnings.catch_warnings():
        warnings.simplefilter("error", frgrun.AccuracyWarning)
        wider = run(f"{TINY} references=[] sampler.offset=18 sampler.amplitude=24")
        found = wider.respond(3 * source)[0]
    truth = ring_response.mean_field(problem(TINY).equation.bare, 3 * source)
    assert relative_l2(found, truth) < 1e-3


def test_defaults_follow_the_kernel_and_the_dimension():
    plain, square = config(FIELDS), config(f"{CLUSTER} equation.dim=2")
    assert (
        plain["sampler"]["_target_"].endswith("RandomLattice") and plain["solver"]["step"] == 0.28
    )
    assert square["sampler"]["_target_"].endswith("Responses") and square["solver"]["step"] == 0.12
    assert (plain["equation"]["n_sites"], square["features"]["n_sites"]) == (32, 6)
    assert problem(f"{CLUSTER} solver=lsoda").solver.atol == 1e-5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"{FIELDS} equation.dim=2", "Use kernel=cluster"),
        (f"{CLUSTER} equation.dim=3", "1 or 2"),
        (f"{CLUSTER} equation.dim=2 references=[exact]", "monte_carlo"),
        (f"{CLUSTER} equation.dim=2 equation.n_sites=300", "memory"),
        (f"{CLUSTER} kernel.mean=zero", "gradient term"),
        (f"{CLUSTER} kernel.reach=-1", "kernel.reach"),
        ("kernel=cluster", "kernel=matern"),
        ("equation=wetterich_continuum kernel=cluster", "local_additive"),
        ("equation=wetterich_continuum sampler=responses", "wetterich_lattice_fields"),
    ],
)
def test_what_cannot_work_is_refused(words, message):
    with pytest.raises(frgrun.FrgrunError, match=message):
        problem(words)


def test_a_preset_for_the_default_sampler_applies(tmp_path):
    (folder := tmp_path / "preset" / "sampler").mkdir(parents=True)
    preset = folder / "wetterich_lattice_fields-random_lattice.yaml"
    preset.write_text("# @package _global_\nsampler:\n  n: 77\n")
    assert [config(words, [tmp_path])["sampler"]["n"] for words in (FIELDS, CLUSTER)] == [77, None]
