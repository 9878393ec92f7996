"""The error budget of m, chi and other responses on non-constant fields.

The flow's residual, added up over the scales, is an error of Gamma on any field. Its slope acts as
a source, and its curvature as a mass.
"""

import numpy as np
import scipy
from numpy.linalg import norm

from frgrun.checks.budget import Entry, early_end, late_start
from frgrun.checks.residual import Residual
from frgrun.engine import start
from frgrun.engine.response import Functional
from frgrun.engine.solution import Solution
from frgrun.equations import Model
from frgrun.results.metrics import Datasets, sizes

_STEP = 4e-3
"""Of finite differences, as a part of the range of the fields."""
_DIRECTIONS = 16
"""Random ones along which the error of the response to the step is sampled."""
_TYPICAL = 0.75
"""The quantile of the held-out fields that counts. The worst few are extrapolated."""
_NODES = 161
"""Constant fields on which the error of the potential is followed."""
_DIFFUSION, _SAFE = (1.0, 0.4), 1.5
"""The parts of LPA's diffusion that are tried, and a factor on the largest result. With all of it
the estimate is about the true error, and with none up to a hundred times that."""
_PER_ATOL = {"values": 3.0, "magnetization": 40.0, "susceptibility": 40.0, "response": 8.0}
"""The integrator's error, which no residual shows, as measured multiples of its tolerance."""
_NAMES = ("magnetization", "susceptibility", "response")


def entries(
    solution: Solution, step: Datasets, residual: Residual, held_out: np.ndarray
) -> list[Entry]:
    """A second flow would cost too much here, so a first or last scale gets a bound."""
    problem = solution.problem
    equation, flow = problem.equation, problem.flow
    anywhere = _of_mean_fields(solution, step, residual, held_out)
    errors = _at_constant_sources(solution, residual, anywhere) | {"response": anywhere}
    known = errors if np.isfinite(list(errors.values())).all() else None
    remedy = problem.scheme.refinement(len(solution.fields))
    found = [Entry(known, "the flow equation holds only roughly between the fields", remedy)]
    solver, size = problem.solver, np.abs(solution.trajectory.states[-1]).max()
    atol = solver.atol + solver.rtol * size / equation.features.volume
    loose = {name: factor * atol for name, factor in _PER_ATOL.items()}
    found.append(Entry(loose, "the integrator's tolerances are loose", "Lower solver.atol."))

    # A mass counts against the softest mode.
    chi = float(np.abs(solution.observables["susceptibility"]).max())
    left = equation.regulator.profile(equation.features.eigenvalues)(flow.kappa_ir)[0].max()
    found.append(early_end(flow.kappa_ir, dict.fromkeys(_NAMES, left * chi)))
    higher = 10 * start.raised(problem).kappa_uv
    missed = problem.scheme.start_error(flow.kappa_uv)
    errors = dict.fromkeys(_NAMES, missed * max(1.0, chi)) | {"values": missed}
    found.append(late_start(flow.kappa_uv, higher, errors))
    return found


def step_response(solution: Solution) -> dict[str, np.ndarray]:
    """The datasets of `/step`; empty if the step in the source has no stable response."""
    source = solution.problem.equation.step_source
    found = Functional(solution.surrogate, solution.weights[-1]).respond(source[None]).fields[0]
    return {"applied": source, "mean_field": found} if np.isfinite(found).all() else {}


def uncovered(solution: Solution, step: Datasets) -> list[str]:
    """Warnings about the run's own sources."""
    surrogate, found = solution.surrogate, solution.observables
    remedy = solution.problem.sampler.widening_advice
    constants = surrogate.equation.features.constant(found["magnetization"])
    pulls = surrogate.gradient(constants, solution.weights[-1]).mean(axis=1)
    # Beyond the last node m stays at that node, where the slope falls short of the source.
    missed = np.abs(pulls - found["source"]) * found["susceptibility"] > 1e-6 * np.ptp(found["phi"])
    doubts = [
        f"The response to the source {source:g} lies beyond the fields that the run covers, so its "
        f"m and chi are wrong. Lower equation.sources. {remedy}"
        for source in found["source"][missed][:1]
    ]
    if not step:
        doubts.append("The step in the source has no stable response. Lower equation.step.")
    elif surrogate.outside(step["mean_field"][None])[0]:
        doubts.append(
            "The response to the step lies beyond the fields that the run covers, so it is "
            f"extrapolated. Lower equation.step. {remedy}"
        )
    return doubts


def _at_constant_sources(
    solution: Solution, residual: Residual, anywhere: float
) -> dict[str, float]:
    """Constant fields miss what diffuses in from others, so the error `anywhere` is added."""
    found, equation = solution.observables, solution.problem.equation
    m, chi = found["magnetization"], np.abs(found["susceptibility"])
    skew, errors = (
        scipy.interpolate.CubicSpline(found["phi"], found["potential"])(m, 3),
        _of_potential(solution, residual),
    )
    # Without a symmetry m can be near 0 by chance. Its estimated error must not be, too.
    spread = np.sqrt(chi / equation.features.volume) * (not equation.even)
    shifts = [chi * error(m + side * spread, 1) for error in errors for side in (-1, 0, 1)]
    masses = [error(m, 2) - chi * error(m, 1) * skew for error in errors]
    relative = {
        "magnetization": np.abs(shifts) / sizes(found)["magnetization"],
        "susceptibility": chi * np.abs(masses),
    }
    return {name: _SAFE * float(error.max()) + anywhere for name, error in relative.items()}


def _of_potential(solution: Solution, residual: Residual) -> "list[scipy.interpolate.CubicSpline]":
    """Its error at the last scale, for each part of the diffusion."""
    equation = solution.problem.equation
    ends, volume = [*solution.surrogate.covered, *equation.usual_fields()], equation.features.volume
    phi, step = np.linspace(min(ends), max(ends), _NODES, retstep=True)
    constants, identity = equation.features.constant(phi), np.eye(_NODES)
    second = np.pad(np.diff(identity, 2, axis=0), ((1, 1), (0, 0))) / step**2
    added = np.diff(np.nan_to_num(residual.errors(constants)), axis=0, prepend=0) / volume
    spreads = _spreads(equation, residual.scales, residual.values(constants) @ second.T / volume)
    found = []
    for share in _DIFFUSION:
        error = added[0]
        for spread, more in zip(share * spreads, added[1:]):
            error = np.linalg.solve(identity - spread[:, None] * second, error + more)
        found.append(scipy.interpolate.CubicSpline(phi, error))
    return found


def _spreads(equation: Model, scales: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """(interval, node): how far an error of the potential diffuses, by LPA's linearised flow."""
    eigenvalues = equation.features.eigenvalues
    profile = equation.regulator.profile(eigenvalues)
    r = np.array([profile(max(kappa, 1e-30))[0] for kappa in scales])[:, None]
    gaps = np.abs(eigenvalues + r + masses[:, :, None])
    return np.mean(np.abs(np.diff(r, axis=0)) / (gaps[1:] * gaps[:-1] + 1e-300), axis=2) / 2


def _of_mean_fields(
    solution: Solution, step: Datasets, residual: Residual, held_out: np.ndarray
) -> float:
    """In the L2 norm: over the held-out fields, or of the response to the step if that is larger.

    For random signs s, the square of s . G grad(error) has the mean |G grad(error)|^2.
    """
    kinks = [step["mean_field"]] * _DIRECTIONS if step else []
    fields = np.vstack([*kinks, held_out])
    signs = solution.problem.rng("directions").choice([-1.0, 1.0], fields.shape)
    functional = Functional(solution.surrogate, solution.weights[-1])
    # One correlator at a time, since on a long ring each is large. The kink's serves all its rows.
    count = len(kinks)
    rows = [slice(count)] * bool(kinks) + [slice(k, k + 1) for k in range(count, len(fields))]
    directions = np.vstack([signs[k] @ functional.correlator(fields[k][:1])[0][0].T for k in rows])
    h = _STEP * np.ptp(solution.surrogate.covered) / np.abs(directions).max(axis=1)
    moved = h[:, None] * directions
    ahead, behind = residual.errors(np.vstack([fields + moved, fields - moved]))[-1].reshape(2, -1)
    shifts = np.abs(ahead - behind) / (2 * h)
    of_kink = norm(shifts[:count]) / norm(kinks) if kinks else 0.0
    typical = np.quantile(shifts[count:], _TYPICAL) * np.sqrt(len(held_out)) / norm(held_out)
    return _SAFE * float(np.maximum(of_kink, typical))
