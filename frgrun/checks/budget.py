"""An error budget: one entry for each setting that can spoil the observables."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from frgrun.engine.findings import Findings, in_group
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.features import FieldPair
from frgrun.results.metrics import at_sources, results

SECOND_GRID = "second_grid"
"""The group of `run.h5`."""

Errors = Mapping[str, np.ndarray | float]
"""Relative errors by observable: for each source, or one number for all."""


@dataclass(frozen=True)
class Entry:
    """Its `errors` are None if they could not be measured."""

    errors: Errors | None
    cause: str
    remedy: str


def late_start(kappa: float, enough: float, errors: Errors | None) -> Entry:
    cause = f"the flow starts from the bare action at kappa = {kappa:g}, too low"
    return Entry(errors, cause, f"Raise flow.kappa_uv to {enough:g}, or set it to null.")


def early_end(kappa: float, errors: Errors | None) -> Entry:
    cause = f"the flow ends at kappa = {kappa:g}, before the regulator has vanished"
    return Entry(errors, cause, "For the results of the theory itself, set flow.kappa_ir=0.")


def second_grid(search: Search) -> Findings:
    """The solution by whose difference the grid's error was measured. A run stores it too."""
    if not (second := search.second):
        return Findings()
    is_pair = isinstance(second.problem.equation.features, FieldPair)
    datasets = {
        "nodes": second.fields if is_pair else second.fields[:, 0],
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
    found, tolerance = Findings(), solution.problem.tolerance
    values, source = results(solution.observables), solution.observables.get("source", np.empty(0))
    for name in dict.fromkeys(name for errors in known for name in errors):
        parts = [errors.get(name, 0.0) for errors in known]
        total = np.asarray(sum(parts))
        found.estimates[name] = float(total.max())
        if shape := np.shape(values.get(name, 0.0)):
            found.datasets[f"observables/{name}_estimate"] = total + np.zeros(shape)
        is_defined = ~np.isnan(values.get(name, 0.0))  # The equation warns of the others.
        if name in tolerance and np.any(over := ~(total <= tolerance[name]) & is_defined):
            largest = entries[int(np.argmax([np.max(part) for part in parts]))]
            digits = 2 if total.max() > 1.1 * tolerance[name] else 4
            found.warnings.append(
                f"The relative error of the {name}{at_sources(source, over)} may be "
                f"{total.max():.{digits}g}, above tolerance.{name} = {tolerance[name]:g}, because "
                f"{largest.cause}. {largest.remedy}"
            )
    return found
