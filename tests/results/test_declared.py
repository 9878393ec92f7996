"""An equation declares a result on an axis of its own, and nothing else is told of it.

The model is the heat equation, so U' = (m2 + lam t / 2) phi + lam phi^3 / 6 in closed form. Its
result is a driven oscillator's response, 1 / (U'' - frequency^2), at the minimum.
"""

import csv
from dataclasses import dataclass
from functools import cache

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import frgrun
from frgrun.equations.base import PotentialEquation
from frgrun.errors import ConfigError
from frgrun.results import hdf5, observables, summary
from frgrun.results.declared import SOURCE, Axis, Declarations, Observable
from frgrun.results.figures import figure_of_run
from frgrun.results.observed import Observed
from frgrun.runs.origin import Origin
from frgrun.runs.steps import solved
from tests.support import DATA, config, problem

FREQUENCIES = np.array([0.0, 0.5, 1.0, 1.9])
CURVATURES = np.array([[4.3], [13.3]])
EXACT = 1 / (CURVATURES - FREQUENCIES**2)


@dataclass(frozen=True, kw_only=True)
class Driven(PotentialEquation):
    kind, ends_by_definition = "unheard of", True

    def flow(self, kappa, at):
        return {"U": -at.d2U}

    def declarations(self):
        return (
            super()
            .declarations()
            .with_more(
                Axis("frequency", label="frequency ω", unit="Hz"),
                Observable("gain", (SOURCE, "frequency"), "driven response", "s²", tolerance=1e-2),
            )
        )

    def observables_of(self, potential):
        found = super().observables_of(potential)
        gain = 1 / (1 / found["susceptibility"][:, None] - FREQUENCIES**2)
        return found | {"frequency": FREQUENCIES, "gain": gain}


class Misshapen(Driven):
    def observables_of(self, potential):
        found = super().observables_of(potential)
        return found | {"gain": found["gain"].T}


class Secretive(Driven):
    def observables_of(self, potential):
        return super().observables_of(potential) | {"secret": np.zeros(2)}


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("conf") / "equation").mkdir()
    (folder / "driven.yaml").write_text(
        f"# @package _global_\nequation: {{_target_: {__name__}.Driven, m2: 1, lam: 6,"
        " sources: [2.3, 10.6]}\nflow: {kappa_uv: 0.05, kappa_ir: 0, n_scales: 4}\n"
    )
    return folder.parent, "equation=driven"


@cache
def in_memory(words, more=""):
    return solved(config(f"{words[1]} {more}", [words[0]]), Origin(more.split(), []))


@pytest.fixture(scope="module")
def stored(words, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return frgrun.run(words[1], "plots=false", directory=folder, config_dir=words[0])


def test_its_error_is_estimated_entry_by_entry(words):
    gain = observables.of(in_memory(words)).by_name["gain"]
    assert gain.solver_error.shape == (2, 4) and len(np.unique(gain.solver_error)) == 8
    assert np.all(np.abs(gain.value - EXACT) <= gain.solver_error + 1e-9)
    assert np.all(gain.solver_error < 1e-2 * EXACT)


def test_the_search_refines_for_it_and_the_warning_says_where(words):
    usual, strict = in_memory(words), in_memory(words, "tolerance.gain=3e-7")
    assert len(strict.datasets["collocation/fields"]) > len(usual.datasets["collocation/fields"])
    # The least tolerance sets the integrator's steps, which must be the same in both runs.
    coarse = "sampler.n=40 tolerance.magnetization=1e-8"
    near_resonance = 0.9 * in_memory(words, coarse).metrics["estimate"]["gain"]
    (warning,) = (
        text
        for text in in_memory(words, f"{coarse} tolerance.gain={near_resonance}").metrics[
            "warnings"
        ]
        if "of the gain" in text
    )
    assert "at the source 2.3 and at frequency = 1.9 may be" in warning


@pytest.mark.slow
def test_it_is_differentiated(words):
    slope = observables.of(in_memory(words, "derivative.by=equation.m2")).derivatives["d1_gain"]
    m = np.array([[1.0], [2.0]])
    assert slope.value == pytest.approx(-(1 - 6 * m**2 / CURVATURES) * EXACT**2, rel=1e-3)


def test_it_has_a_table(stored, cli):
    with open(stored.path.parent / "observables_by_frequency.csv") as stream:
        rows = list(csv.DictReader(stream))
    assert list(rows[0])[:4] == ["source", "frequency", "gain", "gain_solver_error"]
    for row in rows:
        curvature = CURVATURES[[2.3, 10.6].index(float(row["source"])), 0]
        exact = 1 / (curvature - float(row["frequency"]) ** 2)
        assert float(row["gain"]) == pytest.approx(exact, rel=1e-3)
    code, out, _ = cli("report", stored.path, "--out", "report")
    header = next(line for line in out.splitlines() if "frequency" in line)
    assert code == 0 and len(rows) == 8 and "gain" in header


def test_it_has_a_panel(words):
    panels = [axes for axes in figure_of_run(in_memory(words)).axes if "ω" in axes.get_xlabel()]
    assert [(axes.get_xlabel(), axes.get_ylabel()) for axes in panels] == [
        ("frequency ω [Hz]", "driven response [s²]")
    ]
    drawn = [line.get_ydata() for line in panels[0].lines if len(line.get_ydata()) == 4]
    assert np.array(drawn) == pytest.approx(EXACT, rel=1e-3)


def test_its_axes_are_in_the_file(stored):
    with h5py.File(stored.path) as file:
        for name in ("gain", "gain_estimate"):
            scales = [each[0].name for each in file[f"observables/{name}"].dims]
            assert scales == ["/observables/source", "/observables/frequency"]
    with xarray.open_dataset(stored.path, group="observables", engine="h5netcdf") as found:
        assert found.gain.sel(source=10.6, frequency=1.0) == pytest.approx(1 / 12.3, rel=1e-4)
        assert found.gain.units == "s²"


def test_it_is_a_value_in_python(stored):
    found = stored.to_xarray()
    assert found.gain.dims == found.gain_error.dims == ("source", "frequency")
    assert found.frequency.units == "Hz" and found.gain.long_name == "driven response"
    assert stored["gain"] == pytest.approx(EXACT, rel=1e-3) and stored.error("gain").shape == (2, 4)


@pytest.mark.parametrize(
    ("name", "cause"), [("Misshapen", "but the axes"), ("Secretive", "secret is not declared")]
)
def test_an_equation_is_held_to_its_declarations(words, name, cause):
    record = in_memory(words, f"equation._target_={__name__}.{name}")
    assert not record.has_results and cause in record.metrics["message"]


def test_the_unit_of_kappa_gives_the_others():
    words = "equation=wetterich_infinite equation.temperature=0.1 equation.m2=0.1"
    more = "equation.sources=0.01 flow.n_scales=2 units.kappa=MeV units.pressure=bar references=[]"
    declared = solved(config(f"{words} {more}"), Origin([], [])).declared
    units = {name: declared[name].unit for name in ("source", *declared.results)}
    assert units == {
        "source": "MeV³",
        "magnetization": "MeV",
        "susceptibility": "MeV⁻²",
        "mass_radial": "MeV",
        "pressure": "bar",
    }
    with pytest.raises(ConfigError, match="Did you mean 'pressure'"):
        solved(config(f"{words} units.presure=bar"), Origin([], []))


@given(st.lists(st.integers(1, 4), min_size=3, max_size=3))
def test_axes_of_equal_length_are_not_mistaken_for_each_other(lengths):
    declared = Declarations(
        Axis("flavour", is_component=True), Observable("x", (SOURCE, "flavour", "momentum"))
    )
    values = np.arange(np.prod(lengths)).reshape(lengths)
    declared = Declarations.from_metrics({"declared": declared.as_entry()})
    columns = declared.columns("x", values)
    assert list(columns) == [f"x_{k + 1}" for k in range(lengths[1])]
    assert np.array_equal(np.stack(list(columns.values()), axis=1), values)
    assert Observed({"x": values}, declared).by_source_as_lists() == {}


@pytest.mark.parametrize("kind", ["derivatives", "two_fields", "thermodynamics", "de4"])
def test_an_older_file_gives_the_uncertainties_that_it_stated(kind):
    record = hdf5.read(DATA / "format_1" / f"{kind}.h5")
    found = observables.of(record).by_name
    assert found.keys() == record.metrics["observables"].keys() - {SOURCE}
    for name, stated in record.metrics["uncertainties"].items():
        assert found[name].uncertainty == pytest.approx(np.array(stated, float), rel=1e-12, abs=0)


def test_the_results_without_an_error_of_the_approximation_are_named():
    record = hdf5.read(DATA / "format_1" / "bmw.h5")
    assert "not estimated for" not in summary.results_text(record)
    record.metrics["truncation"] = {"magnetization": 1e-3, "susceptibility": 1e-2}
    text = " ".join(summary.results_text(record).split())
    assert "The approximation's error is not estimated for inverse_propagator:" in text


def test_a_regulator_that_holds_a_unit_is_named():
    def doubts(words):
        posed = problem(f"equation=wetterich_infinite regulator=exponential {words}")
        return posed.equation.set_up_doubts(posed.flow.kappa_uv, 0.0, set())

    assert "depend on the unit" in doubts("regulator.alpha=2 flow.kappa_uv=10")[0]
    assert not doubts("regulator.alpha=2") and not doubts("flow.kappa_uv=10")
