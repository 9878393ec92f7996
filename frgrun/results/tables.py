"""Tables as text, Markdown, CSV and LaTeX; and that of a run's errors."""

import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from frgrun.results.digits import bracketed
from frgrun.results.metrics import EXACT

Metrics = Mapping[str, Any]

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
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def text(self) -> str:
        return "\n".join("  ".join(row).rstrip() for row in self._padded(_cell))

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


class Precise(float):
    """A result. CSV has all its digits, and text those that its `uncertainty` leaves known."""

    uncertainty: float | None = None


def _cell(value: Any) -> str:
    if isinstance(value, Precise):
        return f"{value:.6g}" if value.uncertainty is None else bracketed(value, value.uncertainty)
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
        return f"${number if value or isinstance(value, Precise) else 0}$"
    text = " ".join(_cell(value).splitlines()).translate(_LATEX)
    # Braces keep -- from becoming a dash, and [ or * from being read as part of the \\ before it.
    return re.sub(r"(?<=-)(?=-)|^(?=\s*[\[*])", "{}", text)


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
