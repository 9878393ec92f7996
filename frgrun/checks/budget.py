"""An error budget: one entry for each setting that can spoil the observables."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from frgrun.engine.findings import Findings, in_group
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.results.observed import Observed

SECOND_GRID = "second_grid"
"""The group of `run.h5`."""

Errors = Mapping[str, np.ndarray | float]
"""Relative errors by observable: in its shape, or one number for all its entries."""


@dataclass(frozen=True)
class Entry:
    """Its `errors` are None if they could not be measured."""

    errors: Errors | None
    cause: str
    remedy: str


def late_start(kappa: float, enough: float, errors: Errors | None) -> Entry:
    cause = f"the flow starts from the bare action at kappa = {kappa:g}, too low"
    return Entry(errors, cause, f"Raise flow.kappa_uv to {enough:g}, or set it to null.")


def second_grid(search: Search) -> Findings:
    """The solution by whose difference the grid's error was measured. A run stores it too."""
    if not (second := search.second):
        return Findings()
    datasets = {
        "nodes": second.problem.equation.features.compact(second.fields),
        "scales": second.problem.scheme.scales[: len(second.weights)],
        "coefficients": second.weights,
        "independent": np.array(float(search.independent is not None)),
    }
    return Findings(in_group(SECOND_GRID, datasets | in_group("anchors", second.surrogate.anchors)))


def add_up(entries: list[Entry], solution: Solution) -> Findings:
    """The total errors, and for each one above its tolerance a warning with the largest cause.

    If any entry is unknown there is no total, since the others would pass for the whole error.
    """
    known = [entry.errors for entry in entries if entry.errors]
    if len(known) < len(entries):
        message = "The error is unknown: {0.cause}, and no flow to compare with could be solved."
        unknown = (entry for entry in entries if not entry.errors)
        return Findings(warnings=[f"{message.format(e)} {e.remedy}" for e in unknown])
    observed, tolerance, warnings = solution.observables, solution.problem.tolerance, []
    names = dict.fromkeys(name for errors in known for name in errors)
    parts = {name: [errors.get(name, 0.0) for errors in known] for name in names}
    totals = {name: np.asarray(sum(parts[name])) for name in names}
    for name in filter(tolerance.__contains__, names):
        total, is_result = totals[name], name in observed.results
        # The equation warns of those that are undefined.
        is_defined = ~np.isnan(observed[name]) if is_result else True
        if np.any(over := ~(total <= tolerance[name]) & is_defined):
            largest = entries[int(np.argmax([np.max(part) for part in parts[name]]))]
            digits = 2 if total.max() > 1.1 * tolerance[name] else 4
            warnings.append(
                f"The relative error of the {name}{observed.where(name, over) if is_result else ''}"
                f" may be {total.max():.{digits}g}, above tolerance.{name} = {tolerance[name]:g}, "
                f"because {largest.cause}. {largest.remedy}"
            )
    return by_entry(totals, observed) + Findings(warnings=warnings)


def by_entry(errors: Errors, observed: Observed) -> Findings:
    """These errors as a run states them: the largest of each, and all of a result that has axes."""
    datasets = {
        f"{name}_estimate": np.broadcast_to(errors[name], values.shape).astype(float)
        for name, values in observed.results.items()
        if name in errors and values.ndim
    }
    largest = {}
    for name, error in errors.items():  # A result that is undefined has no error.
        is_defined = ~np.isnan(observed.results.get(name, 0.0))
        if np.any(is_defined):
            largest[name] = float(np.max(np.where(is_defined, error, 0.0)))
    return Findings(in_group("observables", datasets), largest)
