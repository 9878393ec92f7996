"""A run can be sent to another process, whatever it is and whatever it was asked before."""

import pickle
import shutil
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import frgrun
from tests.support import DATA, EXAMPLES, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
STORED = sorted((DATA / "format_1").glob("*.h5"))
QUICK = ("matern", "cluster", "minimum", "two_fields", "own_fixed_point")
MODEL = "equation=potential_model equation._target_=released_models.Growing"


def copied(run):
    return pickle.loads(pickle.dumps(run))


@pytest.mark.parametrize(
    "path",
    [pytest.param(p, id=p.stem, marks=[pytest.mark.slow] * (p.stem not in QUICK)) for p in STORED],
)
@pytest.mark.every_second(start=1)
def test_a_copy_answers_as_the_run_does_without_its_file(tmp_path, path):
    run = frgrun.load(own := shutil.copy(path, tmp_path / "run.h5"))
    own.unlink()
    fields, fresh = run["test/fields"][:3], pickle.dumps(run)
    expected = run(fields, errors=True), run.hessian(fields, errors=True)
    assert len(pickle.dumps(run)) < 1.1 * len(fresh)
    for copy in (pickle.loads(fresh), copied(copied(run))):
        assert (repr(copy), copy.config, copy.metrics) == (repr(run), run.config, run.metrics)
        found = copy(fields, errors=True), copy.hessian(fields, errors=True)
        np.testing.assert_equal(found, expected)


def test_an_edited_config_does_not_change_the_copy():
    run = frgrun.load(DATA / "format_1" / "matern.h5")
    run.config["equation"]["m2"], run.label = 5.0, "mine"
    copy, fields = copied(run), run["test/fields"]
    assert copy.label == "mine" and copy(fields) == pytest.approx(run["test/values"][-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "words"),
    [
        (ROOT / "tests/releases/0.3.0/conf", f"{MODEL} equation.sources=0.5"),
        *(
            pytest.param(EXAMPLES, words, marks=pytest.mark.slow)
            for words in (
                "equation=kolmogorov",
                "kernel=rational_quadratic equation.m2=0.5 equation.n_sites=4",
                "kernel=matern regulator=squared_litim equation.m2=0.5 equation.n_sites=4",
            )
        ),
    ],
    ids=["model", "equation", "kernel", "regulator"],
)
@pytest.mark.every_second(start=0)
def test_a_run_of_ones_own_classes_goes_through_a_pool(tmp_path, monkeypatch, folder, words):
    """The worker starts before the run, so it has not heard of the user's folder."""
    monkeypatch.setattr(sys, "path", [p for p in sys.path if p != str(folder)])
    with ProcessPoolExecutor(1, get_context("spawn"), warnings.simplefilter, ("ignore",)) as pool:
        pool.submit(int).result()
        keys = [*words.split(), "flow.n_scales=3", "references=[]", "plots=false"]
        run = frgrun.run(*keys, directory=tmp_path / "run", config_dir=folder)
        shutil.rmtree(tmp_path / "run")
        fields = run["test/fields"]
        for _ in range(2):  # Before it has been evaluated here, and after.
            assert pool.submit(run, fields).result() == pytest.approx(run(fields), rel=1e-9)


def test_a_copy_whose_class_is_gone_keeps_its_numbers_and_says_so(tmp_path, monkeypatch):
    (source := tmp_path / "passing.py").write_text(
        "import frgrun.regulators\nclass Mine(frgrun.regulators.Mass): pass\n"
    )
    words = "equation=wetterich_zero_dim regulator._target_=passing.Mine references=[] plots=false"
    run = frgrun.run(*words.split(), directory=tmp_path / "run", config_dir=tmp_path)
    source.unlink()
    monkeypatch.delitem(sys.modules, "passing")
    copy = copied(run)
    assert copy["observables/vertices"] == pytest.approx(run["observables/vertices"])
    with pytest.raises(frgrun.FrgrunError, match=r"passing\.Mine cannot be imported"):
        copy([0.1])
