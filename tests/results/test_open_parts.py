"""The solver's digits are shown, however much the approximation or the last scale leaves open."""

import csv
import re

import numpy as np
import pytest

from frgrun.results import sweep
from frgrun.results.digits import Uncertain, are_shown_apart
from tests.support import read_metrics

MIDWAY = "kernel=matern equation.n_sites=1 equation.lam=20 equation.sources=0.1 regulator=mass"
MIDWAY += " flow.kappa_ir=2 references=[] plots=false hydra.run.dir=run"


@pytest.mark.parametrize(
    ("result", "stops_early", "text"),
    [
        (Uncertain(79.69, 35.004, 0.004), False, "79.690(4) [+- 35]"),
        (Uncertain(79.69, np.inf, 0.004), False, "79.690(4) [no bar]"),
        (Uncertain(79.69, np.nan, 0.004), True, "79.690(4) [no bar]"),
        (Uncertain(np.inf, np.inf, 0.0), False, "inf [no bar]"),
        (Uncertain(79.69, 0.504, 0.004), True, "79.690(4) [+- 0.5]"),
        (Uncertain(79.69, 0.504, 0.004), False, "79.7(5)"),
        (Uncertain(79.69, 0.005, 0.004), True, "79.690(5)"),
        (Uncertain(79.69, 90.0, 50.0), False, "?"),
    ],
)
def test_when_the_two_errors_stand_apart(result, stops_early, text):
    assert (result.apart() if are_shown_apart([result], stops_early) else result.together()) == text


def test_a_flow_that_is_stopped_midway_shows_its_results_there(cli):
    """On one site, U at the last scale is the Legendre transform of an integral."""
    code, out, _ = cli(*MIDWAY.split(), "equation.m2=-3")
    shown = re.search(r"susceptibility = (\d+\.(\d+))\((\d+)\) \[\+- (.*)\]", out)
    assert code == 0 and "?" not in out and "last scale" in out
    metrics, phi = read_metrics("run"), np.linspace(-6, 6, 4001)
    m, regulator = metrics["observables"]["magnetization"][0], 2.0**2

    def variance(source, mass):
        weight = np.exp(source * phi - (mass - 3) * phi**2 / 2 - 20 * phi**4 / 24)
        return np.cov(phi, aweights=weight, ddof=0)

    there, at_zero = (
        1 / (1 / variance(0.1 + regulator * m, regulator) - regulator),
        variance(0.1, 0),
    )
    assert abs(float(shown[1]) - there) <= int(shown[3]) / 10 ** len(shown[2]) < 1e-3 * there
    assert float(shown[4]) == pytest.approx(abs(there - at_zero), rel=0.05)
    assert metrics["uncertainties"]["susceptibility"][0] == pytest.approx(float(shown[4]), rel=0.05)
    assert shown[0] in cli("report", "run")[1]


def job(**entries):
    found = {"source": [0.1], "magnetization": [1.23456], "pressure": [2.5]}
    return {
        "status": "ok", "overrides": [], "observables": found,
        "estimate": {"magnetization": 2.5e-4, "pressure": 1.2e-4},
        "uncertainties": {"magnetization": [None], "pressure": [3e-4]},
        "truncation": {"magnetization": None, "pressure": None},
    } | entries  # fmt: skip


@pytest.mark.parametrize("entries", [{"solver_uncertainties": {"magnetization": [3e-4]}}, {}])
def test_a_sweeps_tables_show_the_solvers_digits_and_its_csv_keeps_its_meaning(entries):
    table = sweep.table(jobs := {"0": job(**entries)})
    assert "1.2346(3) [no bar]" in table.markdown() and "2.5000(3) " in table.markdown()
    assert r"$1.2346(3)\;[\mbox{no bar}]$" in table.latex()
    assert sweep.long_table(jobs).csv().splitlines()[1] == "0,0.1,1.23456,2.5,inf,0.0003"
    assert "Square ones" in sweep.legend([jobs["0"]])


def test_a_pressure_without_an_estimate_is_no_result_without_a_bar():
    known = job(truncation={"magnetization": 0.01, "pressure": None})
    assert sweep.largest_errors([known])["truncation"] == [0.01]
    assert sweep.largest_errors([job()])["truncation"] == [np.inf]


@pytest.mark.slow
def test_tune_shows_the_digits_of_a_key_at_a_high_last_scale(cli):
    search = "tune --vary equation.m2=-3:3 --until magnetization=0.04"
    code, out, _ = cli(*f"{search} {MIDWAY}".split())
    assert code == 0 and "?" not in out
    assert re.search(r"equation.m2 = -?\d\.\d{4,}\(\d+\) \[\+- ", out)


@pytest.mark.slow
def test_the_pressure_keeps_the_names_of_its_truncation_error(cli, tmp_path):
    words = "equation=wetterich_infinite equation.lattice=true equation.dim=2 regulator=mass"
    words += " equation.m2=0.2 equation.sources=0.1 plots=false hydra.run.dir=run"
    code, out, _ = cli(*words.split())
    (row,) = csv.DictReader((tmp_path / "run/observables.csv").read_text().splitlines())
    assert code == 0 and "nan" not in out and row["pressure_truncation_error"] == "nan"
    assert read_metrics("run")["truncation"]["pressure"] is None
