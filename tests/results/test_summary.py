"""What a run shows of its physics: printed, in `metrics.json`, as CSV and in its figure."""

import csv
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frgrun.results import figures, hdf5, sweep
from frgrun.results.digits import bracketed
from frgrun.results.figures.style import Sheet
from frgrun.results.summary import summary
from frgrun.runs.stored import described
from tests.support import DATA, SMALL, read_metrics


def rows(path):
    with open(path) as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.62752, 0.0055, "0.628(6)"),
        (0.04551, 0.011, "0.046(11)"),
        (-262.15, 11.0, "-262(11)"),
        (265.0, 800.0, "?"),
        (73.0, 32.0, "?"),
        (73.0, np.inf, "?"),
        (1e-15, 2.4e-13, "0 +- 3e-13"),
        (0.0, 2.4e-3, "0 +- 0.003"),
        (4.5e-7, 1.1e-7, "4.5(11)e-7"),
        (1.23456, np.nan, "1.23(?)"),
    ],
)
def test_brackets(value, error, text):
    assert bracketed(value, error) == text


@given(st.floats(1e-12, 1e12), st.sampled_from([1, -1]), st.floats(1e-14, 0.39))
def test_brackets_read_back(size, sign, relative):
    value, error = sign * size, relative * size
    digits, units, power = re.fullmatch(r"(.*)\((\d+)\)(.*)", bracketed(value, error)).groups()
    unit = float(f"1{power}") / 10 ** len(digits.partition(".")[2])
    assert abs(float(digits + power) - value) <= 0.5001 * unit
    assert 0.85 * error <= int(units) * unit <= 1.4 * max(error, abs(value) * 1e-10)


def test_the_main_job_says_what_it_is_then_its_results_then_its_errors(cli):
    _, out, _ = cli(*SMALL["paper"].split(), "plots=false", "references=[lpa,transfer_matrix]")
    marks = ["m2 = -0.5", "source  ", "against transfer_matrix", "against lpa", "solver's estimate"]
    places = [out.index(mark) for mark in [*marks, "Method: ", "Solved in"]]
    assert "paper's scheme. kernel=matern" in " ".join(out.split())
    assert places == sorted(places)


def stored(kind):
    return described(hdf5.read(DATA / "format_1" / f"{kind}.h5"))


@pytest.mark.parametrize("kind", sorted(path.stem for path in (DATA / "format_1").glob("*.h5")))
def test_a_summary_fits_in_100_columns(kind):
    record = stored(kind)
    record.metrics["model"]["parameters"]["V"] = "+".join(["phi^2"] * 40)
    record.metrics["scheme"] = {"name": "dense", "description": "a long description " * 8}
    assert max(map(len, summary(record).splitlines())) <= 100


def test_the_heading_names_the_scheme_and_a_regulator_only_if_one_is_used():
    record = stored("formula")
    assert "Scheme" not in summary(record)
    record.metrics["scheme"] = {"name": "conservative", "description": "a conservation law"}
    assert "Scheme: conservative (a conservation law)" in summary(record)
    assert "regulator Litim" in summary(record)
    record.metrics["scheme"]["regulator"] = False
    assert "regulator" not in summary(record)


@pytest.mark.parametrize(
    ("kind", "functional", "residual"),
    [
        ("quarks", False, False),
        ("matern", False, False),
        ("fixed_point", False, False),
        ("cluster", True, False),
        ("gaussian", True, True),
    ],
)
def test_a_summary_shows_only_the_errors_that_bear_on_its_results(kind, functional, residual):
    text = summary(stored(kind))
    assert ("functional" in text, "was not imposed" in text) == (functional, residual)


def test_the_observables_agree_everywhere(small_run):
    run = small_run("matern")
    listed, table = run.metrics["observables"], rows(run.path.parent / "observables.csv")
    assert list(listed) == ["source", "magnetization", "susceptibility"]
    for name, values in listed.items():
        assert values == run[f"observables/{name}"].tolist() == [float(r[name]) for r in table]
    exact = [float(row["magnetization_exact"]) for row in table]
    assert exact == run["reference/transfer_matrix/magnetization"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 4])
def test_zero_dimensions_take_sources(cli, n):
    words = f"equation=wetterich_zero_dim equation.n_components={n} hydra.run.dir=run"
    code, out, err = cli(*words.split(), "equation.sources=linspace(0,2,3)")
    found = read_metrics("run")
    assert (code, err) == (0, "") and "gamma4 = " in out
    assert max(found["error"][k] for k in ("magnetization", "susceptibility")) < 1e-6
    assert found["observables"]["susceptibility"][0] == pytest.approx(
        1 / found["observables"]["gamma2"]
    )


@pytest.fixture
def sheets(monkeypatch):
    """The figures that get drawn."""
    drawn, finish = [], Sheet.finish
    monkeypatch.setattr(Sheet, "finish", lambda self: (drawn.append(self.figure), finish(self)))
    return drawn


def assert_readable(figure):
    figure.draw_without_rendering()
    covers = [each.get_window_extent() for each in (*figure.legends, *figure.texts)]
    for axes in figure.axes:
        assert axes.lines or axes.collections
        assert not any(box.overlaps(axes.get_window_extent()) for box in covers)
    assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in covers)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("kind", SMALL)
@pytest.mark.every_second(start=0)
def test_a_figure_names_its_model_and_hides_nothing(tmp_path, sheets, kind):
    figures.draw_run(stored(kind), tmp_path)
    assert sheets[0].get_suptitle().startswith(stored(kind).metrics["model"]["name"])
    assert "phi**" not in sheets[0].get_suptitle()
    assert_readable(sheets[0])


def job(m2, lam):
    found = {"source": [0.1, 0.2], "magnetization": [m2 + lam, 7.0]}
    return {
        "status": "ok", "overrides": [f"equation.m2={m2}", f"equation.lam={lam}"], "method": "LPA",
        "model": {"name": "A", "parameters": {"m2": m2, "lam": lam, "n_sites": 4}},
        "observables": found, "estimate": {"magnetization": 1e-5, "values": 1.0},
    }  # fmt: skip


def test_a_sweep_over_one_key_gives_curves(tmp_path, sheets):
    figures.draw_sweep(jobs := [job(3, 10), job(1, 10), job(2, 10)], tmp_path)
    assert sheets[0].axes[0].lines[0].get_xydata().tolist() == [[1, 11], [2, 12], [3, 13]]
    assert sheets[0].get_suptitle() == "A: lam = 10, n_sites = 4 (LPA)"
    assert_readable(sheets[0])
    long = sweep.long_table(dict(enumerate(jobs)))
    assert long.csv().splitlines()[:3] == [
        "job,equation.m2,source,magnetization", "0,3,0.1,13.0", "0,3,0.2,7.0",
    ]  # fmt: skip


def test_a_sweep_over_two_keys_gives_a_heat_map_with_gaps(tmp_path, sheets):
    jobs = [job(m2, lam) for m2 in (2, 1, 3) for lam in (10, 20)]
    jobs[0] = {"status": "failed", "overrides": jobs[0]["overrides"]}
    figures.draw_sweep(jobs, tmp_path)
    assert sheets[0].axes[0].collections[0].get_array().tolist() == [[11, None, 13], [21, 22, 23]]
    assert_readable(sheets[0])


def test_a_sweeps_tables_show_the_digits_that_are_known():
    jobs = {"0": job(0, 1.23456789) | {"uncertainties": {"magnetization": [3e-4, None]}}}
    table = sweep.table(jobs)
    assert "1.2346(3)" in table.markdown() and "$1.2346(3)$" in table.latex()
    assert "1.23456789" in table.csv()
    assert sweep.long_table(jobs).csv().splitlines()[1:] == [
        "0,0.1,1.23456789,0.0003", "0,0.2,7.0,inf",
    ]  # fmt: skip


@pytest.mark.scan
def test_the_papers_table(cli):
    words = "-m equation=polchinski_gaussian sampler.n=50,60 plots=false hydra.sweep.dir=table1"
    assert cli(*words.split())[0] == cli("report", "table1", "--paper")[0] == 0
    first, second = rows("table1.csv")
    assert float(first["test"]) < float(first["test (paper)"]) and second["test (paper)"] == ""
