"""`frgrun.sweep`, in this process and in workers."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass

import numpy as np
import psutil
import pytest

import frgrun
from frgrun.results import labelled, report
from frgrun.results.declared import Axis, Declarations
from tests.python.models import QUICK, TYPED, Stiffening
from tests.support import ROOT

KEYS = {"sources": 0.6, **QUICK}


@pytest.fixture(scope="module")
def scan():
    over = {"g": np.array([1.0, 2.0]), "equation.m2": (1, 4, 1e200)}
    with pytest.warns(frgrun.AccuracyWarning, match=r"2 of 6 jobs failed.*g = 1, equation.m2 = 1e"):
        return frgrun.sweep("potential_flow", over=over, **TYPED, plots=False)


def test_one_leading_axis_for_each_key_and_nan_for_a_failure(scan):
    expected = np.array([[0.3, 0.12, np.nan], [0.2, 0.1, np.nan]])[..., None]
    for each in (scan, pickle.loads(pickle.dumps(scan))):
        assert each["magnetization"] == pytest.approx(expected, nan_ok=True)
        assert np.array_equal(np.isnan(each.error("magnetization")), np.isnan(expected))
        assert list(each.failures) == [(0, 2), (1, 2)] and "at most" in each.failures[0, 2]
        assert each["g"].tolist() == [1, 2] and each.keys() == each.runs[0, 0].keys()
        assert each.runs[1, 1].gradient([0.1]).item() == pytest.approx(0.6)
    with pytest.raises(KeyError, match="Did you mean 'pressure'"):
        scan["presure"]


def test_its_dataset_table_and_figure(scan):
    magnetization = scan.to_xarray().magnetization
    assert magnetization.dims == ("g", "equation.m2", "source")
    assert magnetization.sel({"g": 2, "equation.m2": 4, "source": 0.6}) == pytest.approx(0.1)
    assert all(
        "0.12" in text and "Failed at g = 2" in text for text in (repr(scan), scan._repr_html_())
    )
    assert scan.plot().axes


@pytest.mark.slow
def test_a_saved_sweep_is_reported_and_never_mixed_with_another(scan, cli, tmp_path):
    scan.save("scan")
    assert frgrun.load("scan/4")["magnetization"] == pytest.approx([0.1])
    small = frgrun.sweep(Stiffening(), over={"g": [2]}, plots=False, **KEYS)
    with pytest.raises(frgrun.FileError, match="overwrite=True"):
        small.save("scan")
    with pytest.raises(frgrun.FileError, match="holds a sweep"):
        small.runs[0].save("scan", overwrite=True)
    with pytest.raises(frgrun.FileError, match="no job of a sweep"):
        small.save(".", overwrite=True)
    (tmp_path / "scan/3/notes.txt").write_text("mine")
    small.save("scan", overwrite=True)
    code, out, _ = cli("report", "scan")
    assert code == 0 and out.count(" ok ") == 1 and "failed" not in out
    assert (tmp_path / "scan/3/notes.txt").exists()


def test_jobs_whose_results_differ_in_names_and_shapes():
    over = {"sources": [0.2, np.array([0.4, 0.6])], "observables": [{}, {"twice": "2*phi"}]}
    scan = frgrun.sweep("potential_flow", over=over, **TYPED)
    assert scan["twice"][:, 1] == pytest.approx(np.array([[0.2, np.nan], [0.4, 0.6]]), nan_ok=True)
    assert np.isnan(scan["twice"][:, 0]).all() and not scan.failures
    assert scan.to_xarray().source_value[1, 0].values.tolist() == [0.4, 0.6]


@pytest.mark.slow
def test_a_dataset_has_only_the_units_on_which_all_jobs_agree():
    over = {"units": [{"source": "MeV"}, {"source": "GeV", "magnetization": "fm"}]}
    found = frgrun.sweep(Stiffening(), over=over, units={"pressure": "bar"}, **KEYS).to_xarray()
    assert found.pressure.attrs["units"] == found.pressure_error.attrs["units"] == "bar"
    assert not any("units" in found[name].attrs for name in ("source", "magnetization"))


@pytest.mark.parametrize("units", ["aab", "aba", "baa", ["a", "", "a"]])
def test_one_job_with_another_unit_is_enough_to_drop_it(units):
    jobs = [Declarations(Axis("x", unit=unit), Axis("y", unit="fm")) for unit in units]
    assert [each.unit for each in labelled.agreed(jobs)] == ["", "fm"]


@pytest.mark.slow
def test_a_swept_dimension_leaves_the_field_without_a_unit():
    keys = {"m2": 0.1, "sources": 0.1, "units": {"kappa": "GeV"}, **QUICK}
    found = frgrun.sweep("wetterich_infinite", over={"dim": [3, 4]}, **keys).to_xarray()
    assert "units" not in found.magnetization.attrs | found.source.attrs
    assert found.mass_radial.units == "GeV"


@pytest.mark.slow
def test_each_saved_job_names_its_point_even_if_it_failed(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Shaped(Stiffening):
        f: object = None

    over = {"f": [lambda k: k, lambda k: 2 * k], "m2": [0.5, 1e200]}
    with pytest.warns(frgrun.AccuracyWarning, match="2 of 4 jobs failed"):
        folder = frgrun.sweep(Shaped(), over=over, plots=False, **KEYS).save(tmp_path / "scan")
    assert [job["swept"] for job in report.read_sweep(folder).values()] == [
        {"equation.f": f, "equation.m2": m2}
        for f in ("0: <lambda>", "1: <lambda>")
        for m2 in ("0.5", "1e+200")
    ]


def test_over_a_group():
    keys = {"m2": 1, "sources": 0.5, **QUICK}
    scan = frgrun.sweep("wetterich_zero_dim", over={"regulator": ["mass", "litim"]}, **keys)
    assert [run.config["regulator"]["_target_"][-4:] for run in scan.runs] == ["Mass", "itim"]
    assert scan.to_xarray().regulator.values.tolist() == ["mass", "litim"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": {"gg": [1]}}, "Did you mean 'g'"),
        ({"over": {"flow.kapa_ir": [1]}}, "Did you mean 'flow.kappa_ir'"),
        ({"over": {"g": 1.0}}, "needs a list"),
        ({"over": {"g": []}}, "has no values"),
        ({"over": {"g": [1], "equation.g": [2]}}, "twice"),
        ({"over": ["g"]}, "must be a mapping"),
        ({"over": {"g": ["a", "b"]}}, "Every job failed.*valid number"),
        ({"over": {"g": [1]}, "n_jobs": 0}, "must not be 0"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(frgrun.ConfigError, match=message):
        frgrun.sweep(Stiffening(), **arguments)


def test_a_model_that_cannot_be_sent_says_so():
    model = Stiffening(g=threading.Lock())
    with pytest.raises(frgrun.ConfigError, match="n_jobs=1"):
        frgrun.sweep(model, over={"m2": [1, 2]}, n_jobs=2)


@pytest.mark.slow
def test_workers_give_the_same_numbers_and_a_dead_one_costs_only_its_job():
    @dataclass(frozen=True, kw_only=True)
    class Dying(Stiffening):
        def flow(self, kappa, at):
            if self.g == 2:
                os.kill(os.getpid(), signal.SIGKILL)
            return super().flow(kappa, at)

    with pytest.warns(frgrun.AccuracyWarning, match="1 of 3 jobs failed.*SIGKILL"):
        apart = frgrun.sweep(Dying(lam=1), over={"g": [1, 3, 2]}, n_jobs=2, **KEYS)
    here = frgrun.sweep(Dying(lam=1), over={"g": [1, 3]}, **KEYS)
    assert np.array_equal(apart["magnetization"][:2], here["magnetization"])
    assert apart.runs[1]([0.1], kappa=0.75) == here.runs[1]([0.1], kappa=0.75)


SCRIPT = """
import functools, time, frgrun

@functools.cache
def same(g):
    return g

class Slow(frgrun.PotentialModel):
    g = 1.0
    def flow(self, kappa, at):
        if self.g == 3:
            print("asleep", flush=True)
            time.sleep(600)
        return {"U": -same(self.g) * at.phi**2 / 2}

try:
    frgrun.sweep(Slow(m2=1, lam=0), over={"g": [1, 3, 3]}, n_jobs=2, sources=0.6, progress=False)
except KeyboardInterrupt as interrupt:
    print(*interrupt.sweep["magnetization"].ravel().round(6))
"""


@pytest.mark.slow
def test_ctrl_c_in_a_script_without_a_guard_stops_the_workers_and_keeps_what_is_done(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "text": True}
    with subprocess.Popen(
        [sys.executable, "script.py"], stdout=subprocess.PIPE, **options
    ) as script:
        assert [script.stdout.readline() for _ in range(2)] == ["asleep\n"] * 2
        workers = psutil.Process(script.pid).children()
        script.send_signal(signal.SIGINT)
        assert script.communicate(timeout=100)[0] == "0.3 nan nan\n"
    assert len(workers) == 2
    assert not any(worker.is_running() for worker in workers)


def test_ctrl_c_in_this_process_keeps_what_is_done():
    class Interrupted(Stiffening):
        def flow(self, kappa, at):
            if self.g == 2:
                raise KeyboardInterrupt
            return super().flow(kappa, at)

    with pytest.raises(KeyboardInterrupt) as interrupt:
        frgrun.sweep(Interrupted(), over={"g": [1, 2, 3]}, **KEYS)
    found = interrupt.value.sweep["magnetization"][:, 0]
    assert found == pytest.approx([0.3, np.nan, np.nan], nan_ok=True)
