"""A posteriori error estimates for the responses of a run on non-constant lattice fields.

The flow equation's residual, integrated over the scales, estimates the error of Gamma at any field.
To first order the gradient of that error acts as an extra source, which shifts the magnetization m.
Its curvature acts as an extra mass, which shifts the susceptibility chi.

The "step" is the run's step-shaped source, and the mean field that answers it has a kink. LPA is
the local potential approximation.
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

_DIFFERENCE_STEP = 4e-3
"""The step of finite differences, as a part of the range of the fields."""
_DIRECTIONS = 16
"""The number of random directions along which the error of the response to the step is sampled."""
_TYPICAL = 0.75
"""The quantile of the held-out fields' errors that counts. The worst few fields are
extrapolated."""
_NODES = 161
"""The number of constant fields on which the error of the potential is followed."""
_DIFFUSION, _SAFETY = (1.0, 0.4), 1.5
"""An error of the potential diffuses in phi as the flow goes on. `_DIFFUSION` lists the fractions
of LPA's diffusion that are tried: with all of it the estimate is about the true error, and with
none up to a hundred times that. The largest result is multiplied by `_SAFETY`."""
_PER_ATOL = {"values": 3.0, "magnetization": 40.0, "susceptibility": 40.0, "response": 8.0}
"""The integrator's error, which no residual shows, as measured multiples of its tolerance."""
_NAMES = ("magnetization", "susceptibility", "response")


def entries(
    solution: Solution, step: Datasets, residual: Residual, held_out: np.ndarray
) -> list[Entry]:
    """The budget's entries: the residual, the integrator, and the flow's last and first scales.

    A second flow would cost too much here, so the errors from those two scales are only bounded.
    """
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
    """Warnings for the run's own sources whose responses are unstable or beyond its fields."""
    surrogate, found = solution.surrogate, solution.observables
    remedy = solution.problem.sampler.widening_advice
    constants = surrogate.equation.features.constant(found["magnetization"])
    slope = surrogate.gradient(constants, solution.weights[-1]).mean(axis=1)
    # Beyond the last node m stays at that node, where the slope falls short of the source.
    missed = np.abs(slope - found["source"]) * found["susceptibility"] > 1e-6 * np.ptp(found["phi"])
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
    """The relative errors of m and chi.

    Constant fields do not show the error that diffuses in from other fields. So `anywhere`, the
    relative error of non-constant mean fields, is added.
    """
    found, equation = solution.observables, solution.problem.equation
    m, chi = found["magnetization"], np.abs(found["susceptibility"])
    third_derivative = scipy.interpolate.CubicSpline(found["phi"], found["potential"])(m, 3)
    errors = _of_potential(solution, residual)
    # Without a symmetry m can be near 0 by chance. Its estimated error must not be, too.
    spread = np.sqrt(chi / equation.features.volume) * (not equation.even)
    shifts = [chi * error(m + side * spread, 1) for error in errors for side in (-1, 0, 1)]
    masses = [error(m, 2) - chi * error(m, 1) * third_derivative for error in errors]
    relative = {
        "magnetization": np.abs(shifts) / sizes(found)["magnetization"],
        "susceptibility": chi * np.abs(masses),
    }
    return {name: _SAFETY * float(error.max()) + anywhere for name, error in relative.items()}


def _of_potential(solution: Solution, residual: Residual) -> "list[scipy.interpolate.CubicSpline]":
    """The potential's error at the last scale, as a function of phi, for each of `_DIFFUSION`.

    Each interval of scales adds its residual, and then takes a backward Euler step of diffusion.
    """
    equation = solution.problem.equation
    ends, volume = [*solution.surrogate.covered, *equation.usual_fields()], equation.features.volume
    phi, step = np.linspace(min(ends), max(ends), _NODES, retstep=True)
    constants, identity = equation.features.constant(phi), np.eye(_NODES)
    second = np.pad(np.diff(identity, 2, axis=0), ((1, 1), (0, 0))) / step**2
    added = np.diff(np.nan_to_num(residual.errors(constants)), axis=0, prepend=0) / volume
    masses = residual.values(constants) @ second.T / volume
    diffusion = _diffusion(equation, residual.scales, masses)
    found = []
    for share in _DIFFUSION:
        error = added[0]
        for spread, more in zip(share * diffusion, added[1:]):
            error = np.linalg.solve(identity - spread[:, None] * second, error + more)
        found.append(scipy.interpolate.CubicSpline(phi, error))
    return found


def _diffusion(equation: Model, scales: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """(interval, node): the diffusion coefficient of LPA's linearised flow, integrated over each
    interval of scales. `masses` are U'', as (scale, node)."""
    eigenvalues = equation.features.eigenvalues
    profile = equation.regulator.profile(eigenvalues)
    r = np.array([profile(max(kappa, 1e-30))[0] for kappa in scales])[:, None]
    gaps = np.abs(eigenvalues + r + masses[:, :, None])
    return np.mean(np.abs(np.diff(r, axis=0)) / (gaps[1:] * gaps[:-1] + 1e-300), axis=2) / 2


def _of_mean_fields(
    solution: Solution, step: Datasets, residual: Residual, held_out: np.ndarray
) -> float:
    """The relative L2 error of mean fields: the typical one among the held-out fields, or that of
    the response to the step if it is larger.

    An error E of Gamma shifts a mean field by G grad E, with G the correlator. Its norm comes
    from Hutchinson's estimator: for random signs s, (s . G grad E)^2 has the mean |G grad E|^2.
    """
    kinks = [step["mean_field"]] * _DIRECTIONS if step else []
    fields = np.vstack([*kinks, held_out])
    signs = solution.problem.rng("directions").choice([-1.0, 1.0], fields.shape)
    functional = Functional(solution.surrogate, solution.weights[-1])
    # One correlator at a time, since on a long ring each is large. The kink's serves all its rows.
    count = len(kinks)
    rows = [slice(count)] * bool(kinks) + [slice(k, k + 1) for k in range(count, len(fields))]
    directions = np.vstack([signs[k] @ functional.correlator(fields[k][:1])[0][0].T for k in rows])
    h = _DIFFERENCE_STEP * np.ptp(solution.surrogate.covered) / np.abs(directions).max(axis=1)
    moved = h[:, None] * directions
    ahead, behind = residual.errors(np.vstack([fields + moved, fields - moved]))[-1].reshape(2, -1)
    shifts = np.abs(ahead - behind) / (2 * h)
    of_kink = norm(shifts[:count]) / norm(kinks) if kinks else 0.0
    typical = np.quantile(shifts[count:], _TYPICAL) * np.sqrt(len(held_out)) / norm(held_out)
    return _SAFETY * float(np.maximum(of_kink, typical))
