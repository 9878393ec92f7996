"""What a run prints: what was solved, its results, and then its errors."""

import math
import textwrap
from typing import Any

import numpy as np

from frgrun.results import observables
from frgrun.results.digits import bracketed
from frgrun.results.hdf5 import Record
from frgrun.results.tables import Metrics, Table, error_rows

_WIDTH, _ROWS, _DIGITS = 100, 6, 10
_COLUMNS = {
    "values": "functional",
    "test": "functional",
    "collocation": "on its own fields",
    "median": "median",
    "largest_at_last_scale": "worst at the end",
    "inverse_propagator": "1/propagator",
}
_MEANINGS = {
    "against exact": "the true error",
    "against transfer_matrix": "the true error",
    "against monte_carlo": "the true error, plus noise",
    "against lpa": "from an independent LPA solver",
    "(lpa against exact)": "the true error of that LPA",
    "own estimate": "of the solver alone",
    "truncation": "of the approximation, estimated",
    "last scale": "the change on the way to kappa = 0",
}


def model(metrics: Metrics, hidden: tuple[str, ...] = ()) -> str:
    """Its name and its parameters, but for the `hidden` ones."""
    name, parameters = metrics["model"]["name"], metrics["model"]["parameters"]
    listed = [
        f"{key} = {value:.8g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in parameters.items()
        if key not in hidden
    ]
    return f"{name}: {', '.join(listed)}" if listed else str(name)


def summary(record: Record) -> str:
    metrics = record.metrics
    parts = [_heading(record), _results(observables.of(record)), _errors(metrics)]
    return "\n\n".join(parts + [_tuned(metrics)] * ("tuned" in metrics))


def _tuned(metrics: Metrics) -> str:
    errors = metrics.get("tuned_error", {})
    found = [
        f"{key} = {bracketed(value, errors.get(key) or math.nan, math.inf)}"
        for key, value in metrics.get("tuned", {}).items()
    ]
    line = f"Tuned in {len(metrics.get('trials', []))} trials: {', '.join(found)}"
    return "\n".join([line, *_wrapped(metrics.get("tuned_note", ""))])


def _heading(record: Record) -> str:
    metrics, config = record.metrics, record.config
    pieces = ", ".join(
        f"{group} {config[group]['_target_'].rpartition('.')[2]}"
        for group in ("regulator", "kernel")
    )
    count = len(record.datasets["collocation/fields"])
    method = f"Method: {metrics['method']}; {pieces}, {count} collocation fields"
    if len(kappa := record.datasets["kappa"]) > 1:
        method += f"\nScales: from kappa = {kappa[0]:g} to {kappa[-1]:g}"
    return "\n".join([*_wrapped(model(metrics)), method, *_wrapped(metrics.get("remark", ""))])


def _results(results: observables.Results) -> str:
    shown = np.unique(np.linspace(0, len(results.points) - 1, _ROWS).round().astype(int))
    columns: dict[str, list[str]] = {}
    numbers = []
    for name, result in results.by_name.items():
        values = np.ravel(result.value)
        size = np.abs(values[np.isfinite(values)]).max(initial=1.0)
        cells = [bracketed(*pair, size) for pair in zip(values, np.ravel(result.uncertainty))]
        exact = [] if result.exact is None else [f"{x:.{_DIGITS}g}" for x in np.ravel(result.exact)]
        if np.ndim(result.value) == 0:
            numbers.append(f"{name} = {cells[0]}" + "".join(f"   exact: {x}" for x in exact))
            continue
        columns[name] = [cells[k] for k in shown]
        if exact:
            columns[f"exact\0{name}"] = [exact[k] for k in shown]
    truncated = any(result.truncation_error is not None for result in results.by_name.values())
    whose = "the solver's and the approximation's" if truncated else "the solver's"
    note = f"Brackets hold {whose} uncertainty in the last digits."
    if any(cell.endswith("?") for cells in (numbers, *columns.values()) for cell in cells):
        note += " Where ? stands, no digit is known."
    if not columns:
        return "\n".join([*numbers, *_wrapped(note)])
    header = [results.axis, *(name.partition("\0")[0] for name in columns)]
    table = Table(header, list(zip([f"{x:.6g}" for x in results.points[shown]], *columns.values())))
    if len(shown) < len(results.points):
        note += f" observables.csv has all {len(results.points)} rows."
    return "\n".join([*numbers, table.text(), *_wrapped(note)])


def _errors(metrics: Metrics) -> str:
    rows = {
        label: {_COLUMNS.get(name, name): error for name, error in errors.items()}
        for label, errors in error_rows(metrics).items()
    }
    last_scale = metrics.get("last_scale", {})
    if "would_move" in last_scale:
        rows["last scale"] = {_COLUMNS.get(k, k): v for k, v in last_scale["would_move"].items()}
    names = list(dict.fromkeys(name for errors in rows.values() for name in errors))
    body = [
        [label, *(_error(errors.get(name)) for name in names), _MEANINGS.get(label, "")]
        for label, errors in rows.items()
    ]
    seconds = metrics["seconds"]
    return "\n".join(
        [
            Table(["relative error", *names, ""], body).text(),
            *_wrapped(metrics.get("truncation_note", "")),
            *_wrapped(last_scale.get("note", "")),
            *_health(metrics["estimate"]),
            f"Solved in {seconds['solve']:.1f} s, {seconds['total']:.1f} s in all.",
        ]
    )


def _health(estimate: Metrics) -> list[str]:
    if "residual" not in estimate:
        return []
    health = f"Between the fields the equation holds to {_error(estimate['residual'])}"
    if (smallest := estimate["smallest_eigenvalue"]) not in (None, math.inf):
        health += f"; the least eigenvalue of Gamma^(2) + R is {smallest:.2g}"
    return [f"{health}."]


def _error(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.2f}" if 0.1 <= value < 100 else f"{value:.1e}"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, break_on_hyphens=False, break_long_words=False)
