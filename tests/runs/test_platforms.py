"""frgrun runs where the calls that only Linux has are missing."""

import os
import re

import pytest

from frgrun.numerics import cores
from frgrun.numerics.machine import usable_cores
from tests.support import ROOT, read_metrics


@pytest.fixture
def as_on_macos(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


def test_the_cores_that_a_queue_allots_are_respected(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {2, 5, 7}, raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    assert usable_cores() == 3


@pytest.mark.parametrize(("reported", "usable"), [(3, 3), (None, 1)])
def test_elsewhere_all_cores_count(as_on_macos, monkeypatch, reported, usable):
    monkeypatch.setattr(os, "cpu_count", lambda: reported)
    assert usable_cores() == cores.count() == usable
    assert cores.each(abs, [-1, -2, 3]) == [1, 2, 3]


@pytest.mark.slow
def test_a_sweep_on_every_core(as_on_macos, cli):
    words = "-m equation=wetterich_zero_dim equation.m2=1 references=[] plots=false"
    launcher = "hydra/launcher=joblib hydra.launcher.n_jobs=-1 hydra.sweep.dir=sweep"
    assert cli(*words.split(), *launcher.split())[0] == 0
    assert read_metrics("sweep/0")["status"] == "ok"


def test_one_file_holds_all_calls_that_only_linux_has():
    calls = re.compile(r"\b(sched_\w+|cpu_affinity|pidfd_\w+|O_TMPFILE|prctl|posix_fallocate)\b")
    sources = (ROOT / "frgrun").rglob("*.py")
    assert [path.name for path in sources if calls.search(path.read_text())] == ["machine.py"]
