import csv
import os
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import frgrun
from frgrun.results import hdf5
from frgrun.runs.sweeps import queue
from frgrun.runs.sweeps.task import Task
from tests.support import ROOT, SMALL, command, read_metrics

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


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.every_second(start=0)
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


FATAL = """
import os, signal
from dataclasses import dataclass
from frgrun.regulators import Mass

@dataclass(frozen=True)
class Fatal(Mass):
    number: int = 0

    def loop(self, eigenvalues, shares):
        os.kill(os.getpid(), self.number)
        return Mass.loop(self, eigenvalues, shares)
"""
QUICK = [*SMALL["matern"].split(), "plots=false", "references=[exact]", "hydra.sweep.dir=sweep"]


def rows(folder):
    with open(folder / "table.csv") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["basic", "joblib hydra.launcher.n_jobs=2", "submitit_local"])
@pytest.mark.parametrize(
    "number", [9, pytest.param(15, marks=pytest.mark.slow)], ids=["SIGKILL", "SIGTERM"]
)
@pytest.mark.every_second(start=0)
def test_a_killed_job_costs_only_itself(tmp_path, launcher, number):
    (tmp_path / "fatal.py").write_text(FATAL)
    words = (
        f"regulator._target_=fatal.Fatal +regulator.number=0,{number},+0 hydra/launcher={launcher}"
    )
    result = command("-m", *QUICK, *words.split(), cwd=tmp_path)
    assert result.returncode == 1 and "1 of 3 jobs failed" in result.stderr
    assert [row["status"] for row in rows(tmp_path / "sweep")] == ["ok", "failed", "ok"]
    cause = "killed" if number == 9 else "SIGTERM"
    assert cause in read_metrics(tmp_path / "sweep/1")["message"]


@pytest.mark.slow
def test_a_callback_hears_of_a_killed_job(tmp_path):
    (tmp_path / "fatal.py").write_text(FATAL)
    shutil.copy(ROOT / "tests/releases/0.1.0/conf/diary.py", tmp_path)
    diary = "+hydra.callbacks.diary._target_=diary.Diary +hydra.callbacks.diary.path=heard"
    words = f"regulator._target_=fatal.Fatal +regulator.number=9 equation.lam=2 {diary}"
    command("-m", *QUICK, *words.split(), cwd=tmp_path)
    heard = (tmp_path / "heard").read_text().splitlines()
    assert heard[1:] == ["job 2 starts False", "job 2 ends True failed", "sweep ends after 1"]


@pytest.mark.slow
def test_a_requeued_job_runs_again_in_its_own_folder_only(cli, tmp_path, monkeypatch):
    words = [*QUICK, "hydra.run.dir=run"]
    assert cli(*words)[0] == 0
    record = hdf5.read("run")
    record.metrics |= {"status": "failed", "message": "Interrupted by SIGTERM"}
    with open("run/run.h5", "w+b") as stream:
        hdf5.write(record, stream)
    assert cli(*words)[0] == 2
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert cli(*words, "seed=4")[0] == 2
    assert cli(*words)[0] == 0 and hdf5.read("run").ok
    finished = (tmp_path / "run/run.h5").read_bytes()
    assert cli(*words)[0] == 0 and (tmp_path / "run/run.h5").read_bytes() == finished


@pytest.mark.slow
def test_the_queue_is_followed_until_each_job_has_left_it(tmp_path, monkeypatch):
    """Job 0 is requeued after a first result, and job 1 is cancelled while it waits."""
    script = f"""#!/bin/sh
    cd {tmp_path}
    if [ -e asked ]; then echo ok > 0.pkl; else touch asked; echo 7_0; fi"""
    (tmp_path / "squeue").write_text(script)
    (tmp_path / "squeue").chmod(0o755)
    (tmp_path / "0.pkl").write_text("failed")
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def job(k):
        result = tmp_path / f"{k}.pkl"
        paths = SimpleNamespace(result_pickle=result, stdout=result)
        return SimpleNamespace(
            job_id=f"7_{k}", paths=paths, result=lambda: {"status": result.read_text().strip()}
        )

    monkeypatch.setattr(queue, "_submit", lambda *_: [job(0), job(1)])
    tasks = [Task(tmp_path / name, {}, [], []) for name in "01"]
    ended = {t.directory.name: m for t, m in queue.run(tasks, {"_target_": "SlurmLauncher"})}
    assert ended["0"]["status"] == "ok" and "without starting" in ended["1"]["message"]


@pytest.mark.slow
def test_each_job_has_a_row_whatever_its_folder(cli, tmp_path):
    subdir = "hydra.sweep.subdir=m2_${equation.m2}/seed_${seed}"
    words = ["-m", *QUICK, "equation.m2=0.5,1", "seed=0,1", subdir]
    assert cli(*words)[0] == 0
    names = [f"m2_{m2}/seed_{seed}" for m2 in (0.5, 1) for seed in (0, 1)]
    assert [row["job"] for row in rows(tmp_path / "sweep")] == names
    assert "overwrite=true" in cli(*words)[2]
    assert "one folder" in cli(*words, "hydra.sweep.subdir=${seed}")[2]

    for name in names[1:]:  # As if they had never started.
        shutil.rmtree(tmp_path / "sweep" / name)
    assert cli("report", "sweep")[0] == 0
    found = [(row["job"], row["seed"], row["status"]) for row in rows(tmp_path / "sweep")]
    assert found == list(zip(names, "0101", ["ok", "failed", "failed", "failed"]))


@pytest.mark.slow
def test_a_sweep_in_the_users_yaml(cli, tmp_path):
    sweeper = "  sweeper:\n    params:\n      equation.m2: 0.5,1\n"
    (tmp_path / "scan.yaml").write_text(f"hydra:\n  mode: MULTIRUN\n{sweeper}")
    (tmp_path / "idle.yaml").write_text(f"hydra:\n{sweeper}")
    words = [word for word in QUICK if "m2" not in word]
    assert cli("-cd", ".", "-cn", "scan", *words)[0] == 0
    assert [row["equation.m2"] for row in rows(tmp_path / "sweep")] == ["0.5", "1"]
    code, _, err = cli("-cd", ".", "-cn", "idle", *words)
    assert code == 2 and "--multirun" in err


@pytest.mark.slow
def test_a_sweep_with_figures_prints_no_librarys_log(tmp_path):
    result = command("-m", *SMALL["polchinski"].split(), "seed=0,1", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "") and len(result.stdout.splitlines()) == 6
