"""A result that is 0 by cancellation settles, with a bound. A merely small one keeps its digits."""

import numpy as np
import pytest

from frgrun.results.observed import LEAST_SIZE, Observed, deviations
from tests.support import problem, run, solve

pytestmark = pytest.mark.filterwarnings("error::frgrun.errors.AccuracyWarning")
slow = pytest.mark.slow


def metrics_of(words):
    return run(f"{words} flow.n_scales=2").metrics


def assert_vanishes(metrics, name, below):
    value, bound = (np.array(metrics[key][name]) for key in ("observables", "uncertainties"))
    assert np.all(np.abs(value) <= bound) and np.all(bound < below), name


def tilted(unit):
    """An even potential plus a linear term, and the source that cancels that."""
    potential = f"0.15*(phi/{unit})^2+(phi/{unit})^4/8+0.1*phi/{unit}"
    return f"equation.potential='{potential}' equation.sources={0.1 / unit}"


@pytest.mark.parametrize(
    ("equation", "unit"),
    [
        ("equation=wetterich_infinite", 1.0),
        pytest.param("kernel=matern equation.n_sites=4", 1.0, marks=slow),
        pytest.param("kernel=matern equation.n_sites=1", 1e3, marks=slow),
        ("kernel=matern equation.n_sites=1", 1e-3),
    ],
)
def test_a_source_cancels_a_tilt(equation, unit):
    metrics = metrics_of(f"{equation} {tilted(unit)}")
    assert_vanishes(metrics, "magnetization", 2e-6 * unit)


@pytest.mark.parametrize("more", ["equation.dim=3", "equation.dim=2 equation.temperature=0.1"])
@slow
def test_a_well_that_is_shifted_by_its_own_magnetization(more):
    """No symmetry makes the grid's errors cancel here."""
    shared = f"equation=wetterich_infinite {more} equation.sources=0.07"
    potential = "equation.potential='-0.05*(phi+{0})^2+0.2*(phi+{0})^4'"
    even = solve(f"{shared} {potential.format(0)} tolerance.magnetization=2e-8")
    shift = even.observables["magnetization"][0]
    metrics = metrics_of(f"{shared} {potential.format(shift)}")
    assert_vanishes(metrics, "magnetization", 2e-6)


@slow
@pytest.mark.parametrize("unit", [1.0, 100.0])
@pytest.mark.every_second(start=0)
def test_two_fields_that_are_even_only_together(unit):
    potential = f"(phi1^4+(phi2/{unit})^4)/24+phi1*phi2/{unit}/4"
    words = "equation=wetterich_two_fields equation.dim=0 equation.n_components=[1,1]"
    metrics = metrics_of(f"{words} equation.potential='{potential}' equation.sources=[[0,0]]")
    assert_vanishes(metrics, "magnetization", 1e-5 * np.array([1, unit]))


@slow
def test_a_models_own_results():
    """`crossing` ends at 0, and `returning` comes back to it. The rest vanish with m."""
    own = (
        "observables.skew=d3U observables.square=phi^2 couplings.crossing={start:1,rate:1} "
        "couplings.returning.start=0 couplings.returning.rate='cos(pi*kappa)' "
        "couplings.following.start=0 couplings.following.rate='at_minimum(phi)'"
    )
    words = " ".join(f"equation.{word}" for word in own.split())
    metrics = metrics_of(f"equation=potential_flow {tilted(1.0)} {words}")
    for name in ("crossing", "returning", "following", "square"):
        assert_vanishes(metrics, name, 1e-6)
    assert_vanishes(metrics, "skew", 1e-3)


@slow
def test_results_that_are_just_small_keep_their_relative_accuracy():
    """m is chi times the source. The coupling falls as kappa^3, and `steep` is exp(-16)."""
    own = "couplings.g.start=1 couplings.g.rate=3*g/kappa observables.steep='exp(-50*d2U)'"
    words = " ".join(f"equation.{word}" for word in f"m2=0.3 sources=1e-8 {own}".split())
    found = solve(f"equation=potential_flow {words} flow.kappa_ir=0.01").observables
    for name in ("magnetization", "g", "steep"):
        assert found.sizes[name] == found[name] < 2e-6, name
    assert found["magnetization"] == pytest.approx(1e-8 * found["susceptibility"], rel=1e-5)
    assert found["g"] == pytest.approx(1e-6, rel=1e-5)


def test_a_reference_is_compared_against_the_runs_least_size():
    source = np.array([0.1, 0.2])
    declared = problem("kernel=matern").declared
    ours = Observed({"source": source, "magnetization": np.array([1e-9, 0.5])}, declared)
    ours[f"magnetization{LEAST_SIZE}"] = np.full(2, 0.01)
    truth = ours.alike({"source": source, "magnetization": np.array([0.0, 0.4])})
    assert list(ours.results) == ["magnetization"]
    assert deviations(ours, truth)["magnetization"] == pytest.approx([1e-7, 0.25])
