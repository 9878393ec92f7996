"""The printed table of a run's relative errors, and what its columns mean."""

import math

from frgrun.results.observables import SOLVER_ALONE
from frgrun.results.tables import OWN_ESTIMATE, SOLVER_ESTIMATE, Metrics, Table, error_rows

_LAST_SCALE = "last scale"
_OF_THE_FUNCTIONAL = {
    "values": "functional on test fields",
    "test": "functional on test fields",
    "collocation": "functional on collocation fields",
    "median": "functional, median error",
    "largest_at_last_scale": "functional, largest error at the last scale",
}
"""The printed name of each error in `metrics.json` that is measured on values of the functional."""
_ON_OTHER_FIELDS = {"response", "gradients"}
"""The estimates that only a run on non-constant fields has."""
_SECOND_LINE = {
    "against exact": "(true error)",
    "against transfer_matrix": "(true error)",
    "against monte_carlo": "(true error + noise)",
    "against lpa": "(other solver)",
    "(lpa against exact)": "(its true error)",
    SOLVER_ESTIMATE: "(numerical error)",
    "truncation": "(of the approximation)",
    _LAST_SCALE: "(shift on to kappa = 0)",
    "cutoff": "(what it leaves out)",
}
"""Of each column's head. `frgrun --help` explains them at more length."""


def text(metrics: Metrics) -> str:
    """A row for each result and a column for each way of measuring its error."""
    if not (columns := _columns(metrics)):
        return ""
    names = dict.fromkeys(name for cells in columns.values() for name in cells)
    rows = [["", *map(_SECOND_LINE.get, columns)]]
    rows += [[name, *(cells.get(name) for cells in columns.values())] for name in names]
    table = Table(["relative error", *columns], rows).text()
    if _LAST_SCALE in columns and SOLVER_ALONE in metrics:
        return f"{table}\nHere the {SOLVER_ESTIMATE} includes the last scale's part."
    return table


def residual(metrics: Metrics) -> str:
    """How well the equation holds. Left out if the observables have error estimates: the residual
    can be large at fields or scales on which they do not depend."""
    estimate = metrics["estimate"]
    if estimate.get("residual") is None or estimate.keys() & metrics["observables"].keys():
        return ""
    said = (
        "On fields where the flow equation was not imposed, its relative residual is up to "
        f"{_cell(estimate['residual'])}."
    )
    if (least := estimate["smallest_eigenvalue"]) not in (None, math.inf):
        said += f" The least eigenvalue of Gamma^(2) + R, which must be positive, is {least:.2g}."
    return said


def _columns(metrics: Metrics) -> dict[str, dict[str, str]]:
    measured = error_rows(metrics)
    measured[_LAST_SCALE] = metrics.get("last_scale", {}).get("would_move", {})
    for label, moves in metrics.get("left_out", {}).items():
        measured[label] = measured.get(label, {}) | moves
    # A run of a potential is judged by its observables. Only one on other fields has a functional.
    shows_functional = not metrics["observables"] or metrics["estimate"].keys() & _ON_OTHER_FIELDS
    columns = {}
    for label, errors in measured.items():
        cells = {
            _OF_THE_FUNCTIONAL.get(name, name): _cell(error)
            for name, error in errors.items()
            if shows_functional or name not in _OF_THE_FUNCTIONAL
        }
        if cells:
            columns[SOLVER_ESTIMATE if label == OWN_ESTIMATE else label] = cells
    return columns


def _cell(error: float | None) -> str:
    if error is None or math.isnan(error):
        return ""
    return f"{error:.2f}" if 0.1 <= error < 100 else f"{error:.1e}"
