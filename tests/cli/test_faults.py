"""Real processes, real signals, and folders that fight back."""

import importlib
import math
import os
import resource
import signal
import subprocess
import sys
import time

import psutil
import pytest

import frgrun
from frgrun.engine.solution import Solution
from frgrun.errors import FileError
from frgrun.results.folder import Folder
from tests.support import FRGRUN, SMALL, command, read_metrics

QUICK = [*SMALL["matern"].split(), "references=[exact]", "plots=false"]

CRAWLING = """
import pathlib, time
from frgrun.regulators import Mass

class Crawling(Mass):
    def loop(self, eigenvalues, shares):
        def terms(kappa):
            if kappa < 50:
                pathlib.Path("halfway").touch()
                time.sleep(100)
            return Mass.loop(self, eigenvalues, shares)(kappa)
        return terms
"""

SECOND_WORKER_WAITS = """
import os, time
if "OMP_NUM_THREADS" in os.environ:
    try:
        os.mkdir("first")
    except FileExistsError:
        while not os.path.exists("signalled"):
            time.sleep(0.05)
"""


def start_and_wait_for_halfway(folder, *words):
    (folder / "crawling.py").write_text(CRAWLING)
    words = [*FRGRUN, *QUICK, "regulator._target_=crawling.Crawling", *words]
    process = subprocess.Popen(words, cwd=folder, stderr=subprocess.PIPE, text=True)
    while not (folder / "halfway").exists():
        assert process.poll() is None
        time.sleep(0.05)
    return process


@pytest.mark.slow_but_first
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_leaves_the_scales_so_far(tmp_path, monkeypatch, number):
    monkeypatch.syspath_prepend(tmp_path)
    process = start_and_wait_for_halfway(tmp_path, "hydra.run.dir=run")
    process.send_signal(number)
    _, err = process.communicate(timeout=60)
    assert process.returncode == 128 + number and "Traceback" not in err
    importlib.invalidate_caches()
    run = frgrun.load(tmp_path / "run", trust=True)
    assert run.status == "failed" and number.name in read_metrics(tmp_path / "run")["message"]
    assert 30 < len(run.kappa) <= 51
    with pytest.warns(frgrun.AccuracyWarning, match="failed"):
        assert run([0, 0, 0, 0]) == pytest.approx(4 * math.log(run.kappa[-1] / 100), abs=1e-2)


def test_a_signal_waits_for_an_import_to_end(tmp_path):
    (tmp_path / "library.py").write_text("import os; os.kill(os.getpid(), 15); print('whole')")
    script = (
        "import time; from frgrun.runs import signals; signals.defer()\n"
        "with signals.interruptible(): import library; time.sleep(30)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "whole\n" and "Interrupted: SIGTERM" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["basic", "joblib hydra.launcher.n_jobs=2"])
@pytest.mark.every_second(start=0)
def test_a_signal_ends_a_sweep_and_its_running_job_is_kept(tmp_path, launcher):
    words = f"-m seed=1,2,3 hydra.sweep.dir=sweep hydra/launcher={launcher}".split()
    process = start_and_wait_for_halfway(tmp_path, *words)
    process.terminate()
    process.communicate(timeout=60)
    assert process.returncode == 128 + signal.SIGTERM
    kept = [read_metrics(path.parent) for path in tmp_path.glob("sweep/*/run.h5")]
    assert kept and all("SIGTERM" in metrics["message"] for metrics in kept)
    assert not (tmp_path / "sweep/2/run.h5").exists()


@pytest.mark.slow
def test_a_signal_spares_the_running_job_while_another_worker_starts(tmp_path):
    """That worker once died of the signal, and the pool then killed the one that was writing."""
    (tmp_path / "sitecustomize.py").write_text(SECOND_WORKER_WAITS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
        patch.delenv("OMP_NUM_THREADS", raising=False)
        words = "-m seed=1,2 hydra.sweep.dir=sweep hydra/launcher=joblib hydra.launcher.n_jobs=2"
        process = start_and_wait_for_halfway(tmp_path, *words.split())
    for member in [*psutil.Process(process.pid).children(), process]:
        member.terminate()
    (tmp_path / "signalled").touch()
    process.communicate(timeout=60)
    (kept,) = tmp_path.glob("sweep/*/run.h5")
    assert "SIGTERM" in read_metrics(kept.parent)["message"]


def test_a_signal_during_a_finer_grid_keeps_the_whole_coarser_flow(tmp_path, monkeypatch):
    solve = Solution.solve

    def interrupted(self):
        if len(self.fields) > 80:
            raise KeyboardInterrupt
        solve(self)

    monkeypatch.setattr(Solution, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        frgrun.run(*QUICK, directory=tmp_path)
    assert len(frgrun.load(tmp_path).kappa) == 101


@pytest.mark.slow
def test_a_kill_leaves_no_result_and_spares_the_earlier_one(tmp_path):
    assert command(*QUICK, "hydra.run.dir=run", cwd=tmp_path).returncode == 0
    earlier = {name: (tmp_path / "run" / name).read_bytes() for name in ("run.h5", "metrics.json")}
    process = start_and_wait_for_halfway(tmp_path, "hydra.run.dir=run", "overwrite=true")
    with pytest.raises(FileError, match="Another run"), Folder.claim(tmp_path / "run", True):
        pass
    process.kill()
    process.communicate()
    assert earlier == {name: (tmp_path / "run" / name).read_bytes() for name in earlier}


@pytest.mark.slow
def test_a_full_disk_leaves_no_file_that_looks_whole(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    env = {"PYTHONDONTWRITEBYTECODE": "1"}
    result = command(*QUICK, "hydra.run.dir=run", cwd=tmp_path, env=env, preexec_fn=limit)
    assert result.returncode != 0 and "Cannot write run/run.h5" in result.stderr
    assert sorted(os.listdir(tmp_path / "run")) == ["frgrun.log", "metrics.json"]
    assert read_metrics(tmp_path / "run")["status"] == "failed"


def test_a_result_is_overwritten_only_on_request(cli):
    assert cli(*QUICK, "hydra.run.dir=run")[0] == 0
    code, _, err = cli(*QUICK, "hydra.run.dir=run", "seed=5")
    assert code == 2 and "overwrite=true" in err and frgrun.load("run").config["seed"] == 0
    assert cli(*QUICK, "hydra.run.dir=run", "seed=5", "overwrite=true")[0] == 0
    assert frgrun.load("run").config["seed"] == 5


@pytest.mark.slow
def test_runs_of_the_same_second_get_their_own_folders(tmp_path):
    words = [*FRGRUN, *QUICK, "hydra.run.dir=outputs/${frgrun.tag:}"]
    processes = [subprocess.Popen(words, cwd=tmp_path) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert len(list(tmp_path.glob("outputs/*/run.h5"))) == 2


def test_an_unwritable_folder_is_found_before_the_solve(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("frgrun.runs.steps.Search.solve", None)
    (tmp_path / "file").touch()
    code, _, err = cli(*QUICK, "hydra.run.dir=file/run")
    assert code == 2 and "Cannot write to file/run" in err
