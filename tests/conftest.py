import gc
import os
import warnings
from collections import defaultdict
from functools import cache
from itertools import count

import pytest
from hypothesis import settings

import frgrun
from frgrun.cli.main import main
from tests.support import SMALL

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
os.environ["FRGRUN_PROGRESS"] = "0"  # Else a busy machine would add lines to stderr.
gc.set_threshold(100_000)  # As the command does. The libraries hold a million objects.


MARKERS = [
    "slow_but_first: every case but the first is `slow`",
    "scan: `slow`, too long for the half hour of .ci/run, and run by `make scans`",
    "every_second(start): of the slow cases, those at start, start + 2, ... are no `scan`",
]


def pytest_configure(config):
    for marker in MARKERS:
        config.addinivalue_line("markers", marker)


@pytest.hookimpl(tryfirst=True)  # Before `-m` chooses.
def pytest_collection_modifyitems(items):
    cases = defaultdict(count)
    for item in items:
        position = next(cases[item.function])
        is_later_case = position and item.get_closest_marker("slow_but_first")
        if is_later_case or item.get_closest_marker("scan"):
            item.add_marker(pytest.mark.slow)
        sample = item.get_closest_marker("every_second")
        if sample and item.get_closest_marker("slow") and position % 2 != sample.kwargs["start"]:
            item.add_marker(pytest.mark.scan)


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """kind -> its stored run, solved once."""

    @cache
    def of_kind(kind):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", frgrun.AccuracyWarning)
            words = f"{SMALL[kind]} flow.n_scales=6 plots=false".split()
            return frgrun.run(*words, directory=tmp_path_factory.mktemp(kind))

    return of_kind


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """`frgrun` in this process, from an empty folder: words -> exit code, stdout, stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("frgrun.runs.signals.defer", lambda: None)

    def call(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return call
