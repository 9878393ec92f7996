"""How wrong a run may be, judged without a reference."""

from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import cumulative_trapezoid

from frgrun import advice, start
from frgrun.budget import Budget
from frgrun.engine import Solution
from frgrun.equations.base import PotentialEquation, Theory
from frgrun.problem import Problem


@dataclass
class Diagnosis:
    datasets: dict[str, np.ndarray]
    estimates: dict[str, float]
    warnings: list[str] = field(default_factory=list)


def diagnose(solution: Solution, held_out: np.ndarray, budget: Budget | None) -> Diagnosis:
    """The `budget` is that of the observables, if the run has any."""
    datasets = _along_flow(solution, held_out)
    estimates = {
        "residual": float(datasets["residual"].max()),
        "values": float(datasets["value_error"][-1]) + 10 * solution.problem.solver.rtol,
        "smallest_eigenvalue": float(datasets["smallest_eigenvalue"].min()),
        **(budget.total() if budget else {}),
    }
    warnings = [
        *_unreliable(solution, estimates),
        *(_over_budget(solution.problem, budget) if budget else _low_start(solution.problem)),
        *_backwards(solution.problem),
        *solution.problem.equation.doubts(),
    ]
    return Diagnosis(datasets, estimates, warnings)


def against_exact(problem: Problem, errors: dict[str, float]) -> list[str]:
    """Where no truncation stands between the flow and an exact reference, hold the run to it."""
    equation = problem.equation
    if (
        isinstance(equation, PotentialEquation)
        and equation.approximation
        and not equation.exact_here
    ):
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
    surrogate, scales = solution.surrogate, solution.problem.probes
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
        # In kappa^power the rate is finite at 0, even where it diverges in kappa.
        power = min(surrogate.equation.power, 1.0)
        pace = np.maximum(scales[:, None], 1e-30) ** (1 - power) / power
        errors = (probe.remainder(first) - probe.initial())[::step] + cumulative_trapezoid(
            residuals * pace, scales**power, axis=0, initial=0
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


def _unreliable(solution: Solution, estimates: dict[str, float]) -> list[str]:
    remedy, found = advice.finer(solution.problem, len(solution.fields)), []
    if not estimates["values"] <= (allowed := solution.problem.tolerance["values"]):
        found.append(
            "By the flow equation's residual, the relative error of the values may be "
            f"{estimates['values']:.2g}, above tolerance.values = {allowed:g}. {remedy}"
        )
    if estimates["smallest_eigenvalue"] <= 0:
        found.append(
            f"Gamma^(2) + R has the eigenvalue {estimates['smallest_eigenvalue']:.2g} on a "
            f"held-out field, so the surrogate is not reliable near that field. {remedy}"
        )
    return found


def _over_budget(problem: Problem, budget: Budget) -> list[str]:
    found = [
        f"The error is unknown: {entry.cause}, and no flow to compare with could be solved. "
        + entry.remedy
        for entry in budget.entries
        if entry.errors is None
    ]
    for name, error in budget.total().items():
        if not error <= problem.tolerance.get(name, np.inf):
            entry = budget.largest(name)
            found.append(
                f"The relative error of the {name} may be {error:.2g}, above tolerance.{name} = "
                f"{problem.tolerance[name]:g}, because {entry.cause}. {entry.remedy}"
            )
    return found


def _low_start(problem: Problem) -> list[str]:
    """Where solving again would cost too much, the bound has to do."""
    equation, flow = problem.equation, problem.flow
    if not (isinstance(equation, Theory) and equation.nominal_start):
        return []
    if (error := start.bound(equation, flow.kappa_uv)) <= problem.tolerance["values"]:
        return []
    return [
        f"The flow starts from the bare action at kappa = {flow.kappa_uv:g}, which may leave "
        f"relative errors of {error:.2g}. Raise flow.kappa_uv to {start.high_enough(problem):g}, "
        "or set it to null."
    ]


def _backwards(problem: Problem) -> list[str]:
    if isinstance(problem.equation, Theory) and problem.flow.kappa_ir > problem.flow.kappa_uv:
        return [
            "An interacting flow towards larger kappa is ill posed: errors grow without bound. "
            "Make flow.kappa_uv the larger scale."
        ]
    return []
