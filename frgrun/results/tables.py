"""Tables as plain text, Markdown, CSV and LaTeX, and the table of a run's errors.

Cells can hold a user's text, such as a swept formula. So each format escapes what it would
otherwise interpret.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from frgrun.results.digits import NO_BAR, Uncertain, bracketed
from frgrun.results.metrics import EXACT
from frgrun.results.terminal import WIDTH

Metrics = Mapping[str, Any]
"""The content of a run's `metrics.json`."""

OWN_ESTIMATE = "own estimate"
"""The label of the solver's estimate of its numerical error, in a run's table files."""
SOLVER_ESTIMATE = "solver's estimate"
"""The label of the same estimate in print and in figures."""

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan)", re.IGNORECASE)
_MARKUP = re.compile(r"[\\|*<>`~$&]|(?<=\])[(\[]|(?<![^\W_])_|_(?![^\W_])")
"""What Markdown would interpret. An underscore inside a word, as in mass_radial, is plain."""
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "_&%#${}"}
    | {
        "^": r"\^{}",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
    }
)


@dataclass(frozen=True)
class Table:
    """Cells are numbers, text or None. The first `label_columns` say which row is which."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    label_columns: int = 1

    @classmethod
    def of_columns(cls, columns: Mapping[str, Iterable[Any]], label_columns: int = 1) -> "Table":
        """The table with these columns, by heading."""
        return cls(list(columns), list(zip(*columns.values())), label_columns)

    def text(self) -> str:
        """Aligned columns. A table wider than `WIDTH` is split into blocks, one below the other.

        Each block repeats the label columns, or only the first if they would fill half a line.
        """
        cells = self._padded(_cell)

        def line(row: list[str], columns: Iterable[int]) -> str:
            return "  ".join(row[k] for k in columns)

        labels = [*range(self.label_columns)]
        if len(line(cells[0], labels)) > WIDTH / 2:
            labels = [0]
        blocks = [labels.copy()]
        for k in range(len(labels), len(self.header)):
            if blocks[-1] != labels and len(line(cells[0], [*blocks[-1], k])) > WIDTH:
                blocks.append(labels.copy())
            blocks[-1].append(k)
        return "\n\n".join("\n".join(line(row, b).rstrip() for row in cells) for b in blocks)

    def markdown(self) -> str:
        header, *rows = self._padded(_markdown)
        lines = [header, ["-" * max(len(cell), 1) for cell in header], *rows]
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def csv(self) -> str:
        return "".join(map(_csv_line, [self.header, *self.rows]))

    def latex(self) -> str:
        header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in [self.header, *self.rows])
        begin = rf"\begin{{tabular}}{{{'l' * len(self.header)}}}"
        return "\n".join(
            [begin, r"\hline", header, r"\hline", *rows, r"\hline", "\\end{tabular}\n"]
        )

    def _padded(self, written: Callable[[Any], str]) -> list[list[str]]:
        cells = [[written(value) for value in row] for row in [self.header, *self.rows]]
        widths = [max(map(len, column)) for column in zip(*cells)]
        return [[cell.ljust(width) for cell, width in zip(row, widths)] for row in cells]


def as_columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Rows turned into columns by name, with None where a row lacks the name."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def evenly_spread(count: int, most: int) -> list[int]:
    """The positions of at most `most` of `count` rows, from the first to the last."""
    return [int(k) for k in np.unique(np.linspace(0, count - 1, most).round())]


class Precise(float):
    """A result in a table. CSV gets all its digits; the other formats get those that its absolute
    `uncertainty` leaves known."""

    uncertainty: float | None = None
    size = 1.0
    """Beside which it may be negligible."""
    parts: Uncertain | None = None
    """If the solver's digits are to be shown, and the rest of the uncertainty beside them."""


def _cell(value: Any) -> str:
    if isinstance(value, Precise):
        if value.parts:
            return value.parts.apart()
        error = value.uncertainty
        return f"{value:.6g}" if error is None else bracketed(value, error, value.size)
    if isinstance(value, float):
        return f"{value:.2f}" if 0.1 <= abs(value) < 1000 else f"{value:.2e}"
    return "" if value is None else str(value)


def _csv_line(row: Sequence[Any]) -> str:
    # The writer quotes the characters of its own line ending, so that must hold both kinds.
    csv.writer(stream := io.StringIO(), lineterminator="\r\n").writerow(map(_no_formula, row))
    return stream.getvalue().removesuffix("\r\n") + "\n"


def _no_formula(value: Any) -> Any:
    """A spreadsheet would compute text like -phi^2. An apostrophe before it marks it as text."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value.strip()):
        return value
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def _markdown(value: Any) -> str:
    return "<br>".join(_MARKUP.sub(r"\\\g<0>", _cell(value)).splitlines())


def _latex(value: Any) -> str:
    if isinstance(value, float):
        number = re.sub(r"e([-+]?\d+)", lambda m: rf" \times 10^{{{int(m[1])}}}", _cell(value))
        number = number.replace("+-", r"\pm").replace("inf", r"\infty")
        number = number.replace(" [", r"\;[").replace(NO_BAR, rf"\mbox{{{NO_BAR}}}")
        return f"${number if value or isinstance(value, Precise) else 0}$"
    text = " ".join(_cell(value).splitlines()).translate(_LATEX)
    # Braces keep -- from becoming a dash, and [ or * from being read as part of the \\ before it.
    return re.sub(r"(?<=-)(?=-)|^(?=\s*[\[*])", "{}", text)


def error_rows(metrics: Metrics) -> dict[str, dict[str, float]]:
    """label -> result -> relative error. The labels are each reference, the exact one first, and
    then the run's own estimates."""
    references = sorted(metrics["references"], key=lambda name: (name not in EXACT, name))
    rows = {f"against {name}": metrics["references"][name] for name in references}
    if metrics["lpa_error"]:
        rows["(lpa against exact)"] = metrics["lpa_error"]
    hidden = ("residual", "smallest_eigenvalue")
    rows[OWN_ESTIMATE] = {k: v for k, v in metrics["estimate"].items() if k not in hidden}
    if "truncation" in metrics:
        rows["truncation"] = truncation_errors(metrics)
    results = list(metrics.get("observables", {}))

    def place(name: str) -> int:
        return results.index(name) if name in results else len(results)

    return {label: {k: row[k] for k in sorted(row, key=place)} for label, row in rows.items()}


def truncation_errors(metrics: Metrics) -> dict[str, float]:
    """The entry `truncation`, without the results for which no rule estimates it.

    A file has null for those, as for results without a bar. But only these lack an uncertainty.
    """

    def is_estimated(name: str, error: float | None) -> bool:
        if error is not None:
            return not math.isnan(error)
        return not np.isfinite(np.array(metrics.get("uncertainties", {}).get(name), float)).all()

    return {k: v for k, v in metrics.get("truncation", {}).items() if is_estimated(k, v)}


def run_table(metrics: Metrics) -> Table:
    """The errors of one run, as `frgrun report` writes them to table.md, .csv and .tex."""
    rows = [{"relative error": label, **errors} for label, errors in error_rows(metrics).items()]
    return Table.of_columns(as_columns(rows))
