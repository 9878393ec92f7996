from dataclasses import dataclass, replace

import numpy as np
import psutil
import pytest

from frgrun.autodiff import jnp
from frgrun.engine.problem import Flow
from frgrun.engine.search import Search
from frgrun.equations import Equation
from frgrun.solvers import Lsoda, Radau
from tests.benchmarks.transcription import transcribe
from tests.support import problem, solve


@dataclass(frozen=True)
class Scalar(Equation):
    """An ODE for a constant functional that starts at 1."""

    law: object = None

    def rate(self, kappa, field, value, gradient, hessian):
        return self.law(kappa, value)

    def initial(self, kappa, field):
        return jnp.ones(())


def integrate(law, solver):
    posed = problem("equation=polchinski_gaussian features.p_max=1 sampler.n=20 regulator=mass")
    equation = Scalar(features=posed.equation.features, regulator=posed.equation.regulator, law=law)
    flow = Flow(kappa_uv=0.0, kappa_ir=2.0, n_scales=21)
    return Search(replace(posed, equation=equation, solver=solver, flow=flow)).solve()


@pytest.mark.slow_but_first
@pytest.mark.parametrize("solver", [Lsoda, Radau])
@pytest.mark.parametrize(
    ("law", "scale"),
    [
        (lambda kappa, value: value**2, 1.0),
        (lambda kappa, value: jnp.sqrt(0.75 - kappa), 0.75),
        (lambda kappa, value: -1 / value, 0.5),
        (lambda kappa, value: -1e3 * jnp.sign(value), 1e-3),
    ],
    ids=["blow-up", "nan", "pole", "chatter"],
)
def test_a_flow_that_cannot_go_on_stops_there_and_keeps_its_scales(solver, law, scale):
    solution = integrate(law, solver(rtol=1e-8, atol=1e-8))
    trajectory = solution.trajectory
    assert (
        f"kappa = {trajectory.reached:.6g}" in trajectory.failure and "solver" in trajectory.failure
    )
    assert trajectory.reached == pytest.approx(scale, rel=2e-3)
    assert trajectory.steps < 3000
    assert len(solution.weights) in (1 + int(10 * scale), int(10 * scale))


@pytest.mark.slow_but_first
@pytest.mark.parametrize("solver", [Lsoda, Radau])
def test_a_fast_transient_is_no_stall(solver):
    solution = integrate(
        lambda kappa, value: 1e9 * (jnp.cos(kappa) / 2 - value), solver(rtol=1e-9, atol=1e-9)
    )
    values = solution.surrogate.values(solution.fields, solution.weights)[1:, 0]
    assert values == pytest.approx(np.cos(np.linspace(0, 2, 21)[1:]) / 2, abs=1e-5)


def test_the_projection_is_the_papers():
    """Against a plain transcription, with a nugget large enough for the projection to matter."""
    words = "equation.m2=-0.5 equation.n_sites=4 sampler.n=60 flow.n_scales=41 kernel.nugget=1e-5"
    words += " flow.kappa_uv=20 solver.rtol=1e-10 solver.atol=1e-10"
    solution, unprojected = solve(words), solve(f"{words} solver=lsoda")
    potential, theta = transcribe(-0.5, 1.0, 4, 60, np.linspace(20, 1e-10, 41), 1e-5, 1e-10)
    deviation = np.abs(solution.observables["potential"] - potential).max()
    assert (
        deviation < 1e-6
        and deviation < 0.01 * np.abs(unprojected.observables["potential"] - potential).max()
    )
    assert np.logaddexp(0, solution.projection.thetas[-1]) == pytest.approx(
        np.logaddexp(0, theta), abs=1e-5
    )


def test_restarts_do_not_leak_work_arrays():
    class Ode:
        longest_step = np.inf
        bandwidth, slack = None, 1.0
        rate = staticmethod(lambda t, y: -y)
        tolerances = staticmethod(lambda rtol, atol: {"rtol": rtol, "atol": atol})
        first_step = staticmethod(lambda *_: None)
        jacobian = None

    solver, before = Lsoda(), psutil.Process().memory_info().vms
    for _ in range(200):
        stepper = solver.start(Ode, 0.0, np.ones(1000), 1.0)
        stepper.step()
        solver.release(stepper)
    assert psutil.Process().memory_info().vms - before < 400e6  # Kept, they would take 1.6 GB.
