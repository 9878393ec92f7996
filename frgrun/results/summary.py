"""The summary that a run prints: what was solved, the results, and then their errors.

No line is wider than `WIDTH`, so that the summary can be read in a terminal or a job's log.
"""

import math
import textwrap
from typing import Any

import numpy as np

from frgrun.results import observables
from frgrun.results.digits import MAX_DIGITS, MAY_VANISH, bracketed
from frgrun.results.hdf5 import Record
from frgrun.results.metrics import components, source_text
from frgrun.results.tables import (
    OWN_ESTIMATE,
    SOLVER_ESTIMATE,
    Metrics,
    Table,
    error_rows,
    evenly_spread,
)
from frgrun.results.terminal import WIDTH

_MAX_ROWS = 6
"""The most sources, or test fields, whose results are printed."""
_MAX_DERIVATIVE_ROWS = 3
"""The most sources at which the derivatives of an observable are printed."""
_OF_THE_FUNCTIONAL = {
    "values": "functional on test fields",
    "test": "functional on test fields",
    "collocation": "functional on collocation fields",
    "median": "functional, median error",
    "largest_at_last_scale": "functional, largest error at the last scale",
}
"""The printed name of each error in `metrics.json` that is measured on values of the functional."""
_LEGEND = {
    "against exact": "the true error, from the exact solution",
    "against transfer_matrix": "the true error, from the exact transfer matrix",
    "against monte_carlo": "the true error plus the statistical noise of Monte Carlo",
    "against lpa": "the difference from an independent solver of the LPA equation",
    "(lpa against exact)": "the true error of that independent LPA solution",
    SOLVER_ESTIMATE: "the estimated numerical error in solving the equation",
    "truncation": "the estimated error of the approximation that the equation makes",
    "last scale": "how far the result would move if the flow went on to kappa = 0",
    "cutoff": "how far it would move with the mesons, and the quarks' mass, above the cutoff",
}
"""What each column of the table of errors holds."""


def model(metrics: Metrics, hidden: tuple[str, ...] = ()) -> str:
    """The model's name and its parameters, except for the `hidden` ones."""
    name, parameters = metrics["model"]["name"], metrics["model"]["parameters"]
    listed = [
        f"{key} = {value:.8g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in parameters.items()
        if key not in hidden
    ]
    return f"{name}: {', '.join(listed)}" if listed else str(name)


def summary(record: Record) -> str:
    """The text to print for a run that succeeded."""
    metrics, seconds = record.metrics, record.metrics["seconds"]
    notes = _wrapped(
        metrics.get("note", ""),
        metrics.get("truncation_note", ""),
        metrics.get("last_scale", {}).get("note", ""),
        _residual(metrics),
        f"Solved in {seconds['solve']:.1f} s, {seconds['total']:.1f} s in all.",
    )
    results = observables.of(record)
    parts = [_heading(record), _results(results), _derivatives(record), _errors(metrics), notes]
    if "tuned" in metrics:
        parts.append(_tuned(metrics))
    return "\n\n".join(filter(None, parts))


def _heading(record: Record) -> str:
    metrics, kappa = record.metrics, record.datasets["kappa"]
    scheme = metrics.get("scheme", {})  # Files of earlier releases have none.
    groups = ("regulator", "kernel") if scheme.get("regulator", True) else ("kernel",)
    pieces = ", ".join(f"{g} {record.config[g]['_target_'].rpartition('.')[2]}" for g in groups)
    count = len(record.datasets["collocation/fields"])
    return _wrapped(
        model(metrics),
        f"Method: {metrics['method']}; {pieces}, {count} collocation fields",
        f"Scheme: {scheme['name']} ({scheme['description']})" if scheme else "",
        f"Scales: from kappa = {kappa[0]:g} to {kappa[-1]:g}" if len(kappa) > 1 else "",
        metrics.get("remark", ""),
    )


def _results(results: observables.Results) -> str:
    """A line for each result that is one number, and a table of those that go by source."""
    points = results.points
    lines = [f"{results.axis} = {source_text(points[0], 6)}"] if len(points) == 1 else []
    columns: dict[str, list[str]] = {}
    has_unknown = False
    for name, result in observables.in_columns(results).items():
        values = np.ravel(result.value)
        size = np.abs(values[np.isfinite(values)]).max(initial=1.0)
        size = np.inf if name in MAY_VANISH else size
        cells = [bracketed(*pair, size) for pair in zip(values, np.ravel(result.uncertainty))]
        known = np.ravel([] if result.exact is None else result.exact)
        exact = [f"{value:.{MAX_DIGITS}g}" for value in known]
        if len(cells) == 1:
            lines.append(f"{name} = {cells[0]}" + (f"   exact: {exact[0]}" if exact else ""))
        else:
            columns |= {name: cells} | ({f"exact {name}": exact} if exact else {})
        has_unknown |= "?" in cells

    truncated = any(result.truncation_error is not None for result in results.by_name.values())
    whose = "the solver's and the approximation's" if truncated else "the solver's"
    note = f"Brackets hold {whose} uncertainty in the last digits."
    if has_unknown:
        note += " Where ? stands, no digit is known."
    if columns:
        rows = list(zip([source_text(point, 6) for point in points], *columns.values()))
        shown = evenly_spread(len(rows), _MAX_ROWS)
        lines.append(Table([results.axis, *columns], [rows[k] for k in shown]).text())
        if len(shown) < len(rows):
            note += f" observables.csv has all {len(rows)} rows."
    return "\n".join([*lines, _wrapped(note)])


def _derivatives(record: Record) -> str:
    """A table with a column for each order, and a row for each observable at a few sources."""
    if "derivatives" not in (metrics := record.metrics):
        return ""
    sources, rows = metrics["observables"].get("source", []), []
    shown = evenly_spread(len(sources), _MAX_DERIVATIVE_ROWS)
    found, errors = (_by_component(metrics[k]) for k in ("derivatives", "derivatives_error"))
    for name, values in found.items():
        pairs = np.array([values, errors[name]], float)
        is_listed = pairs.ndim == 3 and len(sources) > 1
        for k in shown if is_listed else [0]:
            cells = (
                bracketed(v, error, np.inf)
                for v, error in pairs.reshape(2, len(values), -1)[..., k].T
            )
            rows.append([name + (f" at {source_text(sources[k], 3)}" if is_listed else ""), *cells])
    header = [f"derivative by {metrics['derivatives_by']}"]
    header += [f"order {order}" for order in range(1, len(rows[0]))]
    note = "Brackets hold the solver's uncertainty. observables.csv has the derivatives too."
    return "\n".join([Table(header, rows).text(), note])


def _by_component(derivatives: Metrics) -> dict[str, list[Any]]:
    """name -> a list by order, with each vector or matrix split into its entries."""
    orders = [components(dict(zip(derivatives, each))) for each in zip(*derivatives.values())]
    return {name: [order[name] for order in orders] for name in orders[0]}


def _errors(metrics: Metrics) -> str:
    """A row for each result and a column for each way of measuring its error; then a legend."""
    measured = error_rows(metrics)
    measured["last scale"] = metrics.get("last_scale", {}).get("would_move", {})
    for label, moves in metrics.get("left_out", {}).items():
        measured[label] = measured.get(label, {}) | moves
    # A run of a potential is judged by its observables, and has no functional to speak of.
    of_a_potential = metrics["observables"] and metrics.get("kind") != "fields"
    columns = {}
    for label, errors in measured.items():
        cells = {
            _OF_THE_FUNCTIONAL.get(name, name): _error(error)
            for name, error in errors.items()
            if not (of_a_potential and name in _OF_THE_FUNCTIONAL)
        }
        if cells:
            columns[SOLVER_ESTIMATE if label == OWN_ESTIMATE else label] = cells
    names = dict.fromkeys(name for cells in columns.values() for name in cells)
    rows = [[name, *(cells.get(name) for cells in columns.values())] for name in names]
    legend = [f"{label} = {_LEGEND[label]}" for label in columns if label in _LEGEND]
    return "\n".join([Table(["relative error", *columns], rows).text(), "", *legend])


def _residual(metrics: Metrics) -> str:
    """How well the equation holds. Left out if the observables have error estimates: the residual
    can be large at fields or scales on which they do not depend."""
    estimate = metrics["estimate"]
    if estimate.get("residual") is None or estimate.keys() & metrics["observables"].keys():
        return ""
    text = (
        "On fields where the flow equation was not imposed, its relative residual is up to "
        f"{_error(estimate['residual'])}."
    )
    if (least := estimate["smallest_eigenvalue"]) not in (None, math.inf):
        text += f" The least eigenvalue of Gamma^(2) + R, which must be positive, is {least:.2g}."
    return text


def _tuned(metrics: Metrics) -> str:
    errors = metrics.get("tuned_error", {})
    found = ", ".join(
        f"{key} = {bracketed(value, errors.get(key) or math.nan, math.inf)}"
        for key, value in metrics["tuned"].items()
    )
    count = len(metrics.get("trials", []))
    return _wrapped(f"Tuned in {count} trials: {found}", metrics.get("tuned_note", ""))


def _error(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.2f}" if 0.1 <= value < 100 else f"{value:.1e}"


def _wrapped(*paragraphs: str) -> str:
    """Each paragraph starts a line. Empty ones are left out."""
    return "\n".join(textwrap.fill(p, WIDTH, break_on_hyphens=False) for p in paragraphs if p)
