"""What a `Run` gives, whether it was solved, loaded or tuned."""

import csv
import pickle
import sys

import numpy as np
import pytest

import frgrun
from tests.python.models import QUICK, TYPED, Stiffening
from tests.support import DATA


@pytest.fixture(scope="module")
def solved():
    keys = TYPED | {"sources": [0.2, 0.6], "units": {"kappa": "MeV"}, "plots": False}
    return frgrun.solve("potential_flow", **keys, derivative={"by": "g"}, title="A <spring>")


@pytest.fixture(scope="module", params=["solved", "loaded", "unpickled"])
def run(request, solved, tmp_path_factory):
    if request.param == "loaded":
        return frgrun.load(solved.save(tmp_path_factory.mktemp("run")))
    return solved if request.param == "solved" else pickle.loads(pickle.dumps(solved))


def test_results_by_name(run):
    assert run["magnetization"] == pytest.approx([0.1, 0.3])
    assert run["d1_magnetization"] == pytest.approx([-0.05, -0.15], rel=1e-5)
    assert run["source"].tolist() == [0.2, 0.6] and run["kappa"][[0, -1]].tolist() == [1, 0]
    assert np.array_equal(run["/observables/magnetization"], run["magnetization"])
    assert {"susceptibility", "d1_pressure"} < set(dict(run)) and "source" not in list(run)
    assert "magnetization" in run and "magnetisation" not in run and 0 not in run
    assert all(run.error(name).shape == run[name].shape for name in run)
    assert run.error("magnetization").tolist() == run.metrics["uncertainties"]["magnetization"]
    for read in (run.__getitem__, run.error):
        with pytest.raises(KeyError, match="Did you mean 'magnetization'"):
            read("magnetisation")


def test_a_change_of_units_in_place_leaves_the_run(run):
    values = run["magnetization"]
    values *= 1000
    assert run["magnetization"] == pytest.approx([0.1, 0.3])


def test_a_plain_array_of_field_values(run):
    phi = np.linspace(0, 0.3, 4)
    assert run(phi) - run([0.0]) == pytest.approx(phi**2, abs=1e-7)
    assert run.gradient(phi) == pytest.approx(2 * phi[:, None], abs=1e-7)
    assert run.respond([0.2, 0.4]) == pytest.approx(np.array([[0.1], [0.2]]))
    assert run.hessian(phi).shape == (4, 1, 1) and run.gradient([0.1]).shape == (1, 1)


def test_it_shows_its_table(run):
    for text in (repr(run), run._repr_html_()):
        assert "magnetization" in text and "0.3" in text
    assert "<spring>" not in run._repr_html_()


def test_xarray(run, monkeypatch):
    dataset = run.to_xarray()
    assert dataset.magnetization.sel(source=0.6) == pytest.approx(0.3)
    assert dataset.d1_magnetization_error.dims == ("source",)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(frgrun.FrgrunError, match="pip install"):
        run.to_xarray()


@pytest.mark.parametrize("name", ["two_fields", "own_fixed_point", "cluster"])
def test_runs_of_earlier_releases_have_names_too(name):
    run = frgrun.load(DATA / "format_1" / f"{name}.h5")
    dataset = run.to_xarray()
    assert run.keys() and all(np.array_equal(dataset[key], run[key]) for key in run)


def test_the_commands_read_a_saved_run_and_it_is_not_overwritten(solved, cli, tmp_path):
    folder = solved.save("saved")
    (tmp_path / "fields.csv").write_text("0.25\n")
    code, out, _ = cli("evaluate", folder, "fields.csv", "--gradient")
    (row,) = csv.DictReader(out.split())
    assert code == 0 and float(row["gradient_0"]) == pytest.approx(0.5)
    assert cli("repeat", folder, "equation.parameters.g=3", "--out", "again")[0] == 0
    assert frgrun.load("again")["magnetization"] == pytest.approx([0.05, 0.15])
    with pytest.raises(frgrun.FileError, match="overwrite=True"):
        solved.save("again")
    assert frgrun.load("again")["magnetization"] == pytest.approx([0.05, 0.15])
    solved.save("again", overwrite=True)
    assert frgrun.load("again")["magnetization"] == pytest.approx([0.1, 0.3])


def test_a_figure_is_drawn_on_request_and_saved_by_default(tmp_path):
    run = frgrun.solve(Stiffening(), sources=0.6, **QUICK)
    assert run.plot().axes and run.path is None
    files = {path.name for path in run.save(tmp_path).iterdir()}
    assert files >= {"run.h5", "metrics.json", "observables.csv", "figure.png"}


@pytest.mark.slow
def test_tuning_a_field_of_a_class(tmp_path):
    keys = {"sources": 0.6, "plots": False, **QUICK}
    fit = frgrun.tune(Stiffening(), {"g": np.array([1, 9])}, {"magnetization": 0.1}, **keys)
    for run in (fit, frgrun.load(fit.save(tmp_path))):
        assert run.tuned == {"g": pytest.approx(5, rel=1e-4)} and run["g"] == run["equation.g"]
        assert abs(run["g"] - 5) < 1.5 * run.error("g") + 1e-9 < 1e-3
    assert len((tmp_path / "trials.csv").read_text().splitlines()) == 1 + len(fit.metrics["trials"])


@pytest.mark.parametrize(
    ("vary", "until", "error", "message"),
    [
        ({"gg": (1, 2)}, {"magnetization": 1}, frgrun.ConfigError, "Did you mean 'g'"),
        ({"g": 1}, {"magnetization": 1}, frgrun.ConfigError, r"needs \(low, high\)"),
        ({"g": (1, 2)}, "critcal", frgrun.ConfigError, "'critical' or 'endpoint'"),
        ({"g": (1, 2)}, {"magnetization": [1, 2]}, frgrun.ConfigError, "one number"),
        ({"g": (1, 2)}, {"magnetisation": 1}, frgrun.ConfigError, "^until: .*'magnetization'"),
        ({"g": (1, 2), "m2": (1, 2)}, {"pressure": 1}, frgrun.ConfigError, "Add a target"),
        ({"g": (1, 2)}, {"magnetization": 0.5}, frgrun.FlowError, "magnetization"),
    ],
)
def test_a_search_says_what_is_wrong(vary, until, error, message):
    with pytest.raises(error, match=message):
        frgrun.tune("potential_flow", vary=vary, until=until, **TYPED)


@pytest.mark.slow
def test_the_critical_point_is_that_of_the_command_line(cli):
    fit = frgrun.tune("wetterich_infinite", vary={"m2": (-0.3, 0)}, until="critical", sources=0.1)
    words = "equation=wetterich_infinite equation.sources=0.1 plots=false hydra.run.dir=a"
    assert (
        cli("tune", "--vary", "equation.m2=-0.3:0", "--until", "critical", *words.split())[0] == 0
    )
    assert frgrun.load("a").tuned == fit.tuned and fit.error("m2") < 1e-3
