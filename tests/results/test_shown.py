"""What a flow's figure and the printed results show, on a model that is solved in closed form.

With dU/dkappa = -g phi^2 / 2 and dg/dkappa = 0, the squared mass is m2 + g (1 - kappa).
"""

import copy
import io
import os
import pickle
import subprocess
import sys
from functools import cache
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from frgrun.results import heading, sweep
from frgrun.results.declared import SOURCE, Axis, Observable
from frgrun.results.figures import figure_of_run, figure_of_sweep
from frgrun.results.figures.style import blank_sheet
from frgrun.results.summary import results_html, results_text, summary
from frgrun.runs.origin import Origin
from frgrun.runs.steps import solved
from tests.support import config

MODEL = (
    "equation=potential_flow equation.rate=-g*phi**2/2 equation.potential=m2*phi**2/2 equation.m2=1"
    " equation.couplings.g.start=3 equation.couplings.g.rate=0 equation.sources=0.02"
    " flow.kappa_uv=1 flow.kappa_ir=0 flow.n_scales=6 references=[] units.kappa=MeV"
    " units.mass_radial=MeV units.magnetization=V units.potential=J"
)


@cache
def _solved():
    return solved(config(MODEL), Origin([], []))


@pytest.fixture
def record():
    return copy.deepcopy(_solved())


def panel(figure, words):
    (found,) = (axes for axes in figure.axes if words in axes.get_title("left"))
    return found


def with_result(record, axes, values):
    """The run, as if its equation had declared one more result."""
    declared = record.declared.with_more(
        Axis("momentum", label="momentum p", unit="MeV"), Observable("x", axes, "width Γ", "eV")
    )
    record.metrics["declared"] = declared.as_entry()
    record.datasets["observables/momentum"] = np.array([2.0, 0.0, 1.0])
    record.datasets["observables/x"] = np.array(values)
    record.datasets["observables/x_estimate"] = np.full(np.shape(values), 0.1)
    return record


def test_the_minimum_the_mass_and_the_coupling_run(record):
    figure, kappa = figure_of_run(record), record.datasets["kappa"]
    square = 1 + 3 * (1 - kappa)
    for words, exact in {"The minimum": 0.02 / square, "Masses": square**0.5, "g along": 3}.items():
        x, y = (axes := panel(figure, words)).lines[0].get_data()
        assert x.tolist() == kappa.tolist() and y == pytest.approx(exact, rel=1e-4)
        assert axes.get_xscale() == "symlog" and axes.get_xlim()[0] < 0
        assert axes.get_xlabel() == "scale κ [MeV]"
    assert panel(figure, "Masses").get_ylabel() == "radial mass [MeV]"
    assert not any("error" in axes.get_ylabel() for axes in figure.axes)


def test_the_potential_is_tilted_and_its_minima_are_in_view(record):
    axes = panel(figure_of_run(record), "Potential")
    dots = np.array([line.get_xydata()[0] for line in axes.lines if line.get_marker() == "o"])
    assert dots[[0, -1]] == pytest.approx(np.array([[0.02, -2e-4], [0.005, -5e-5]]), rel=2e-2)
    assert (
        len(dots) > 2 and axes.get_ylim()[0] < dots[:, 1].min() and dots[0, 0] < axes.get_xlim()[1]
    )


def test_a_power_of_ten_in_the_label_is_taken_off_the_ticks(record):
    axes = panel(figure_of_run(with_result(record, ("momentum",), [3e-7, 1e-7, 2e-7])), "width")
    assert axes.get_ylabel() == "width Γ [10⁻⁷ eV]"
    assert axes.yaxis.get_major_formatter()(2.5e-7, 0) == "2.5"


@pytest.mark.parametrize("kind", ["infinite", "unheard of"])
def test_a_result_on_a_further_axis_has_its_band_and_its_table(record, kind):
    record = with_result(record, (SOURCE, "momentum"), [[30.0, 10.0, 20.0]])
    record.metrics["kind"] = kind
    axes = panel(figure_of_run(record), "width")
    assert axes.lines[0].get_xydata().tolist() == [[0, 10], [1, 20], [2, 30]]
    edges = {tuple(each) for each in axes.collections[0].get_paths()[0].vertices.round(9)}
    assert edges == {(0, 9), (0, 11), (1, 18), (1, 22), (2, 27), (2, 33)}
    rows = [line.split() for line in summary(record).splitlines()]
    assert ["source", "momentum", "[MeV]", "x", "[eV]"] in rows and ["0.02", "2", "30(3)"] in rows


def test_a_kind_without_a_layout_lists_its_numbers(record):
    record.metrics["kind"] = "unheard of"
    assert "mass_radial = 2.0000" in panel(figure_of_run(record), "Results").texts[0].get_text()


def test_a_figure_is_a_value(record, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record.metrics["model"]["title"] = r"costs $\nonsense$"
    before = dict(matplotlib.rcParams)
    figure = pickle.loads(pickle.dumps(figure_of_run(record)))
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/Type3" not in pdf.getvalue() and figure._repr_png_().startswith(b"\x89PNG")
    assert figure.get_suptitle() == r"costs $\nonsense$"
    assert not os.listdir() and dict(matplotlib.rcParams) == before


def test_results_come_first_and_formulas_last(record):
    lines = summary(record).splitlines()
    assert lines[:3] == ["Flow of a potential: m2 = 1", "", "source = 0.02"]
    assert lines[3].startswith("magnetization = 0.00500") and lines[3].endswith(") V")
    assert "dU/dkappa" in summary(record).partition("relative error")[2]
    assert figure_of_run(record).get_suptitle() == lines[0]


def test_many_parameters_leave_the_first_line_one_line(record):
    record.metrics["model"]["parameters"] = {f"g{k}": float(k) for k in range(40)}
    line = heading.first_line(record.metrics)
    assert 85 < len(line) <= 100 and line.endswith(", ...")
    assert "g39 = 39" in " ".join(summary(record).split())


def test_the_notebooks_table_escapes_a_users_text(record):
    record.metrics["model"]["title"] = "T < Tc & <b>more"
    record.metrics["warnings"] = ["m < 0"]
    page = ElementTree.fromstring(results_html(record))
    rows = {row[0].text: [cell.text for cell in row[1:]] for row in page.iter("tr")}
    assert page.find("p/b").text == "T < Tc & <b>more" and page[-1].text == "warning: m < 0"
    assert f"mass_radial = {rows['mass_radial'][0]} MeV" in results_text(record)


@pytest.mark.parametrize("stage", ["checks", "references"])
def test_a_run_that_ended_early_says_what_is_missing(record, stage):
    record.metrics |= {"status": "failed", "message": "Interrupted.", "stopped_in": stage}
    text = " ".join(results_text(record).split())
    assert "magnetization = 0.005" in text and text.endswith("failed: Interrupted.")
    assert ("Missing are: the solver's errors" in text) == (stage == "checks")
    assert "errors against any references" in text


def test_a_sweep_shows_a_unit_only_if_its_jobs_agree(record):
    jobs = [copy.deepcopy(record.metrics) | {"overrides": [f"equation.m2={k}"]} for k in (1, 2, 3)]
    jobs[1]["declared"]["results"]["magnetization"]["unit"] = "mV"
    figure = figure_of_sweep(jobs)
    assert panel(figure, "radial mass").get_ylabel() == "radial mass [MeV]"
    assert "V" not in panel(figure, "magnetization").get_ylabel()


def test_units_are_spelled_out_where_they_cannot_be_written():
    program = (
        "from frgrun.cli.encoding import spell_out_what_is_missing as f; f();"
        "print('\\u039b\\u207b\\xb2, GeV\\u2074, \\u03bcm')"
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    assert printed.strip() == b"Lambda^-2, GeV^4, mum"


def test_a_minimum_that_jumps_to_a_negative_field_stays_in_view(record):
    fields, kappa = record.datasets["collocation/fields"][:, 0], record.datasets["kappa"]
    minima = np.where(kappa > 0.5, 0.5, -0.6) * fields.max()
    record.datasets["collocation/values"] = 1e3 * (fields - minima[:, None]) ** 2
    record.datasets["running/magnetization"] = minima[:, None]
    axes = panel(figure_of_run(record), "Potential")
    dots = np.array([line.get_xydata()[0] for line in axes.lines if line.get_marker() == "o"])
    assert set(dots[:, 0]) == set(minima) and all(axes.viewLim.contains(*dot) for dot in dots)


def job(overrides="", error=1e-5, **more):
    """A made-up job with the one result x."""
    found = {"observables": {"x": 1.0}, "estimate": {"x": error}}
    return {"status": "ok", "overrides": overrides.split(), **found, **more}


def test_a_sweep_from_python_names_its_own_points():
    jobs = [job("equation.f=<lambda>", swept={"equation.f": f, "equation.n": "1"}) for f in "ab"]
    assert sweep.swept_values(jobs) == {"equation.f": ["a", "b"]}
    assert sweep.long_table(dict(enumerate(jobs))).header[:2] == ["job", "equation.f"]
    assert panel(figure_of_sweep(jobs), "x").get_xlabel() == "equation.f"


def test_two_such_sweeps_in_one_folder_are_told_apart():
    jobs = [job(f"m2={m2} lam={lam}", swept={"m2": m2}) for lam in "34" for m2 in "12"]
    assert sweep.swept_values(jobs) == {"m2": list("1212"), "lam": list("3344")}


@pytest.mark.parametrize(
    ("overrides", "key"),
    [(["a=1 b=5", "a=2 b=5", "a=3 b=6"], "a"), (["r=p", "r=q", "r=q r.a=2", "r=s r.b=1"], "job")],
)
def test_no_two_jobs_are_drawn_at_one_place(overrides, key):
    axes = panel(figure_of_sweep([job(words) for words in overrides]), "x")
    assert axes.get_xlabel() == key and len(set(axes.lines[0].get_xdata())) == len(overrides)


def test_long_names_of_points_go_into_a_note():
    figure = figure_of_sweep([job(swept={"r": letter * 30}) for letter in "ba"])
    assert panel(figure, "x").lines[0].get_xdata().tolist() == ["#0", "#1"]
    assert f"#0 is {'b' * 30}" in figure.texts[-1].get_text().replace("\n", " ")


def test_a_map_keeps_negligible_differences_small():
    jobs = [job(f"a={a} b={b}", error=2e-4 + 1e-8 * a) for a in (1, 2) for b in (1, 2)]
    jobs[0]["observables"]["x"] += 1e-12
    figure = figure_of_sweep(jobs)
    for words in ("(A) x", "largest relative error"):
        cells = panel(figure, words).collections[0]
        assert np.ptp(cells.norm(cells.get_array())) < 0.01


def test_derivatives_without_a_panel_are_named(monkeypatch):
    monkeypatch.setattr("frgrun.results.figures.sweep._MAX_DERIVED", 1)
    more = {"derivatives": {"x": [0.0, 5.0, 6.0]}, "derivatives_by": "a"}
    more["declared"] = {"results": {"x": {}}}
    figure = figure_of_sweep(jobs := [job(f"a={a}", **more) for a in (1, 2)])
    _, first, _, third = sweep.results_of(jobs[0])
    assert [axes.lines[0].get_ydata()[0] for axes in figure.axes] == [1.0, 5.0, 1e-5]
    zero, no_room = figure.texts[-1].get_text().splitlines()
    assert zero.endswith(f"not drawn: {first}.") and no_room.endswith(f"room: {third}.")


def test_wide_tick_labels_leave_the_axis_label_free():
    with blank_sheet("") as page:
        (axes := page.panel()).plot([1.1e-11, 2.2e-11])
        page.label(axes, "", "", "relative error", yscale="log")
    page.figure.draw_without_rendering()
    label = axes.yaxis.label.get_window_extent()
    assert 0 < label.x0 < label.x1 < min(t.get_window_extent().x0 for t in axes.get_yticklabels())
