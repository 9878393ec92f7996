"""A functional PDE that cannot be solved, or not well, says why."""

import numpy as np
import pytest

import frgrun
from frgrun.schemes.sites.one_site import OneSite
from tests.pde import exact
from tests.pde.verdict import solved
from tests.support import problem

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
    run = solved({"start": "sum(phi)^4/100 + sum(phi^2)", "n_sites": 12}, sampler={"n": 350})
    assert any("is not local: it needs terms" in text for text in run.metrics["warnings"])


def vacuum(potential, duration):
    return {"start": 0, "rate": f"sum((d2F - dF^2)/2 + {potential})", "duration": duration}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "potential", "place"),
    [
        ("phi^2*(phi - 8)^2/8 - phi/2", lambda x: x**2 * (x + 8) ** 2 / 8 - x / 2 - 4, 8),
        ("(phi - 100)^4", lambda x: x**4, 100),
    ],
    ids=["beyond a barrier", "far from 0"],
)
def test_the_lowest_well_is_found(formula, potential, place):
    """The `potential` is measured from that well."""
    run = solved(vacuum(formula, 20) | {"n_sites": 3}, sampler={"n": 400})
    assert abs(np.median(run["test/fields"]) - place) < 0.5
    assert abs(run["growth_rate"] - exact.Oscillator(potential).energy) < run.error("growth_rate")
    assert run.error("growth_rate") < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "sampler"),
    [
        (vacuum("phi^2 - phi^3/12", 10), {}),
        (vacuum("phi^2*(phi - 8)^2/8 - phi/2", 20), {"window": 2}),
        # The start's well lies where the rate's own is high, so paths only pass through it.
        (vacuum("2*phi^2", 2) | {"start": "sum(phi^2 - 200*exp(-(phi - 8)^2))"}, {"window": 2}),
    ],
    ids=["no bottom", "outside the window", "on the way"],
)
def test_a_well_that_the_fields_miss_is_named(keys, sampler):
    run = solved(keys | {"n_sites": 3}, sampler=sampler | {"n": 300})
    assert any("has another well beyond phi" in text for text in run.metrics["warnings"])


def test_one_site_against_quadrature():
    """What a far well does to the Wilson action at 0."""
    words = "equation=functional_flow equation.start='sum(phi^2-45*exp(-(phi-5)^2))'"
    equation, x = problem(f"{words} equation.n_sites=2").equation, np.linspace(-9, 9, 2000)
    whole, near = (
        np.log(np.sum(np.exp(-1.5 * x**2 + depth * np.exp(-((x - 5) ** 2))))) for depth in (45, 0)
    )
    missed = OneSite(equation, 0.0, 0.6).missed(np.zeros(1), -2, 2)
    assert missed.value == pytest.approx(whole - near, rel=0.2) and 2 < missed.rim < 4


def test_a_rate_with_a_pole_at_the_start_is_refused():
    with pytest.raises(frgrun.FrgrunError, match="as 1/time"):
        solved({"start": "sum(phi^2)", "rate": "sum(d2F)/time", "n_sites": 2})


class WithAnImpurity(frgrun.Equation):
    def rate(self, kappa, field, value, gradient, hessian):
        return hessian.trace() + (self.features.quadrature @ field)[0]

    def initial(self, kappa, field):
        return field @ field


@pytest.mark.slow
def test_sites_that_differ_are_refused():
    flow = {"kappa_uv": 0, "kappa_ir": 1}
    with pytest.raises(frgrun.FrgrunError, match="all sites to be alike"):
        frgrun.solve(WithAnImpurity(), features={"n_sites": 3}, kernel="cluster", flow=flow)


def test_the_time_is_set_by_the_duration():
    with pytest.raises(frgrun.ConfigError, match=r"equation\.duration"):
        solved({}, flow={"kappa_ir": 2})
