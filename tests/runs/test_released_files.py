"""The kinds of run that came after the first release open whole, and give back their values.

`tests/results/test_files.py` has the first kinds.
"""

import h5py
import numpy as np
import pytest
import xarray

import frgrun
from tests.support import CRITICAL, DATA, MODELS, SMALL

pytestmark = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
FILES = {path.stem: path for path in sorted((DATA / "format_1").glob("*.h5"))}
LATER = [kind for kind in FILES if kind not in (*SMALL, "fixed_point")]
FIXED_POINTS = ("de4", "own_fixed_point")


@pytest.mark.parametrize("kind", LATER)
def test_it_gives_back_its_functional(kind):
    run = frgrun.load(FILES[kind])
    fields = run["test/fields"]
    assert run.status == "ok" and np.all(np.isfinite(run.std(fields)))
    for scale, values in zip(run.kappa, run["test/values"], strict=True):
        assert run(fields, scale) == pytest.approx(values, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("kind", [kind for kind in LATER if kind not in FIXED_POINTS])
def test_it_gives_back_its_responses(kind):
    run = frgrun.load(FILES[kind])
    source, m, chi = (
        run[f"observables/{x}"] for x in ("source", "magnetization", "susceptibility")
    )
    fields, errors = run.respond(source.reshape(len(source), -1), errors=True)
    assert fields.ravel() == pytest.approx(m.ravel(), rel=1e-6) and not np.isnan(errors).any()
    assert run.correlator(fields).ravel() == pytest.approx(chi.ravel(), rel=1e-4)


@pytest.mark.parametrize("kind", ["couplings", "functions", "minimum", "uneven", "two_fields"])
@pytest.mark.slow
def test_its_flow_is_continued_between_the_stored_scales(kind):
    """From the stored scale before it, the flow arrives where the stored one did."""
    run = frgrun.load(FILES[kind])
    fields, almost = run["test/fields"], run.kappa[1] * (1 + 1e-9)
    found, stored = run(fields, almost), run["test/values"][1]
    assert found == pytest.approx(stored, abs=1e-5 * np.ptp(stored))


@pytest.mark.parametrize(
    ("kind", "case", "names"),
    [
        ("functions", MODELS["yukawa_zero_dim"][0], "magnetization susceptibility H"),
        ("lpa_prime", MODELS["running_z"][1], "magnetization susceptibility Z"),
        ("thermodynamics", MODELS["thermodynamics"][0], "entropy_density chi2 sound_speed_squared"),
        ("de4", CRITICAL["de4"][0], "nu eta omega"),
        ("own_fixed_point", MODELS["tricritical"][0], "curvature_at_0"),
    ],
)
def test_its_results_are_read_under_their_names(kind, case, names):
    run = frgrun.load(FILES[kind])
    for name in names.split():
        assert run[f"observables/{name}"] == pytest.approx(case[name], rel=1e-4)
        assert np.ravel(run.metrics["observables"][name]) == pytest.approx(case[name], rel=1e-4)


def test_a_coupling_is_read_along_the_flow():
    run = frgrun.load(FILES["couplings"])
    assert run["running/g"][:, 0] == pytest.approx(np.exp(1 - run.kappa))


def test_derivatives_are_read_by_order():
    """The derivatives of m by m2 are its cumulants with -phi^2 / 2."""
    phi = np.linspace(-9, 9, 901)
    weight = np.exp(0.3 * phi + phi**2 / 2 - phi**4 / 24)
    weight /= weight.sum()
    field, term = (x - weight @ x for x in (phi, -(phi**2) / 2))
    found = frgrun.load(FILES["derivatives"]).metrics["derivatives"]["magnetization"]
    assert np.ravel(found) == pytest.approx([weight @ (field * term**n) for n in (1, 2)], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", LATER)
def test_it_is_reported_and_xarray_opens_it(cli, tmp_path, kind):
    code, out, _ = cli("report", FILES[kind], "--out", tmp_path)
    assert code == 0 and out and (tmp_path / "figure.png").stat().st_size > 10_000
    with xarray.open_datatree(FILES[kind], engine="h5netcdf") as tree:
        assert tree["test/values"].dims == ("kappa", "field")


@pytest.mark.parametrize("kind", FILES)
def test_it_names_no_folder(kind):
    with h5py.File(FILES[kind]) as file:
        text = " ".join(map(str, file.attrs.values()))
    assert not any(f"{before}/" in text.replace(" / ", "") for before in ' "=')
