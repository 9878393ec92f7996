"""A run's results as they are quoted: each with its uncertainty and its unit, as text or HTML."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import chain

import numpy as np

from frgrun.results import observables
from frgrun.results.declared import SOURCE, Declarations
from frgrun.results.digits import APART, MAX_DIGITS, Uncertain, are_shown_apart, bracketed
from frgrun.results.metrics import source_text
from frgrun.results.observables import Result, Results, ResultTable
from frgrun.results.record import Record
from frgrun.results.tables import Table, evenly_spread
from frgrun.results.terminal import WIDTH

_MAX_ROWS = 6
"""The most rows of a table of results."""
_MAX_DERIVATIVE_ROWS = 3
"""The most points at which the derivatives of a result are given."""


@dataclass(frozen=True)
class Line:
    """A result that is one number."""

    name: str
    value: str
    unit: str = ""
    exact: str = ""

    def text(self) -> str:
        line = f"{self.name} = {self.value} {self.unit}".rstrip()
        return f"{line}   exact: {self.exact}" if self.exact else line


@dataclass(frozen=True)
class Quoted:
    """Single numbers, tables, and a `note` on how to read them."""

    lines: Sequence[Line] = ()
    tables: Sequence[Table] = ()
    note: str = ""

    def text(self) -> str:
        blocks = ["\n".join(line.text() for line in self.lines), *(t.text() for t in self.tables)]
        body, note = "\n\n".join(filter(None, blocks)), paragraphs(*self.note.splitlines())
        return f"{body}\n{note}".strip()

    def html(self) -> str:
        columns = {
            "result": [line.name for line in self.lines],
            "value": [line.value for line in self.lines],
            "unit": [line.unit for line in self.lines],
            "exact": [line.exact for line in self.lines],
        }
        filled = {head: cells for head, cells in columns.items() if any(cells)}
        tables = [Table.of_columns(filled), *self.tables] if filled else self.tables
        notes = [f"<p>{escape(line)}</p>" for line in self.note.splitlines()]
        return "\n".join([*map(_html, tables), *notes])


def results(record: Record) -> Quoted:
    """A line for each result that is one number, and a table for each set of axes."""
    whole = observables.of(record)
    declared, found = whole.declared, whole.tables(whole.by_name)
    alone, stops_early = observables.solver_alone(record), "last_scale" in record.metrics
    columns = {name: result for table in found for name, result in table.columns.items()}
    numbers = {name: _uncertain(result, alone.get(name)) for name, result in columns.items()}
    is_apart = are_shown_apart(chain(*numbers.values()), stops_early)
    cells = {k: [x.apart() if is_apart else x.together() for x in v] for k, v in numbers.items()}

    notes = [_meaning_of_brackets(list(columns.values()), is_apart, stops_early)]
    if lacking := _without_truncation(whole):
        notes.append(
            f"The approximation's error is not estimated for {', '.join(lacking)}: there the "
            "brackets hold only the solver's."
        )
    if any("?" in column for column in cells.values()):
        lacks = any(np.isnan(result.value).any() for result in columns.values())
        notes.append(f"Where ? stands, no digit is known{', or there is no such result' * lacks}.")
    points, lines, tables = dict[str, Line](), list[Line](), list[Table]()
    is_cut_short = False
    for table in found:
        count = len(cells[next(iter(table.columns))])
        if count == 1:
            for axis, (point,) in table.points.items():
                points[axis] = Line(axis, source_text(point, 6), declared[axis].unit)
            for name, result in table.columns.items():
                lines.append(Line(name, cells[name][0], result.declared.unit, *_exact(result)))
            continue
        tables.append(_table(table, cells, declared, shown := _rows(table, _MAX_ROWS)))
        if len(shown) < count:
            is_cut_short = True
    if is_cut_short:
        notes.append("Only some rows are shown; a saved run's CSV files have all.")
    return Quoted([*points.values(), *_in_order(lines, whole)], tables, " ".join(notes))


def derivatives(record: Record) -> Quoted:
    """A table with a column for each order, and a row for each result at a few points."""
    if "derivatives" not in record.metrics:
        return Quoted()
    orders = range(1, 1 + max(map(len, record.metrics["derivatives"].values())))
    found, rows = observables.of(record), []
    for table in found.tables(found.by_name | found.derivatives):
        varying = [points for points in table.points.values() if np.ptp(points, axis=0).any()]
        for name in (name for name in table.columns if f"d1_{name}" in table.columns):
            by_order = [table.columns[f"d{order}_{name}"] for order in orders]
            for k in _rows(table, _MAX_DERIVATIVE_ROWS):
                where = ", ".join(source_text(points[k], 3) for points in varying)
                cells = [bracketed(d.value[k], d.uncertainty[k], np.inf) for d in by_order]
                rows.append([f"{name} at {where}" if where else name, *cells])
    header = [f"derivative by {record.metrics['derivatives_by']}", *(f"order {k}" for k in orders)]
    note = "Brackets hold the solver's uncertainty. A saved run's CSV files have all rows."
    return Quoted(tables=[Table(header, rows)], note=note)


def _in_order(lines: list[Line], results: Results) -> list[Line]:
    """As they are declared, whatever their axes."""
    order = list(results.in_columns(results.by_name))
    return sorted(lines, key=lambda line: order.index(line.name))


def _uncertain(result: Result, solver_alone: np.ndarray | None) -> list[Uncertain]:
    """By row. A result that may be 0 by cancellation is negligible beside its least size."""
    values, whole = result.value, result.uncertainty
    solver = whole if solver_alone is None else np.ravel(solver_alone)
    typical = np.abs(values[np.isfinite(values)]).max(initial=1.0)
    may_cancel = solver < (0.0 if result.least_size is None else result.least_size)
    sizes = np.where(may_cancel, np.inf, typical)
    return [Uncertain(*row) for row in zip(values, whole, solver, sizes)]


def _meaning_of_brackets(columns: list[Result], is_apart: bool, stops_early: bool) -> str:
    truncated = any(result.truncation_error is not None for result in columns)
    if all(result.solver_error is None for result in columns):
        return "(?) marks a value whose error has not been estimated."
    if is_apart:
        causes = {"the approximation": truncated, "the last scale": stops_early or not truncated}
        return APART.format(" or ".join(cause for cause, applies in causes.items() if applies))
    whose = "the solver's and the approximation's" if truncated else "the solver's"
    return f"Brackets hold {whose} uncertainty in the last digits."


def _without_truncation(results: Results) -> list[str]:
    """The results that have no estimate of the approximation's error, in a run where others do."""
    errors = {name: each.truncation_error for name, each in results.by_name.items()}
    lacking = [name for name, error in errors.items() if error is None or np.isnan(error).all()]
    return lacking if len(lacking) < len(errors) else []


def _exact(result: Result) -> list[str]:
    return [] if result.exact is None else [f"{value:.{MAX_DIGITS}g}" for value in result.exact]


def _rows(table: ResultTable, most: int) -> list[int]:
    """The rows to show. Of results on a further axis, those at the first source."""
    rows = np.arange(len(next(iter(table.columns.values())).value))
    if len(table.axes) > 1 and SOURCE in table.axes:
        sources = table.points[SOURCE].reshape(len(rows), -1)
        rows = rows[(sources == sources[0]).all(axis=1)]
    return [int(rows[k]) for k in evenly_spread(len(rows), most)]


def _table(
    table: ResultTable, cells: dict[str, list[str]], declared: Declarations, rows: list[int]
) -> Table:
    columns = {
        _with_unit(axis, declared[axis].unit): [source_text(point, 6) for point in points]
        for axis, points in table.points.items()
    }
    for name, result in table.columns.items():
        columns[_with_unit(name, result.declared.unit)] = cells[name]
        if exact := _exact(result):
            columns[f"exact {name}"] = exact
    shown = {head: [column[k] for k in rows] for head, column in columns.items()}
    return Table.of_columns(shown, label_columns=len(table.axes))


def _with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def _html(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        marked = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(marked)}</tr>"

    body = "\n".join(row("td", cells) for cells in table.rows)
    return f"<table>\n<thead>{row('th', table.header)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def paragraphs(*texts: str) -> str:
    """Wrapped, so that each starts a line. Empty ones are left out."""
    return "\n".join(textwrap.fill(text, WIDTH, break_on_hyphens=False) for text in texts if text)
