import gc
import warnings
from functools import cache

import pytest
from hypothesis import settings

import frgrun
from frgrun.cli.main import main
from tests.support import SMALL

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # As the command does. The libraries hold a million objects.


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
