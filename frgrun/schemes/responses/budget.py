"""A posteriori error estimates for the responses of a run on non-constant lattice fields.

The flow equation's residual, integrated over the scales, estimates the error of Gamma at any field.
To first order the gradient of that error acts as an extra source, which shifts a mean field.
`at_sources` gives what follows for the magnetization m and the susceptibility chi at each source.

The "step" is the run's step-shaped source, and the mean field that answers it has a kink. LPA is
the local potential approximation.
"""

import numpy as np
from numpy.linalg import norm

from frgrun.checks.budget import Entry, Errors, late_start
from frgrun.checks.residual import Residual
from frgrun.engine import start
from frgrun.engine.response import Functional
from frgrun.engine.solution import Solution
from frgrun.equations import Model
from frgrun.results.metrics import Datasets
from frgrun.schemes.responses import at_sources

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


def entries(
    solution: Solution, step: Datasets, residual: Residual, held_out: np.ndarray
) -> list[Entry]:
    """The budget's entries: the residual, the integrator, and the flow's first scale.

    A second flow would cost too much here, so the error from that scale is only bounded.
    """
    problem = solution.problem
    flow = problem.flow
    anywhere = _of_mean_fields(solution, step, residual, held_out)
    errors = _at_constant_sources(solution, residual, anywhere) | {"response": anywhere}
    known = errors if all(np.isfinite(each).all() for each in errors.values()) else None
    remedy = problem.scheme.refinement(len(solution.fields))
    found = [Entry(known, "the flow equation holds only roughly between the fields", remedy)]
    found.append(_of_integrator(solution))

    higher = 10 * start.raised(problem).kappa_uv
    missed = problem.scheme.start_error(flow.kappa_uv)
    errors = {name: missed * np.maximum(1.0, each) for name, each in _softness(solution).items()}
    found.append(late_start(flow.kappa_uv, higher, errors | {"values": missed}))
    return found


def below_last_scale(solution: Solution) -> Errors:
    """A bound on the responses' moves: the most that is left of the regulator acts as a mass."""
    equation, kappa = solution.problem.equation, solution.problem.flow.kappa_ir
    left = equation.regulator.profile(equation.features.eigenvalues)(kappa)[0].max()
    return {name: _without(left * each) for name, each in _softness(solution).items()}


def _softness(solution: Solution) -> dict[str, np.ndarray]:
    """A mass counts against the softest mode at each source; for the step, against that of all."""
    chi = np.abs(solution.observables["susceptibility"])
    return {"magnetization": chi, "susceptibility": chi, "response": chi.max()}


def _without(share: np.ndarray) -> np.ndarray:
    """The relative change of a response, if its mass squared loses this `share`."""
    return np.where(share < 1, share / np.maximum(1 - share, 1e-300), np.inf)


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
) -> dict[str, np.ndarray]:
    """The relative errors of m and chi, by source. `anywhere` is that of other mean fields."""
    phi = _constant_values(solution)
    own = [
        at_sources.from_potential(solution, phi, error[:, None])
        for error in _of_potential(solution, residual, phi)
    ]
    return {
        name: _SAFETY * np.max([each[name] for each in own], axis=0) + error
        for name, error in at_sources.from_other_fields(solution, anywhere).items()
    }


def _of_integrator(solution: Solution) -> Entry:
    solver, state = solution.problem.solver, np.abs(solution.trajectory.states[-1]).max()
    atol = solver.atol + solver.rtol * state / solution.problem.equation.features.volume
    errors = {name: factor * atol for name, factor in _PER_ATOL.items()}
    of_state = errors["values"] * solution.surrogate.collocation.size
    ripples = at_sources.from_state(solution, _constant_values(solution), of_state)
    errors |= {name: errors[name] + error for name, error in ripples.items()}
    return Entry(errors, "the integrator's tolerances are loose", "Lower solver.atol.")


def _constant_values(solution: Solution) -> np.ndarray:
    """The evenly spaced constant fields on which errors of the potential are followed."""
    ends = [*solution.surrogate.covered, *solution.problem.equation.usual_fields()]
    return np.linspace(min(ends), max(ends), _NODES)


def _of_potential(solution: Solution, residual: Residual, phi: np.ndarray) -> list[np.ndarray]:
    """The potential's error at the last scale and the fields `phi`, for each of `_DIFFUSION`.

    Each interval of scales adds its residual, and then takes a backward Euler step of diffusion.
    """
    equation = solution.problem.equation
    step, volume = phi[1] - phi[0], equation.features.volume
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
        found.append(error)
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
    rows = [slice(count)] if kinks else []
    rows += [slice(k, k + 1) for k in range(count, len(fields))]
    directions = np.vstack([signs[k] @ functional.correlator(fields[k][:1])[0][0].T for k in rows])
    h = _DIFFERENCE_STEP * np.ptp(solution.surrogate.covered) / np.abs(directions).max(axis=1)
    moved = h[:, None] * directions
    ahead, behind = residual.errors(np.vstack([fields + moved, fields - moved]))[-1].reshape(2, -1)
    shifts = np.abs(ahead - behind) / (2 * h)
    of_kink = norm(shifts[:count]) / norm(kinks) if kinks else 0.0
    typical = np.quantile(shifts[count:], _TYPICAL) * np.sqrt(len(held_out)) / norm(held_out)
    return _SAFETY * float(np.maximum(of_kink, typical))
