"""Locating the phase boundary, in a Landau theory with known lines and in a real sweep."""

import csv

import numpy as np
import pytest

from frgrun.results.phases import Phases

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


def test_a_sweep_gives_a_diagram(cli, tmp_path):
    grid = "equation.mu=0,0.02,0.04,0.06 equation.temperature=0.15,0.17,0.18,0.2"
    words = f"-m equation=quark_meson {grid} flow.n_scales=2 plots=false hydra.sweep.dir=grid"
    assert cli(*words.split())[0] == 0 and cli("report", "grid", "--phase-diagram")[0] == 0
    *_, last = csv.DictReader((tmp_path / "grid" / "phase_diagram.csv").read_text().splitlines())
    assert float(last["mu"]) == 0 and float(last["temperature"]) == pytest.approx(0.175, abs=3e-3)
    assert (tmp_path / "grid" / "phase_diagram.png").exists()
    code, _, err = cli("report", "grid/0", "--phase-diagram")
    assert code == 2 and "at least 4 values" in err
