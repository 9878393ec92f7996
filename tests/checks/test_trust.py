"""Potentials and settings on which a run was once wrong without a word, or failed for nothing."""

import re

import numpy as np
import pytest

import frgrun
from frgrun.windows import window
from tests.benchmarks import potentials, robustness
from tests.benchmarks.robustness import run
from tests.support import problem, worst

ZERO_DIM, SITE = "equation=wetterich_zero_dim", "kernel=matern equation.n_sites=1"
RIPPLED = "equation.potential=phi^2/4-cos(2*phi)/2"


def steil(n):
    """Steil and Koenigstein, arXiv:2108.04037."""
    formula = "where(phi^2<=4*n,phi^2/2,where(phi^2<=16*n,-a*phi^2/2+2*n*(a+1),phi^2/2-6*n*(a+1)))"
    parameters = f"equation.parameters.a=0.018951 equation.parameters.n={n}"
    return f'{ZERO_DIM} equation.n_components={n} equation.potential="{formula}" {parameters}'


def advised(message):
    return " ".join(re.findall(r"[\w.]+=[\w+-]+(?:\.\d[\de+-]*)?", message.split(". ")[-1]))


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("couplings", "chi"),
    [
        ("equation.m2=0 equation.lam=1e6", 1.6558018e-3),
        ("equation.m2=1 equation.lam=100", 0.15036904),
    ],
)
def test_a_steep_potential_starts_high_enough(couplings, chi):
    words = f"{SITE} {couplings} equation.sources=[0] references=[]"
    found = run(words)
    assert found["observables/susceptibility"] == pytest.approx(chi, rel=1e-6)
    assert found.config["flow"]["kappa_uv"] == found.kappa[0] > 100
    assert not found.metrics["warnings"]

    low = run(f"{words} flow.kappa_uv=100")
    error = worst(low["observables/susceptibility"], chi)
    assert low.kappa[0] == 100 and "Raise flow.kappa_uv" in low.metrics["warnings"][0]
    assert low.metrics["estimate"]["susceptibility"] == pytest.approx(error, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["", "equation.n_components=3", "regulator=mass"])
def test_a_raised_start_keeps_the_stored_scales_and_the_constant(model):
    words = f"kernel=matern equation.n_sites=6 equation.m2=0.5 references=[lpa] {model}"
    raised, given = run(words), run(f"{words} flow.kappa_uv=100")
    assert np.array_equal(raised.kappa[1:], given.kappa[1:])
    assert raised(np.ones(6)) == pytest.approx(given(np.ones(6)), abs=5e-3)
    lowest = raised["reference/lpa/potential"].min()
    assert raised["observables/potential"].min() == pytest.approx(lowest, abs=1e-3)


@pytest.mark.slow
def test_a_raised_start_is_repeated(cli):
    assert cli(*SITE.split(), "plots=false", "hydra.run.dir=first")[0] == 0
    assert cli("repeat", "first", "--out", "again")[0] == 0
    assert np.array_equal(frgrun.load("again")["test/values"], frgrun.load("first")["test/values"])


@pytest.mark.slow
def test_the_papers_scheme_keeps_its_start_and_warns_if_it_matters():
    words = "equation.n_sites=1 equation.m2=0 equation.lam=1e7 equation.sources=[0]"
    found = run(f"{words} sampler.window=0.12 sampler.n=200 flow.n_scales=11 references=[]")
    assert found.kappa[0] == 100 and "Raise flow.kappa_uv" in found.metrics["warnings"][-1]


@pytest.mark.slow
def test_a_low_start_on_non_constant_fields_warns():
    words = "equation=wetterich_lattice_fields equation.n_sites=3 equation.m2=1 sampler.n=60"
    found = run(f"{words} kernel.rank=15 kernel.width=1 flow.kappa_uv=10 references=[]")
    assert any("Raise flow.kappa_uv" in text for text in found.metrics["warnings"])


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("flow.kappa_ir=0.03", "before the regulator has vanished"),
        ("regulator=exponential regulator.alpha=0.2", "before the regulator has vanished"),
        ("sampler.window=3.0", "edge of the field window"),
        ("solver.rtol=1e-6 solver.atol=1e-6", "tolerances are loose"),
    ],
)
def test_each_setting_shows_in_the_estimate_and_its_remedy_works(setting, cause):
    words = f"{SITE} equation.m2=-0.5 references=[]"
    found, truth = run(f"{words} {setting}"), run(f"{words} references=[exact]")
    error = worst(found["observables/susceptibility"], truth["reference/exact/susceptibility"])
    assert 1e-5 < error < 1.2 * found.metrics["estimate"]["susceptibility"] < 5 * error
    assert cause in (warning := found.metrics["warnings"][-1])
    assert not run(f"{words} {setting} {advised(warning)}").metrics["warnings"]


@pytest.mark.parametrize(
    ("words", "order", "value"),
    [
        (f"{ZERO_DIM} equation.potential=phi^2/2-cos(3*phi)", 0, 1.0969537),
        (steil(32), 0, 0.475282),
        (
            f"{ZERO_DIM} equation.n_components=2.0 equation.potential="
            '"where(phi^2<=8,phi^2/2,where(phi^2<=32,4,phi^2/2-12))"',
            2,
            2.017655,
        ),
    ],
    ids=["hump at the edge", "shock", "flat top"],
)
@pytest.mark.slow
@pytest.mark.every_second(start=0)
def test_vertices_of_other_potentials(words, order, value):
    found = run(words)
    allowed = 1e-6 + found.metrics["estimate"][f"gamma{2 * order + 2}"]
    # Gamma6 is a fourth derivative of U'', so its estimate moves with the processor's round-off.
    assert worst(found["observables/vertices"][order], value) < allowed < (1e-2 if order else 1e-3)
    assert worst(found["observables/vertices"][order], value) < 1e-3
    assert not found.metrics["warnings"]


@pytest.mark.parametrize(("height", "included"), [(31, True), (60, False)])
def test_a_faint_far_well_is_in_the_window_if_it_adds_to_a_moment(height, included):
    words = f'{ZERO_DIM} equation.potential="min(phi^2/2,(abs(phi)-60)^2/2+{height})"'
    assert (window(problem(words).equation)[1] > 60) == included


@pytest.mark.parametrize(
    ("words", "allowed"),
    [
        (f"kernel=matern {RIPPLED}", 1e-2),
        (f"kernel=matern {RIPPLED} sampler.n=2000", 1e-2),
        (f"kernel=spectral_cos {RIPPLED} flow.n_scales=11", 1e-2),
        ("kernel=matern equation.potential=phi^2/2-cos(4*phi)", 1e-2),
        (f"equation=wetterich_lattice_bmw equation.n_sites=7 {RIPPLED}", 1e-3),
        ("kernel=matern equation.n_sites=3 equation.potential=phi^4*log(phi^2)", 1e-5),
        (f"{SITE} flow.kappa_uv=1e5 equation.sources=[1e-12,1e-8,10,1000]", 1e-5),
    ],
)
@pytest.mark.slow
@pytest.mark.every_second(start=0)
def test_a_stable_potential_runs_without_a_warning(words, allowed):
    found = run(words)
    assert not found.metrics["warnings"]
    assert found.metrics["error"]["susceptibility"] < allowed
    assert "bmw" in words or found.metrics["references"]["lpa"]["susceptibility"] < 3e-3


def test_a_tiny_source_gets_its_own_magnetization():
    found = run(f"{SITE} equation.sources=[1e-14,10] references=[exact]")
    chi = found["reference/exact/susceptibility"][0]
    assert found["observables/magnetization"][0] / 1e-14 == pytest.approx(chi, rel=1e-5)


@pytest.mark.slow
def test_a_window_that_ends_on_a_hump_makes_no_pole():
    found = run("kernel=matern equation.potential=phi^2/2-cos(3*phi) sampler.window=7.3")
    assert found.metrics["references"]["lpa"]["susceptibility"] < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("more", ["solver.max_steps=200"])
def test_a_shock_beyond_reach_fails_with_the_limit(more):
    """`make scans` lets it take all the steps that it may."""
    with pytest.raises(frgrun.FrgrunError, match="Above about 100 components"):
        run(f"{steil(1000)} {more}")


def test_the_advice_after_a_pole_works(tmp_path):
    with pytest.raises(frgrun.FrgrunError, match="pole") as caught:
        frgrun.run("kernel=rbf", RIPPLED, directory=tmp_path)
    assert np.isfinite(frgrun.load(tmp_path)["collocation/values"]).all()
    assert re.findall(r"[\w.]+=\w+", str(caught.value)) == ["kernel=matern"]


@pytest.mark.slow
def test_vertices_away_from_the_minimum_are_called_so():
    found = run(f"{ZERO_DIM} equation.potential=phi^2/2+phi^4/24+phi")
    (warning,) = found.metrics["warnings"]
    assert "not the minimum" in warning and "slope there is 1." in warning


def test_the_papers_window_stands_unless_it_ends_on_a_hump():
    assert (problem("").sampler.window, problem(RIPPLED).sampler.window) == (5, None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "family", "n_sites"),
    [(k, family, 3 if k % 2 else 1) for k, family in enumerate(potentials.FAMILIES)],
)
def test_random_potentials_at_any_scale(seed, family, n_sites):
    case = potentials.draw(np.random.default_rng(seed), family, (-3, 3 if n_sites == 1 else 0.3))
    words = f"kernel=matern equation.n_sites={n_sites} {case.with_sources} references=[exact]"
    result, _, reason = robustness.outcome((words, robustness.within_its_word))
    assert result in ("accurate", "warns"), reason
