"""Functional PDEs on a lattice, with no key but the model's, against independent solutions."""

import numpy as np
import pytest

import frgrun
from tests.pde import exact, monte_carlo
from tests.pde.problems import KINDS, Problem, random_problem
from tests.pde.verdict import judged, solved
from tests.support import EXAMPLES, PDES, relative_l2

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::frgrun.AccuracyWarning")]
KOLMOGOROV = "sum((lap(phi) - m2*phi - lam*phi^3/6)*dF + noise*d2F)"


def test_the_ground_state_of_32_sites():
    (case,) = PDES["ground_state"]
    run = frgrun.solve(EXAMPLES / "vacuum.yaml", derivative={"by": "m2"})
    for name, truth, bound in (
        ("growth_rate", case["energy"], 3e-5),
        ("d1_growth_rate", case["phi_squared"] / 2, 1e-3),
    ):
        assert abs(run[name] - truth) < run.error(name) < bound * truth
    assert run.metrics["basis"]["symmetries"] == ["translations", "even", "all reflections"]


@pytest.mark.parametrize("case", PDES["wilson"], ids=lambda case: str(case["m2"]))
@pytest.mark.every_second(start=1)
def test_the_wilson_action_of_32_sites(case):
    run = frgrun.solve("functional_flow", **{k: case[k] for k in ("m2", "lam", "duration")})
    fields, values, gradients = (np.array(case[k]) for k in ("fields", "values", "gradients"))
    assert relative_l2(run.gradient(fields), gradients) < 5e-3
    verdict = judged(run, Problem("wilson", {}, fields, values, gradients))
    assert verdict.excess() < 2 and not verdict.doubts
    assert "growth_rate" not in run and "has not settled" in run.metrics["note"]


@pytest.mark.scan
def test_a_relaxation_on_32_sites():
    (case,) = PDES["relaxation"]
    parameters = {k: case[k] for k in ("m2", "lam", "noise")}
    run = frgrun.solve(
        "functional_flow", start="sum(phi^2)", rate=KOLMOGOROV, parameters=parameters
    )
    assert run(case["fields"]) == pytest.approx(case["values"], rel=5e-3)


def test_a_free_field_on_a_square():
    lattice, fields = exact.Lattice(6, 2), 0.5 * np.random.default_rng(0).normal(size=(8, 36))
    rate = "sum(d2F - dF^2)/2 + sum(grad2(phi) + phi^2)/2"
    run = frgrun.solve("functional_flow", dim=2, start=0, rate=rate, duration=12)
    energy = exact.free_energy_per_site(lattice, 1.0)
    assert abs(run["growth_rate"] - energy) < run.error("growth_rate") < 3e-5
    for time in (0.35, 12):
        values, gradients = exact.free_vacuum(fields, time, lattice, 1.0)
        found, bars = run(fields, time, errors=True)
        assert np.all(abs(found - values) < bars) and bars.max() < 1e-3 * values.min()
        assert relative_l2(run.gradient(fields, time), gradients) < 1e-3


def test_an_odd_observable_with_advection():
    """The opposite advection must differ by much more than the comparison allows."""
    rng, lattice = np.random.default_rng(0), exact.Lattice(6)
    fields = 0.5 * rng.normal(size=(4, 6))
    rate = "sum((lap(phi)/2 - phi^3 + 1.5*(shift(phi, 1) - phi))*dF + d2F/4)"
    run = frgrun.solve(
        "functional_flow", n_sites=6, start="sum(phi*shift(phi, 1)^2)", rate=rate, duration=0.4
    )

    def sampled(speed):
        def drift(phi):
            ahead, behind = lattice.shift(phi, 1), lattice.shift(phi, -1)
            return (ahead + behind) / 2 - phi - phi**3 + speed * (ahead - phi)

        def final(phi):
            return np.sum(phi * np.roll(phi, -1, -1) ** 2, axis=-1)

        return monte_carlo.mean_observable(rng, 8000, fields, 0.4, drift, 0.25, final, step=0.01)

    (values, bars), (means, noise) = run(fields, errors=True), sampled(1.5)
    assert np.all(abs(values - means) < 4 * noise + bars)
    assert abs(sampled(-1.5)[0] - means).max() > 10 * (4 * noise + bars).max()
    assert run.metrics["basis"]["symmetries"] == ["translations", "odd"]


@pytest.mark.parametrize("seed", range(200, 200 + len(KINDS)))
@pytest.mark.every_second(start=1)
def test_a_random_problem_is_within_its_bars(seed):
    """`make robustness` has many more. In 203 an early error outlasts the residual that made it."""
    problem = random_problem(seed)
    verdict = judged(solved(problem.keys), problem)
    assert verdict.excess() < 2
    assert all("growth_rate" in text for text in verdict.doubts)
