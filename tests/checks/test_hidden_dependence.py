"""A run says what its results depend on: the last scale, the cutoff, its resolution, each row."""

import csv
import re

import numpy as np
import pytest

import frgrun
from frgrun.schemes.conservative.grids import refined_grids
from frgrun.schemes.conservative.long_distances import long_distances
from tests.support import problem, read_metrics, solve, worst

INFINITE, QUARKS = "equation=wetterich_infinite", "equation=quark_meson"
M = "magnetization"


@pytest.fixture
def run(cli):
    """words -> the printed text on one line, the warnings, and the metrics."""

    def call(words):
        code, out, err = cli(*words.split(), "plots=false", "hydra.run.dir=run", "overwrite=true")
        assert code == 0, err
        return " ".join(out.split()), err, read_metrics("run")

    return call


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "words",
    [
        f"{QUARKS} equation.temperature=0.13 equation.sources=[3e-4]",
        "equation=potential_flow flow.kappa_ir=0.3 equation.m2=-0.05 equation.sources=[0.01]",
    ],
)
def test_the_last_scale_is_printed_with_how_far_the_results_would_move(run, words):
    out, err, metrics = run(words)
    assert not err and re.search(r"last scale, kappa = 0\.(04|3)\. .* would move by", out)
    true = worst(solve(f"{words} flow.kappa_ir=0").observables[M], metrics["observables"][M])
    assert metrics["last_scale"]["would_move"][M] == pytest.approx(true, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "message"), [(0, "looks ordered, but it is symmetric"), (1e-8, "phase may change")]
)
@pytest.mark.every_second(start=1)
def test_a_phase_that_would_change_is_warned_of(run, source, message):
    model = f"{QUARKS} flow.kappa_uv=0.5 equation.m2=0 equation.lam=60 equation.sources={source}"
    assert message in run(f"{model} equation.temperature=0.145")[1]
    assert "phase" not in run(f"{model} equation.temperature=0.1")[1]


@pytest.mark.slow
def test_a_functional_that_stops_early_says_so(run):
    out, _, metrics = run("equation=wetterich_continuum features.p_max=1 sampler.n=60")
    assert "at the last scale, kappa = 2" in out and 0.01 < metrics["last_scale"]["pace"] < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        f"{INFINITE} equation.dim=2 equation.n_components=3 equation.temperature=1e-4",
        "equation=potential_flow equation.rate=1e-5*kappa^3*(2/(kappa^2+dU/phi)+1/(kappa^2+d2U))",
    ],
)
@pytest.mark.every_second(start=0)
def test_order_in_two_dimensions_is_said_to_end(run, words):
    _, err, _ = run(f"{words} equation.m2=-0.6 equation.lam=1 equation.sources=0")
    assert "only up to a length" in err and "Mermin and Wagner" in err


@pytest.mark.parametrize(
    ("words", "dim", "goldstones"),
    [
        (f"{INFINITE} equation.dim=2.3 equation.n_components=2", 2.3, True),
        (f"{INFINITE} equation.dim=2.3 equation.temperature=0", 3.3, False),
        (f"{INFINITE} equation.temperature=1e-5 regulator=exponential", 3, False),
        (f"{INFINITE} equation.lattice=true equation.dim=2", 2, False),
        ("equation=potential_flow equation.rate=-kappa^2*log(1+d2U/kappa^2)", 3, False),
        ("equation=potential_flow equation.rate=-kappa*phi^2", np.inf, False),
    ],
)
def test_the_dimension_is_read_off_the_rate(words, dim, goldstones):
    assert long_distances(problem(words).equation) == (pytest.approx(dim, abs=0.02), goldstones)


@pytest.mark.slow
def test_an_oscillator_is_told_of_its_cutoff_and_the_advice_works(run):
    """Its gap is 1.934; LPA's is within 1% of that."""
    words = f"{INFINITE} equation.dim=1 equation.m2=1 equation.lam=24 equation.sources=0"
    out, err, _ = run(words)
    assert "docs/infinite-volume.md" in out
    _, err, metrics = run(f"{words} {re.search(r'flow.kappa_uv=[^ ]+', err)[0]}")
    assert not err and metrics["observables"]["mass_radial"] == pytest.approx([1.934], rel=0.01)


@pytest.mark.slow
def test_a_temperature_in_mev(run):
    assert "in MeV?" in run(f"{QUARKS} equation.temperature=150")[1]


@pytest.mark.slow
def test_the_gps_spread_does_not_follow_keys_that_have_no_effect(tmp_path):
    words = [INFINITE, "equation.sources=0.1", "plots=false"]
    plain = frgrun.run(*words, directory=tmp_path / "plain")
    with pytest.warns(frgrun.NoEffectWarning, match="has no effect"):
        other = frgrun.run(
            *words, "kernel.length=1e-3", "kernel.nugget=1", directory=tmp_path / "b"
        )
    assert other.std([0.9]) == plain.std([0.9])


@pytest.mark.slow
def test_an_integrator_that_gives_up_often_but_advances_gets_through():
    """The stiffness falls by twenty decades here, and LSODA's stale Jacobian trips it up."""
    words = f"{INFINITE} equation.potential=0.01/6*(phi^2/2-0.050459)^2 sampler.n=600"
    found = solve(f"{words} equation.sources=[0,1e-8,1e-4]").observables
    assert found[M][2] == pytest.approx(0.3967580, abs=2e-6)


@pytest.mark.slow
def test_each_row_has_its_own_error(run):
    words = f"{INFINITE} equation.potential=0.01/6*(phi^2/2-0.050459)^2 sampler.n=500"
    out, err, metrics = run(f"{words} equation.sources=[0,1e-8,1e-4]")
    assert re.search(r"magnetization at the sources? 0[ ,]", err) and "0.0001" not in err
    error = metrics["uncertainties"][M][2]
    assert abs(metrics["observables"][M][2] - 0.3967580) < error + 5e-8 < 1e-5 and "0.39675" in out
    with open("run/observables.csv") as stream:
        assert float(list(csv.DictReader(stream))[2][f"{M}_solver_error"]) == error


@pytest.mark.scan
def test_a_source_that_stalls_the_flow_does_not_cost_the_others(run):
    sharp = "equation=potential_flow equation.rate=-kappa^2/(4*pi^2)*log(1+d2U/kappa^2)"
    _, err, metrics = run(f"{sharp} equation.sources=[0,0.01]")
    alone = solve(f"{sharp} equation.sources=[0.01]").observables[M]
    assert metrics["observables"][M][1] == pytest.approx(alone[0], rel=1e-6)
    assert "magnetization at the source 0 " in err and "has not reached its limit" in err


def test_the_least_eigenvalue_is_that_of_the_potential_and_can_be_negative():
    solution = next(refined_grids(problem(f"{QUARKS} equation.mu=0.1 equation.temperature=0.01")))
    collocation = solution.surrogate.collocation
    start = collocation.initial()
    assert collocation.smallest_eigenvalues(1.0, start).min() == pytest.approx(1.630436, rel=1e-3)
    assert collocation.smallest_eigenvalues(1.0, -30 * start).min() < 0


@pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
@pytest.mark.scan
def test_a_large_lattice_has_diagnostics_whose_residual_falls_with_the_grid(tmp_path):
    words = "kernel=matern equation.dim=2 equation.n_sites=32 equation.m2=-0.3 equation.sources=0.1"
    words += " references=[] estimate_truncation=false plots=false"
    coarse, fine = (
        frgrun.run(*words.split(), f"sampler.n={n}", directory=tmp_path / str(n))
        for n in (150, 300)
    )
    assert 0 < 16 * fine["diagnostics/residual"][0] < coarse["diagnostics/residual"][0]
    assert fine.metrics["estimate"]["residual"] < 1e-2
    least = fine["diagnostics/smallest_eigenvalue"]
    assert least[0] == pytest.approx(fine.kappa[0] ** 2)
    assert 0 < least[-1] < 1 / fine["observables/susceptibility"][0]


@pytest.mark.slow
def test_noise_that_two_grids_share_by_chance_is_seen_as_ripples():
    """U stays a parabola, whose curvature a coupling switches. Two grids agreed on a chi that was
    off by 1.3e-3."""
    unit, strength, until = 2.809831904341595, 0.8692618502281285, 0.3282002787183046
    switched = f"{strength}*x^2*where(g<{until},{1 / until},0)"
    run = frgrun.solve(
        "potential_flow",
        potential="x^2/2",
        parameters={"x": f"phi/{unit}"},
        rate=f"kappa^4/(6*pi^2)/(kappa^2+d2U)+0.24179868968271015*x*2*(1-g)-{switched}",
        couplings={"g": {"start": 1, "rate": 1}},
        sources=-0.01631529278289601,
        flow={"n_scales": 2},
    )
    miss = abs(run["susceptibility"] - unit**2 / (1 + 2 * strength))
    assert miss <= 2 * run.error("susceptibility")
