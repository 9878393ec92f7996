"""A stored run is right in each row, or warns for that row."""

import io
import shutil

import h5py
import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.special import softmax

import frgrun
from tests.support import DATA, EXAMPLES, INFINITE
from tests.support import run as solved

strict = pytest.mark.filterwarnings("error::frgrun.errors.AccuracyWarning")
quiet = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
BROKEN = INFINITE["scalar"][0]
"""The default of wetterich_infinite, at the sources 1e-4, 1e-3, 1e-2 and 0.1."""


def column(*values):
    return np.array(values)[:, None]


@pytest.fixture(scope="module")
def one_source(tmp_path_factory):
    words = "equation=wetterich_infinite equation.sources=0.1 plots=false"
    return frgrun.run(*words.split(), directory=tmp_path_factory.mktemp("one"))


@pytest.fixture(scope="module", params=["with a second grid", "as an earlier release wrote it"])
def any_release(request, one_source, tmp_path_factory):
    shutil.copy(one_source.path, path := tmp_path_factory.mktemp("copy") / "run.h5")
    if "earlier" in request.param:
        with h5py.File(path, "r+") as file:
            del file["second_grid"]
    return frgrun.load(path)


def test_sources_below_the_resolved_ones_are_warned_of(any_release):
    with pytest.warns(frgrun.AccuracyWarning, match=r"3 of 4 sources \(number 1, 2, 3\) are not"):
        m, errors = any_release.respond(column(0, 1e-5, 1e-3, 0.1), errors=True)
    assert np.isinf(errors[:3]).all() and errors[3] < 1e-5
    assert m[3] == pytest.approx(BROKEN["magnetization"][3], rel=1e-6)


def test_in_the_flat_part_the_error_covers_the_slope(any_release):
    with pytest.warns(frgrun.AccuracyWarning, match=r"gradients at 5 of 6 fields"):
        slopes, errors = any_release.gradient(column(0.1, 0.3, 0.5, 0.7, 0.75, 0.9), errors=True)
    assert np.all(np.abs(slopes[:5]) < errors[:5]) and errors[5] < 1e-5


@pytest.mark.slow
@strict
def test_a_run_responds_at_its_own_smallest_source():
    run = solved("equation=wetterich_infinite")
    m, errors = run.respond(column(*BROKEN["sources"]), errors=True)
    assert m[:, 0] == pytest.approx(BROKEN["magnetization"], abs=1e-6) and errors.max() < 1e-6
    assert run.correlator(m)[:, 0, 0] == pytest.approx(BROKEN["susceptibility"], rel=1e-4)


def test_one_bad_row_does_not_cost_the_others():
    run = frgrun.load(DATA / "format_1" / "cluster.h5")
    with pytest.warns(frgrun.AccuracyWarning, match=r"\(number 1\) have no stable response"):
        fields = run.respond(np.outer([1e300, 0.1], np.ones(9)))
    assert np.isnan(fields[0]).all() and run.gradient(fields[1]) == pytest.approx(0.1)


def test_nor_does_one_singular_hessian(one_source):
    with pytest.warns(frgrun.AccuracyWarning):
        found = one_source.correlator(column(*np.linspace(0.7, 0.79, 10), 0.9019949))[:, 0, 0]
    assert np.isnan(found).any() and found[-1] == pytest.approx(1.09731, rel=1e-4)


def test_the_command_prints_every_row_and_its_errors(cli, one_source):
    np.savetxt("sources.txt", [1e-5, 0.1])
    code, out, err = cli("evaluate", one_source.path, "sources.txt", "--respond", "--errors")
    assert code == 0 and out.startswith("phi_0,phi_0_error\n") and "(number 1)" in err
    rows = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)
    assert rows[0, 1] == np.inf and abs(rows[1, 0] - 0.9019949) < rows[1, 1] < 1e-5
    assert cli("evaluate", one_source.path, "sources.txt")[1].startswith("value,std\n")


@pytest.mark.slow
@quiet
def test_the_papers_scheme_knows_its_errors_at_other_sources_and_scales():
    words = "equation.n_sites=3 equation.m2=-0.8 references=[] flow.n_scales=21"
    run = solved(f"{words} sampler.n=60")
    fine = solved(f"{words} kernel=matern flow.kappa_uv=100")
    for kappa in (None, 1.0):
        m, errors = run.respond(np.outer([0.03, 0.5], np.ones(3)), kappa, errors=True)
        true = np.abs(m - fine.respond(np.outer([0.03, 0.5], np.ones(3)), kappa))
        assert np.all(true < 1.01 * errors) and errors.max() < 3 * true.max()


SHOCK = (
    f"{EXAMPLES / 'gross_neveu.yaml'} equation.parameters.N=16 equation.parameters.T=0.00625 "
    "equation.parameters.mu=0.6 flow.kappa_ir=0.3195247506"
)


@strict
@pytest.mark.parametrize("grid", ["", pytest.param("sampler.n=3000", marks=pytest.mark.slow)])
@pytest.mark.slow
@pytest.mark.every_second(start=1)
def test_the_slope_beside_a_shock(grid):
    """The value is from the data of M. J. Steil's thesis."""
    slope, error = solved(f"{SHOCK} {grid}").gradient([0.7987988], errors=True)
    assert slope == pytest.approx(-0.0495867, abs=2e-5) and error < 2e-5


@pytest.mark.slow
@quiet
@pytest.mark.parametrize(("m2", "lam", "n"), [(-2.778, 7, 1), (0.4, 0.03, 1), (1, 30, 3)])
def test_the_errors_hold_up_to_the_edge_of_the_window(m2, lam, n):
    theory = f"equation.m2={m2} equation.lam={lam} equation.n_components={n}"
    run = solved(f"kernel=matern equation.n_sites=1 equation.sources=0 {theory}")
    edge = run["observables/phi"][-1]
    sources = run.gradient(edge * column(0.5, 0.7, 0.8, 0.9, 0.95, 0.99))
    x = np.linspace(-3 * edge, 3 * edge, 6001)
    potential = m2 * x**2 / 2 + lam * x**4 / 24
    if n == 3:  # The two other components are integrated out, as an integral over the radius.
        across = [simpson((np.abs(x) * np.exp(-potential))[k:]) for k in range(3000, 6001)]
        potential = -np.log(np.append(across[:0:-1], across) + 1e-300)
    weights = softmax(sources * x - potential, axis=1)
    m = weights @ x[:, None]
    chi = np.sum(weights * (x - m) ** 2, axis=1)
    found, errors = run.respond(sources, errors=True)
    assert np.all(np.abs(found - m) < errors) and errors[0] < 1e-4 * m[0]
    found, errors = (part.ravel() for part in run.correlator(m, errors=True))
    assert np.all(np.abs(found - chi) < errors)


@pytest.mark.slow
@strict
def test_a_large_constant_has_a_large_error_but_spoils_no_difference():
    mean_field = "equation.parameters.N=inf equation.parameters.T=0.6"
    run = solved(f"{EXAMPLES / 'gross_neveu.yaml'} {mean_field}")
    values, errors = run(column(0.0, 0.1, 1.0), errors=True)
    assert np.all(errors < 1e-6 * np.abs(values)) and np.all(errors > 1e-12 * np.abs(values))
