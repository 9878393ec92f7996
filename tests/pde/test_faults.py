"""A functional PDE that cannot be solved, or not well, says why."""

import pytest

import frgrun
from tests.pde.verdict import solved

VACUUM = {"start": 0, "rate": "sum(d2F - dF^2)/2 + sum(grad2(phi) + phi^2)/2", "n_sites": 4}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rate": "-sum(d2F - dF^2)/2"}, "diffuses backwards"),
        ({"start": "sum(phi^2)", "rate": "sum(d2F + dF^2)/2"}, r"time = 0\.(49|5).*blows up"),
    ],
)
def test_a_flow_that_cannot_go_on(keys, message):
    with pytest.raises(frgrun.FlowError, match=message):
        solved(keys | {"n_sites": 3})


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("sum(abs(phi))", "has a kink"),
        ("sum(sign(phi))", "has a step"),
        ("sum(log(phi))", "window"),
    ],
)
def test_a_start_that_is_not_smooth_is_refused(start, message):
    with pytest.raises(frgrun.FrgrunError, match=message):
        solved({"start": start, "rate": "sum(d2F - phi*dF)", "n_sites": 3})


@pytest.mark.slow
def test_a_growth_rate_that_has_not_settled_and_its_remedy():
    (warning,) = solved(VACUUM | {"duration": 1}).metrics["warnings"]
    assert "has not settled" in warning and "raise equation.duration" in warning
    assert not solved(VACUUM | {"duration": 10}).metrics["warnings"]


@pytest.mark.slow
def test_a_solution_that_is_not_local():
    keys = {"start": "cos(sum(phi))", "rate": "sum(d2F)/40", "n_sites": 12}
    run = solved(keys | {"rate": "sum(d2F - dF^2)/40"}, sampler={"n": 350})
    assert any("not local" in text for text in run.metrics["warnings"])


def test_the_time_is_set_by_the_duration():
    with pytest.raises(frgrun.ConfigError, match="equation.duration"):
        solved({}, flow={"kappa_ir": 2})
