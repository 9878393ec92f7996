"""Every stage shows its progress, and a run that ends in a later one keeps its results."""

import os
import time

import pytest

from frgrun.checks import references
from frgrun.errors import ConfigError
from frgrun.results import observables
from frgrun.runs import steps
from frgrun.runs.origin import Origin
from tests.support import config, read_metrics

FREE = (
    "equation=wetterich_zero_dim equation.m2=2 equation.lam=0 equation.sources=0.4 flow.n_scales=2"
)


def test_solving_touches_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record = steps.solved(config(FREE), Origin([], []))
    assert record.observed["magnetization"] == pytest.approx([0.2]) and not os.listdir()


@pytest.mark.parametrize(
    ("function", "line"),
    [
        ("diagnose", "Estimating errors"),
        ("derivatives_by", "Taking derivatives: flow "),
    ],
)
def test_a_long_stage_writes_a_line_now_and_then(cli, monkeypatch, function, line):
    original = getattr(steps, function)

    def lingering(*arguments):
        found = original(*arguments)
        for _ in range(3000):
            with open("run/frgrun.log") as log:
                if line in log.read():
                    break
            time.sleep(0.01)
        return found

    monkeypatch.setattr(steps, function, lingering)
    monkeypatch.setenv("FRGRUN_PROGRESS", "0.01")
    words = (
        "equation=potential_flow equation.rate=-d2U equation.m2=1 equation.sources=1 "
        "flow.kappa_uv=0.05 derivative.by=equation.m2 plots=false hydra.run.dir=run"
    )
    code, _, err = cli(*words.split())
    assert code == 0 and line in err and "\r" not in err


def test_a_bad_pause_is_refused(monkeypatch):
    monkeypatch.setenv("FRGRUN_PROGRESS", "soon")
    with pytest.raises(ConfigError, match="FRGRUN_PROGRESS=soon"):
        steps.solved(config(FREE), Origin([], []))


@pytest.mark.parametrize(
    ("home", "function", "stage", "has_errors"),
    [
        (steps, "diagnose", "checks", False),
        (steps, "derivatives_by", "derivatives", True),
        (references, "compute", "references", True),
    ],
)
def test_a_run_that_is_stopped_later_keeps_its_results(
    cli, monkeypatch, tmp_path, home, function, stage, has_errors
):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(home, function, interrupted)
    code, out, err = cli(*f"{FREE} derivative.by=equation.sources hydra.run.dir=run".split())
    metrics = read_metrics("run")
    assert code != 0 and metrics["stopped_in"] == stage and stage in err
    assert metrics["observables"]["magnetization"] == pytest.approx([0.2])
    assert ("magnetization" in metrics["uncertainties"]) == has_errors
    assert "magnetization = 0.2" in out and (tmp_path / "run/observables.csv").exists()


def test_a_trial_takes_only_the_steps_that_its_results_need():
    posed = config(f"{FREE} derivative.by=equation.sources")
    plain = steps.Steps(posed, Origin([], [])).trial(["magnetization"])
    assert not {"derivatives", "references"} & plain.metrics["seconds"].keys()
    found = observables.of(steps.Steps(posed, Origin([], [])).trial(["d1_magnetization"]))
    assert found.columns["d1_magnetization"].value == pytest.approx([1 / 2], rel=1e-5)
