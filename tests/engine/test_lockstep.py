"""Flows that are evaluated as one array, against the same flows one by one."""

from dataclasses import dataclass

import numpy as np
import pytest

import frgrun
from frgrun.engine.solution import Solution
from frgrun.equations.base.stacking import Unstackable, stacked_values
from frgrun.solvers import lockstep
from frgrun.solvers.lockstep import Lockstep
from tests.support import problem, quiet_run, slow, solve

QUARKS = "equation=quark_meson equation.temperature=0.15 equation.mu=0.1 flow.n_scales=4"
INFINITE = "equation=wetterich_infinite equation.n_components=2 flow.kappa_ir=0.2 flow.n_scales=4"
PRIME = f"{INFINITE} equation.truncation=lpa_prime"
TYPED = (
    "equation=potential_flow equation.rate=g*k^4/(k^2+a+d2U)+1e9*g*k equation.parameters.g=0.02 "
    "equation.parameters.a=0.1 equation.sources=0.01 flow.kappa_ir=0.2 flow.n_scales=4"
)
RUNNING = (
    "equation=potential_flow equation.rate=k^4/60/(Z*k^2+d2U)-U/9 equation.couplings.Z.start=1 "
    "equation.couplings.Z.rate=-g*at_minimum(phi)*at_origin(1+d2U) equation.parameters.g=0.1 "
    "equation.sources=[0.01,0.1] flow.kappa_ir=0.5 flow.n_scales=4"
)


@pytest.mark.parametrize(
    ("words", "key", "values"),
    [
        (QUARKS, "temperature", [0.15, 0.0, 0.16]),
        (QUARKS, "mu", [0.1, -0.1, 0.0]),
        (QUARKS, "yukawa", [3.2, 3.1]),
        slow(f"{QUARKS} regulator=exponential sampler.n=30", "temperature", [0.15, 0.16]),
        (INFINITE, "n_components", [2, 1, 2.5]),
        (f"{INFINITE} equation.temperature=0.1", "temperature", [0.1, 0.2]),
        (f"{PRIME} equation.sources=[0.01,0.1]", "m2", [-0.3, -0.29]),
        slow(f"{PRIME} equation.m2=0.2 equation.sources=[0,-0.1]", "lam", [3, 3.1]),
        slow(f"{PRIME} regulator=exponential equation.sources=[0.1] sampler.n=30", "lam", [3, 3.1]),
        slow(f"{PRIME} equation.temperature=0.2 equation.sources=[0.1]", "temperature", [0.2, 0.3]),
        (TYPED, "parameters.g", [0.02, 0.0, 0.03]),
        (TYPED, "parameters.a", [0.1, 0.2]),
        slow(RUNNING, "parameters.g", [0.1, 0.2]),
    ],
)
def test_rates_and_jacobians_are_those_of_each_flow(words, key, values, monkeypatch):
    monkeypatch.setattr(lockstep, "_NUMBERS_AT_ONCE", 10**6)
    solved = solve(words)
    flows = [
        Solution(problem(f"{words} equation.{key}={each}"), solved.fields, solved.anchors)
        for each in values
    ]
    system = Lockstep([each.surrogate.collocation for each in flows])
    singles, rng = system.single_flows, np.random.default_rng(0)
    assert len(system.batches) == 1
    for kappa, state in list(zip(solved.trajectory.kappa, solved.trajectory.states))[::5]:
        states = np.tile(state, len(flows)) * (1 + 1e-7 * rng.normal(size=system.size.shape))
        by_flow = list(zip(singles, states.reshape(len(singles), -1)))
        for method in ("rates", "jacobian"):
            expected = np.hstack([getattr(flow, method)(kappa, own) for flow, own in by_flow])
            found = getattr(system, method)(kappa, states)
            assert np.isfinite(expected).all()
            assert found == pytest.approx(expected, rel=1e-5, abs=1e-6 * np.median(abs(expected)))


def test_large_batches_are_split(monkeypatch):
    flow = solve(QUARKS).surrogate.collocation
    monkeypatch.setattr(lockstep, "_NUMBERS_AT_ONCE", 3 * len(flow.initial()))
    system = Lockstep([flow] * 7)
    assert [len(places) for _, places in system.batches] == [3, 2, 2]
    expected = np.tile(flow.rates(0.9, flow.initial()), 7)
    assert system.rates(0.9, system.initial()) == pytest.approx(expected)


def test_only_numbers_are_stacked():
    found = stacked_values([{"a": 1.0, "b": "x"}, {"a": 2.0, "b": "x"}])
    assert found["b"] == "x" and found["a"].tolist() == [[1.0], [2.0]]
    for values in (["x", "y"], [1.0, None], [1.0, np.inf], [{"a": 1}, {"b": 1}]):
        with pytest.raises(Unstackable):
            stacked_values(values)


@dataclass(frozen=True, kw_only=True)
class Massive(frgrun.PotentialModel):
    """It adds g phi^2 / 2 between the scales 0.5 and 0.2, so chi = 1 / (m2 + 0.3 g)."""

    g: float = 1.0

    def strength(self, kappa):
        return self.g

    def flow(self, kappa, at):
        return {"U": -1.0 * (0.2 < kappa < 0.5) * self.strength(kappa) * at.phi**2 / 2}


@dataclass(frozen=True, kw_only=True, slots=True)
class Slotted(Massive):
    g: float = 1.0


class Branching(Massive):
    def strength(self, kappa):
        return self.g if kappa > 0.4 or self.g > 0 else 0.0


class Averaging(Massive):
    def strength(self, kappa):
        return self.g if kappa > 0.4 else np.mean(self.g)


@pytest.mark.parametrize(
    ("model", "begins_again"),
    [(Massive, False), slow(Slotted, False), slow(Branching, True), slow(Averaging, True)],
)
def test_a_class_that_takes_no_arrays_is_solved_flow_by_flow(model, begins_again, monkeypatch):
    """Their faults show only late in the flow, and the second raises nothing."""
    seen = []
    monkeypatch.setattr(lockstep.NotAsOneArray, "__init__", lambda self: seen.append(self))
    keys = {"sources": 0.1, "flow": {"kappa_ir": 0.2, "n_scales": 2}, "derivative": {"by": "g"}}
    run = frgrun.solve(model(m2=1.0, lam=0.0), **keys)
    assert run["d1_susceptibility"] == pytest.approx(-0.3 / 1.3**2, rel=1e-4)
    assert bool(seen) == begins_again


@pytest.mark.slow
def test_the_last_scale_costs_no_more_than_the_solve(monkeypatch):
    """In steps. The flow to kappa = 0 has a result that no grid settles."""
    steps, solve_alone = {0.0: 0, 0.01: 0}, Solution.solve

    def counted(self):
        solve_alone(self)
        steps[self.problem.flow.kappa_ir] += self.trajectory.steps * len(self.fields)

    monkeypatch.setattr(Solution, "solve", counted)
    run = quiet_run(
        "equation=wetterich_infinite equation.truncation=lpa_prime equation.dim=2 "
        "flow.kappa_ir=0.01 equation.sources=0"
    )
    assert 0 < steps[0.0] < steps[0.01]
    assert run.metrics["last_scale"]["would_move"]["magnetization"] == pytest.approx(
        2.1e-3, rel=0.3
    )
