import csv

import numpy as np
import pytest

import frgrun
from frgrun.results import hdf5
from tests.support import SMALL, command, read_metrics

# With lam = 1 the second mass starts beyond a pole, and lam = -1 is refused.
SWEEP = "kernel=matern flow.kappa_uv=20 plots=false equation.m2=0.5,-500 -m equation.lam=1,-1"


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    return folder, command(*SWEEP.split(), f"hydra.sweep.dir={folder}", cwd=folder)


def test_failures_stay_in_their_folders_and_are_all_listed(serial):
    folder, result = serial
    jobs = [read_metrics(folder / str(k)) for k in range(4)]
    assert [job["status"] for job in jobs] == ["ok", "failed", "failed", "failed"]
    assert "unbounded" in jobs[1]["message"] and "pole" in jobs[2]["message"]
    assert result.returncode == 1 and "3 of 4 jobs failed" in result.stderr
    assert all(job["message"] in result.stderr for job in jobs[1:])
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers_give_the_serial_numbers(small_run, tmp_path, launcher):
    words = f"-m {SMALL['polchinski']} flow.n_scales=6 plots=false equation.m2=1.0,-1".split()
    result = command(*words, f"hydra/launcher={launcher}", "hydra.sweep.dir=sweep", cwd=tmp_path)
    assert result.returncode == 1 and "1 of 2 jobs failed" in result.stderr
    assert "equation.m2" in read_metrics(tmp_path / "sweep/1")["message"]
    launched, alone = (
        hdf5.read(path) for path in (tmp_path / "sweep/0", small_run("polchinski").path)
    )
    np.testing.assert_equal(launched.datasets, alone.datasets)


def test_the_report_of_a_sweep(serial, cli, tmp_path):
    assert cli("report", serial[0], "--out", "report")[0] == 0
    with open("report/table.csv") as stream:
        rows = list(csv.DictReader(stream))
    assert [(row["equation.m2"], row["equation.lam"]) for row in rows][2] == ("-500", "1")
    assert (
        float(rows[0]["lpa.magnetization"])
        == frgrun.load(serial[0] / "0").metrics["references"]["lpa"]["magnetization"]
    )
    assert [row["status"] for row in rows] == ["ok", "failed", "failed", "failed"]
    assert (tmp_path / "report/sweep.png").exists() and (tmp_path / "report/0/figure.png").exists()


def test_a_sweep_does_not_overwrite_another(serial, cli):
    code, _, err = cli(*SWEEP.split(), f"hydra.sweep.dir={serial[0]}")
    assert code == 2 and "overwrite=true" in err


def test_the_slurm_preset(cli):
    code, out, _ = cli("hydra/launcher=slurm", "hydra.launcher.partition=short", "--cfg", "hydra")
    assert (
        code == 0
        and "SlurmLauncher" in out
        and "partition: short" in out
        and "signal_delay_s: 30" in out
    )
