"""`derivative.by`, against identities, quadrature and closed forms."""

import csv
import math

import numpy as np
import pytest
from scipy.integrate import quad

import frgrun
from frgrun.errors import ConfigError
from tests.support import read_metrics, run

pytestmark = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
ONE_SITE = "equation=wetterich_zero_dim equation.m2=-0.5 equation.lam=2 equation.sources=0.4"
ONE_SITE += " equation.potential=m2*phi^2/2+lam*phi^4/24+g*phi^3"
FREE = "equation=wetterich_infinite equation.lam=0 equation.m2=0.3 equation.sources=0.2"


def differentiated(words, key, order=1):
    """The run's metrics."""
    return run(
        f"flow.n_scales=2 {words} derivative.by={key} derivative.order={order} references=[]"
    ).metrics


def within_errors(metrics, name, truth, relative):
    """Each order is within its error of the truth, and that error is below a `relative` bound."""
    found, errors = (
        np.array(metrics[entry][name], float)[: len(truth)].reshape(np.shape(truth))
        for entry in ("derivatives", "derivatives_error")
    )
    assert np.all(np.abs(found - truth) <= errors), (found, errors, truth)
    assert np.all(relative > (errors / np.abs(truth)).T), errors


def mean(function, g):
    def weight(x):
        return np.exp(0.4 * x + 0.25 * x**2 - x**4 / 12 - g * x**3)

    return quad(lambda x: function(x) * weight(x), -12, 12)[0] / quad(weight, -12, 12)[0]


def test_by_the_source_they_are_the_cumulants():
    found = differentiated(f"{ONE_SITE} equation.parameters.g=0.1", "equation.sources", 4)
    m = mean(lambda x: x, 0.1)
    c2, c3, c4, c5 = (mean(lambda x, k=k: (x - m) ** k, 0.1) for k in (2, 3, 4, 5))
    cumulants = [c2, c3, c4 - 3 * c2**2, c5 - 10 * c3 * c2]
    within_errors(found, "magnetization", cumulants, [1e-5, 1e-4, 1e-3, 1e-2])
    assert np.shape(found["derivatives"]["magnetization"]) == (4, 1)
    assert found["derivatives"]["gamma2"] == [0] * 4


@pytest.mark.scan
def test_by_a_coupling_that_breaks_the_symmetry_from_zero():
    found = differentiated(f"{ONE_SITE} equation.parameters.g=0", "equation.parameters.g", 2)
    m, cube = mean(lambda x: x, 0), mean(lambda x: x**3, 0)
    truth = [mean(lambda x, k=k: (x - m) * (cube - x**3) ** k, 0) for k in (1, 2)]
    within_errors(found, "magnetization", truth, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "equation=quark_meson equation.temperature=0.15 equation.sources=[0.001,0.004]",
        "equation=potential_flow equation.sources=[-0.02,0.1]",
    ],
)
def test_the_pressure_generates_m_and_chi(words):
    found = differentiated(words, "equation.sources", 2)
    m, chi = (np.array(found["observables"][k]) for k in ("magnetization", "susceptibility"))
    assert found["derivatives"]["pressure"] == pytest.approx(np.array([m, chi]), rel=1e-4)
    assert found["derivatives"]["magnetization"][0] == pytest.approx(chi, rel=1e-4)


@pytest.mark.slow
def test_a_free_field_to_the_fourth_order():
    truth = [0.2 * math.factorial(k) / (-0.3) ** k / 0.3 for k in (1, 2, 3, 4)]
    within_errors(differentiated(FREE, "equation.m2", 4), "magnetization", truth, 2e-3)


@pytest.mark.slow
def test_at_the_edge_of_a_range_it_goes_one_way():
    """To first order in lam, a free field gains the mass lam (m^2 + <phi^2>) / 2 less a third."""
    tadpole = quad(lambda k: k**4 / (k**2 + 0.3) ** 2, 0, 1)[0] / (3 * np.pi**2)
    m = 0.2 / 0.3
    found = differentiated(FREE, "equation.lam")
    within_errors(found, "magnetization", [-(m**3 / 6 + m * tadpole / 2) / 0.3], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("g", [0, 1e-12, 1e-6])
@pytest.mark.every_second(start=1)
def test_by_a_key_without_which_nothing_flows(g):
    rate = f"equation.rate=g*kappa^4/(kappa^2+d2U) equation.parameters.g={g}"
    words = f"equation=potential_flow {rate} equation.m2=1 equation.lam=0 equation.sources=0.1"
    found = differentiated(words, "equation.parameters.g")
    within_errors(found, "pressure", [np.pi / 4 - 2 / 3], 1e-3)


@pytest.mark.slow
def test_sources_of_any_size_each_get_their_step():
    """In the symmetric phase m is odd, and chi' = chi'' c at a small source c."""
    words = "equation=wetterich_infinite equation.m2=0.1 equation.sources=[0,1e-6,0.05]"
    found = differentiated(words, "equation.sources", 3)
    _, second, third = found["derivatives"]["magnetization"]
    errors = found["derivatives_error"]["magnetization"][1]
    assert abs(second[0]) <= errors[0] < 0.05 and abs(second[1] - 1e-6 * third[0]) <= errors[1]
    assert third[1] == pytest.approx(third[0], rel=1e-2) and third[0] < 0


@pytest.mark.slow
def test_a_key_that_follows_moves_along():
    words = f"{FREE} equation.potential=(m2+a+b)*phi^2/2 equation.parameters.a=${{equation.m2}}"
    found = differentiated(f"{words} equation.parameters.b='2*${{equation.m2}}'", "equation.m2")
    within_errors(found, "magnetization", [-0.2 / (4 * 0.3**2)], 1e-4)


@pytest.mark.slow
def test_by_the_cutoff_it_is_the_first_rate():
    found = differentiated(FREE, "flow.kappa_uv")
    within_errors(found, "pressure", [1 / (6 * np.pi**2) / 1.3], 1e-3)


@pytest.mark.slow
def test_with_one_grid_the_error_still_covers():
    """On a ring of three sites LPA is exact."""
    words = "equation.n_sites=3 equation.m2=0.5 equation.sources=0.3"
    exact = differentiated(f"kernel=matern {words}", "equation.m2")["derivatives"]
    cluster = "equation=wetterich_lattice_fields kernel=cluster sampler.n=120"
    found = differentiated(f"{cluster} {words}", "equation.m2")
    within_errors(found, "magnetization", exact["magnetization"], 0.1)


@pytest.mark.slow
def test_a_fixed_point_at_large_n():
    """There nu = 1 / (d - 2)."""
    found = differentiated("equation=fixed_point equation.n_components=1e5", "equation.dim", 3)
    assert found["derivatives"]["nu"] == pytest.approx([-1, 2, -6], rel=1e-3)


@pytest.mark.slow
def test_across_a_jump_there_is_no_number():
    found = differentiated(
        "equation=wetterich_infinite equation.sources=[0,0.1]", "equation.sources"
    )
    for name in ("magnetization", "pressure"):
        (at_jump, beside), *_ = found["derivatives"][name]
        assert at_jump is None and found["derivatives_error"][name][0][0] is None and beside > 0
    assert "jumps or has a kink" in found["warnings"][0]


@pytest.mark.slow
def test_a_derivative_that_vanishes_by_symmetry_is_zero_with_a_bound():
    """The term g phi acts as a source. So dm/dg is chi, which at no source is even in g."""
    words = "equation=potential_flow equation.m2=0.3 equation.parameters.g=0"
    words += " equation.sources=[0,-0.1,0.1]"
    rate = "equation.rate='kappa^4/(6*pi^2)/(kappa^2+d2U)+g*phi'"
    found = differentiated(f"{words} {rate}", "equation.parameters.g", 2)
    slopes, bounds = found["derivatives"], found["derivatives_error"]
    assert not found["warnings"]
    assert abs(slopes["susceptibility"][0][0]) <= bounds["susceptibility"][0][0] < 1e-3
    chi = found["observables"]["susceptibility"]
    assert slopes["magnetization"][0] == pytest.approx(chi, rel=1e-4)


@pytest.mark.slow
def test_where_noise_wins_there_is_no_number():
    found = differentiated(
        f"{ONE_SITE} equation.parameters.g=0 sampler.n=50", "equation.sources", 4
    )
    first, *_, fourth = found["derivatives"]["susceptibility"]
    assert first[0] < 0 and fourth == [None]
    assert any("noise outweigh it. Set sampler.n=" in text for text in found["warnings"])


@pytest.mark.slow
def test_a_sweep_and_a_stored_run_have_them(cli, tmp_path):
    words = f"-m {FREE} equation.m2=0.5,1 derivative.by=equation.sources hydra.sweep.dir=sweep"
    assert cli(*words.split())[0] == 0 and (tmp_path / "sweep/sweep.png").exists()
    rows = list(csv.DictReader((tmp_path / "sweep/observables.csv").read_text().splitlines()))
    for row, chi in zip(rows, (2, 1), strict=True):
        assert abs(float(row["d1_magnetization"]) - chi) < float(
            row["d1_magnetization_uncertainty"]
        )
    code, out, _ = cli("repeat", "sweep/0", "derivative.order=2", "--out", "again")
    assert code == 0 and "derivative by equation.sources" in out
    assert read_metrics("again")["derivatives"]["pressure"][1] == pytest.approx([2], rel=1e-5)
    assert "d2_pressure_solver_error" in (tmp_path / "again/observables.csv").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("derivative.by=equation.m3", "Did you mean 'equation.m2'"),
        ("derivative.by=equation.n_sites", "cannot vary continuously"),
        ("derivative.by=equation.potential", "must be a real number"),
        ("derivative.by=solver.rtol", "how the model is solved"),
        ("equation=fixed_point derivative.by=flow.kappa_uv", "Allowed: equation.dim"),
        ("derivative.by=equation.m2 derivative.order=5", "at most 4"),
        ("equation=wetterich_infinite derivative.by=equation.temperature", "it is None"),
    ],
)
def test_refusals_come_before_any_work(tmp_path, words, cause):
    with pytest.raises(ConfigError, match=cause):
        frgrun.run(*words.split(), directory=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_what_the_last_scale_leaves_open_hides_no_derivative():
    words = "kernel=matern equation.n_sites=4 equation.m2=-1 flow.kappa_ir=1 references=[]"
    found = differentiated(f"{words} equation.sources=0.1", "equation.sources", 1)
    chi = found["observables"]["susceptibility"]
    assert found["derivatives"]["magnetization"][0] == pytest.approx(chi, rel=1e-3)
