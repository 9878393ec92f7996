"""Tables as text, Markdown, CSV and LaTeX; and that of a run's errors."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from frgrun.results.metrics import EXACT

Metrics = Mapping[str, Any]


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def text(self) -> str:
        return "\n".join("  ".join(row).rstrip() for row in self._padded())

    def markdown(self) -> str:
        header, *rows = self._padded()
        lines = [header, ["-" * len(cell) for cell in header], *rows]
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def csv(self) -> str:
        csv.writer(stream := io.StringIO(), lineterminator="\n").writerows(
            [self.header, *self.rows]
        )
        return stream.getvalue()

    def latex(self) -> str:
        header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in [self.header, *self.rows])
        begin = rf"\begin{{tabular}}{{{'l' * len(self.header)}}}"
        return "\n".join(
            [begin, r"\hline", header, r"\hline", *rows, r"\hline", "\\end{tabular}\n"]
        )

    def _padded(self) -> list[list[str]]:
        cells = [[_cell(value) for value in row] for row in [self.header, *self.rows]]
        widths = [max(map(len, column)) for column in zip(*cells)]
        return [[cell.ljust(width) for cell, width in zip(row, widths)] for row in cells]


class Precise(float):
    """A result, which shows more digits than an error or a time."""


def _cell(value: Any) -> str:
    if isinstance(value, Precise):
        return f"{value:.6g}"
    if isinstance(value, float):
        return f"{value:.2f}" if 0.1 <= abs(value) < 1000 else f"{value:.2e}"
    return "" if value is None else str(value)


def _latex(value: Any) -> str:
    if isinstance(value, float):
        return (
            "$"
            + re.sub(r"e([-+]\d+)", lambda m: rf" \times 10^{{{int(m[1])}}}", _cell(value))
            + "$"
        )
    return re.sub(r"[_&%#${}]", r"\\\g<0>", _cell(value)).replace("^", r"\^{}")


def error_rows(metrics: Metrics) -> dict[str, dict[str, float]]:
    """Against each reference, the exact one first; then the run's own estimates."""
    references = sorted(metrics["references"], key=lambda name: (name not in EXACT, name))
    rows = {f"against {name}": metrics["references"][name] for name in references}
    if metrics["lpa_error"]:
        rows["(lpa against exact)"] = metrics["lpa_error"]
    hidden = ("residual", "smallest_eigenvalue")
    rows["own estimate"] = {k: v for k, v in metrics["estimate"].items() if k not in hidden}
    if "truncation" in metrics:
        rows["truncation"] = metrics["truncation"]
    results = list(metrics.get("observables", {}))

    def place(name: str) -> int:
        return results.index(name) if name in results else len(results)

    return {label: {k: row[k] for k in sorted(row, key=place)} for label, row in rows.items()}


def run_table(metrics: Metrics) -> Table:
    rows = error_rows(metrics)
    columns = list(dict.fromkeys(name for errors in rows.values() for name in errors))
    body = [[label, *(errors.get(name) for name in columns)] for label, errors in rows.items()]
    return Table(["relative error", *columns], body)
