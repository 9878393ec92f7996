"""Locating the phase boundary, in a Landau theory with known lines and in a real sweep."""

import csv
import shutil

import numpy as np
import pytest

import frgrun
from frgrun.errors import FileError
from frgrun.results import equation_of_state, phases
from frgrun.results.figures import phase_diagram, style
from frgrun.results.phases import Phases
from tests.support import DATA

PHI, SOURCE = np.linspace(-3, 3, 6001), 0.5


def landau(temperature, mu):
    """U' = source + (mu - 1 - T) + (T - 0.25) x + x^3, with x = phi - 1."""
    x = PHI - 1
    pull = mu - 1 - temperature + (temperature - 0.25) * x + x**3
    k = np.cumsum(pull).argmin()
    stiffness = temperature - 0.25 + 3 * x[k] ** 2
    found = {"source": SOURCE, "magnetization": PHI[k], "susceptibility": 1 / stiffness}
    found["mass_radial"] = np.sqrt(stiffness)
    return {k: np.array([v]) for k, v in found.items()} | {"phi": PHI, "slope": SOURCE + pull}


def test_the_lines_of_a_landau_theory():
    temperature, mu = np.array([0.1, 0.2, 0.3, 0.35]), np.linspace(0, 1.7, 12)
    found = [[landau(t, m) for m in mu] for t in temperature]
    lines = Phases(temperature, mu, found, []).lines()
    expected = np.array([[1.1, 0.1], [1.2, 0.2], [1.25, 0.25]])
    assert lines["first order"] == pytest.approx(expected, abs=1e-3)
    assert lines["crossover"][:2] == pytest.approx(np.array([[1.25, 0.25], [1.3, 0.3]]), abs=1e-3)


@pytest.mark.slow
def test_a_sweep_gives_a_diagram(cli, tmp_path):
    grid = "equation.mu=0,0.02,0.04,0.06 equation.temperature=0.15,0.17,0.18,0.2"
    words = f"-m equation=quark_meson {grid} flow.n_scales=2 plots=false hydra.sweep.dir=grid"
    assert cli(*words.split())[0] == 0 and cli("report", "grid", "--phase-diagram")[0] == 0
    *_, last = csv.DictReader((tmp_path / "grid" / "phase_diagram.csv").read_text().splitlines())
    assert float(last["mu"]) == 0 and float(last["temperature"]) == pytest.approx(0.175, abs=3e-3)
    assert (tmp_path / "grid" / "phase_diagram.png").exists()
    code, _, err = cli("report", "grid/0", "--phase-diagram")
    assert code == 2 and "at least 4 values" in err


def job(cutoff, unit):
    """With None for the unit, as an earlier release wrote it."""
    found = {
        "overrides": [],
        "method": "LPA",
        "observables": {"source": [1], "thermal_pressure": [1]},
    }
    found["model"] = {"name": "A", "parameters": {"cutoff": cutoff}}
    if unit is not None:
        results = {name: {"unit": unit} for name in ("magnetization", "mass_radial")}
        found["declared"] = {"axes": {"kappa": {"unit": unit}}, "results": results}
    return found


@pytest.mark.parametrize(
    ("cutoff", "unit", "factor", "shown"),
    [
        (10, "GeV", 1000, " [MeV]"),
        (1000, "MeV", 1, " [MeV]"),
        pytest.param(1, "TeV", 1, " [TeV]", marks=pytest.mark.slow),
        pytest.param(1, "", 1, "", marks=pytest.mark.slow),
        pytest.param(1, None, 1000, " [MeV]", marks=pytest.mark.slow),
        pytest.param(1000, None, 1, "", marks=pytest.mark.slow),
    ],
)
def test_the_diagram_follows_the_unit(monkeypatch, tmp_path, cutoff, unit, factor, shown):
    temperature, mu = np.array([0.1, 0.2, 0.3, 0.35]), np.linspace(0, 1.7, 12)
    found = Phases(
        temperature, mu, [[landau(t, m) for m in mu] for t in temperature], [job(cutoff, unit)]
    )
    figures = []
    monkeypatch.setattr(phases, "read", lambda _: found)
    monkeypatch.setattr(style, "save", lambda figure, _: figures.append(figure))
    phase_diagram.write(tmp_path, tmp_path)
    axes = figures[0].axes[0]
    assert axes.get_ylabel() == f"T{shown}" and axes.get_title("left").endswith(f"constant{shown}")
    assert axes.get_ylim() == pytest.approx((0.1 * factor, 0.35 * factor))
    assert axes.collections[0].zmax == pytest.approx(factor * found.map("magnetization").max())
    assert axes.lines[1].get_xydata()[0] / factor == pytest.approx([1.1, 0.1], abs=1e-3)
    rows = list(csv.DictReader((tmp_path / "phase_diagram.csv").read_text().splitlines()))
    assert list(rows[0]) == ["line", "mu", "temperature"]
    assert float(rows[-1]["temperature"]) == pytest.approx(0.25, abs=1e-3)


def test_runs_in_different_units_are_refused():
    with pytest.raises(FileError, match="GeV and TeV"):
        phases.unit_of([job(1, "GeV"), job(1, "TeV")])


@pytest.mark.slow
def test_an_older_file_has_its_equation_of_state_in_gev(tmp_path):
    shutil.copy(DATA / "format_1" / "thermodynamics.h5", tmp_path / "run.h5")
    columns, run = equation_of_state.read(tmp_path).columns(), frgrun.load(tmp_path)
    assert list(columns)[:3] == ["temperature_GeV", "mu_GeV", "thermal_pressure_GeV4"]
    assert columns["quark_density_GeV3"] == run["quark_density"]
