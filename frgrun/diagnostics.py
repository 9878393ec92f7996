"""How wrong a run may be, judged without a reference."""

from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import cumulative_trapezoid

from frgrun.engine import Solution
from frgrun.equations.base import PotentialEquation, Theory
from frgrun.kernels import Matern
from frgrun.problem import Problem
from frgrun.results.metrics import Datasets, against_references

_EDGE_DROP = 6.0
"""A window is too small if a site's weight at its edge is above exp(-this) of the peak."""


@dataclass
class Diagnosis:
    datasets: dict[str, np.ndarray]
    estimates: dict[str, float]
    warnings: list[str] = field(default_factory=list)


def diagnose(
    solution: Solution, held_out: np.ndarray, changes: dict[str, float] | None
) -> Diagnosis:
    """`changes` are those of the observables at another resolution, if that could be solved."""
    datasets = _along_flow(solution, held_out)
    estimates = {
        "residual": float(datasets["residual"].max()),
        "values": float(datasets["value_error"][-1]) + 10 * solution.problem.solver.rtol,
        "smallest_eigenvalue": float(datasets["smallest_eigenvalue"].min()),
        **(changes or {}),
    }
    warnings = [
        *_inaccurate(solution, estimates, changes),
        *_window(solution),
        *_set_up(solution),
    ]
    return Diagnosis(datasets, estimates, warnings)


def against_exact(problem: Problem, datasets: Datasets) -> list[str]:
    """Where no truncation stands between the flow and an exact reference, hold the run to it."""
    kind = problem.equation.kind
    found = against_references(datasets, kind)
    errors = found.get("exact") or found.get("transfer_matrix") or {}
    if kind in ("lattice", "bmw"):
        return []
    names = {name: "values" if name == "test" else name for name in errors}
    return [
        f"Against the exact solution, the relative error '{name}' is {errors[name]:.2g}, above "
        f"tolerance.{key} = {problem.tolerance[key]:g}."
        for name, key in names.items()
        if errors[name] > problem.tolerance.get(key, np.inf)
    ]


def _along_flow(solution: Solution, held_out: np.ndarray) -> dict[str, np.ndarray]:
    """The equation's residual on fields where it was not imposed.

    Added up along kappa, from the misfit at the start, it estimates the error of the values there.
    """
    surrogate, scales = solution.surrogate, solution.problem.flow.probes
    per_site = isinstance(surrogate.equation, PotentialEquation)
    states = solution.states_at(scales if per_site else scales[::3])
    own, probe = surrogate.collocation, surrogate.collocate(held_out)
    step = getattr(surrogate.equation, "n_channels", 1)  # Of a potential's rows, only U is a value.
    rates, residuals, smallest = [], [], []
    with np.errstate(all="ignore"):
        for kappa, state in states.items():
            kappa = max(kappa, 1e-30)
            rates.append(probe.rates(kappa, state)[::step])
            moved = probe.remainder(surrogate.project(own.rates(kappa, state)))[::step]
            residuals.append(np.nan_to_num(moved - rates[-1]))
            smallest.append(probe.smallest_eigenvalues(kappa, state).min())
        smallest[-1] = min(smallest[-1], own.smallest_eigenvalues(kappa, state).min())
        scales, first = np.array(list(states)), next(iter(states.values()))
        errors = (probe.remainder(first) - probe.initial())[::step] + cumulative_trapezoid(
            residuals, scales, axis=0, initial=0
        )
        values = surrogate.values(held_out, surrogate.weights(np.array([*states.values()]).T).T)
        if per_site:
            values /= surrogate.equation.features.volume
        if isinstance(surrogate.equation, Theory):
            # There the constant grows with kappa_uv and means nothing, so it must not hide errors.
            values -= values.mean(axis=1, keepdims=True)
        norm = np.linalg.norm
        return {
            "probe": scales,
            "residual": norm(residuals, axis=1) / (norm(np.nan_to_num(rates), axis=1) + 1e-300),
            "value_error": norm(errors, axis=1) / (norm(values, axis=1) + 1e-300),
            "smallest_eigenvalue": np.array(smallest),
        }


def _inaccurate(
    solution: Solution, estimates: dict[str, float], changes: dict[str, float] | None
) -> list[str]:
    remedy = "Raise sampler.n, tighten solver.rtol, or try another kernel or its parameters."
    if solution.observables:
        remedy = "Use kernel=matern, which refines its grid."
        if isinstance(solution.problem.kernel, Matern):
            remedy = f"Set sampler.n above {len(solution.fields)}, or tighten solver.atol."
    found = []
    for name, allowed in solution.problem.tolerance.items():
        if not estimates.get(name, 0.0) <= allowed:
            how = "the flow equation's residual" if name == "values" else "another resolution"
            found.append(
                f"By {how}, the relative error of the {name} may be {estimates[name]:.2g}, "
                f"above tolerance.{name} = {allowed:g}. {remedy}"
            )
    if solution.observables and changes is None:
        found.append(f"No other resolution could be solved, so the error is unknown. {remedy}")
    if estimates["smallest_eigenvalue"] <= 0:
        found.append(
            f"Gamma^(2) + R has the eigenvalue {estimates['smallest_eigenvalue']:.2g} on a "
            f"held-out field, so the surrogate is not reliable near that field. {remedy}"
        )
    return found


def _window(solution: Solution) -> list[str]:
    equation = solution.problem.equation
    if not isinstance(equation, PotentialEquation):
        return []
    low, high = solution.fields[[0, -1], 0]
    needed, wanted = equation.window(_EDGE_DROP), max(np.abs(equation.window()))
    magnetization = solution.observables.get("magnetization", np.zeros(1))
    margin = min(magnetization.min() - low, high - magnetization.max())
    if low <= needed[0] and high >= needed[1] and margin > 0.02 * (high - low):
        return []
    return [
        f"The magnetization or its fluctuations come near the edge of the field window "
        f"[{low:.3g}, {high:.3g}], which distorts them. Set sampler.window={wanted:.2g}, "
        "or use kernel=matern, which finds its window."
    ]


def _set_up(solution: Solution) -> list[str]:
    """Choices that make a flow differ from the theory that it is meant to solve."""
    equation, flow = solution.problem.equation, solution.problem.flow
    if isinstance(equation, Theory) and flow.kappa_ir > flow.kappa_uv:
        return [
            "An interacting flow towards larger kappa is ill posed: errors grow without bound. "
            "Make flow.kappa_uv the larger scale."
        ]
    if not isinstance(equation, Theory) or equation.kind == "continuum":
        return []
    found = []
    ends = np.array([0.0, equation.features.eigenvalues.max()])
    weakest = np.min(equation.regulator.loop(ends, np.ones(2))(flow.kappa_uv)[0])
    if weakest < 300:
        found.append(
            f"At flow.kappa_uv the regulator is only {weakest:.3g}, so the bare action is not the "
            "flow's true start: errors of the order of its inverse remain. Raise flow.kappa_uv."
        )
    return found
