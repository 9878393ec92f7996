"""Tables: a run's errors, and a sweep's jobs, as text, Markdown, CSV and LaTeX."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Metrics = Mapping[str, Any]

_TRUNCATIONS = {"lattice": "LPA", "bmw": "BMW"}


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


def _cell(value: Any) -> str:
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


def run_table(metrics: Metrics) -> Table:
    """One row per reference, then the run's estimate of its own error."""
    estimate = dict(metrics["estimate"])
    rows = {f"against {name}": errors for name, errors in metrics["references"].items()}
    if metrics["lpa_error"]:
        rows["(lpa against exact)"] = metrics["lpa_error"]
    hidden = ("residual", "smallest_eigenvalue")
    rows["own estimate"] = {k: v for k, v in estimate.items() if k not in hidden}
    if "truncation" in metrics:
        rows["truncation"] = metrics["truncation"]
    columns = list(dict.fromkeys(name for errors in rows.values() for name in errors))
    body = [[label, *(errors.get(name) for name in columns)] for label, errors in rows.items()]
    return Table(["relative error", *columns], body)


def summary(metrics: Metrics) -> str:
    lines = [run_table(metrics).text()]
    if name := _TRUNCATIONS.get(metrics["kind"]):
        note = metrics.get("truncation_note", f"The error of {name} itself is not estimated.")
        lines.append(f"The own estimate is the solver's error. {note}")
    estimate, seconds = metrics["estimate"], metrics["seconds"]
    health = f"Largest residual {_cell(estimate['residual'])}"
    if (smallest := estimate["smallest_eigenvalue"]) not in (None, float("inf")):
        health += f"; smallest eigenvalue of Gamma^(2) + R {_cell(smallest)}"
    times = f"Solved in {seconds['solve']:.1f} s, {seconds['total']:.1f} s in all."
    return "\n".join([*lines, f"{health}.", times])


def swept_values(jobs: Sequence[Metrics]) -> dict[str, list[str | None]]:
    """key -> its value in each job, for the keys that differ between jobs."""
    given = [dict(o.lstrip("+").partition("=")[::2] for o in job["overrides"]) for job in jobs]
    columns = {key: [job.get(key) for job in given] for job in given for key in job}
    return {key: values for key, values in columns.items() if len(set(values)) > 1}


def error_columns(jobs: Sequence[Metrics]) -> dict[str, list[float | None]]:
    """name -> that error in each job: against each reference, then by the run's own estimate."""
    flat = [
        {
            f"{ref}.{k}": v
            for ref, errors in job.get("references", {}).items()
            for k, v in errors.items()
        }
        | {
            f"estimate.{k}": v
            for k, v in job.get("estimate", {}).items()
            if k != "smallest_eigenvalue"
        }
        | {f"truncation.{k}": v for k, v in job.get("truncation", {}).items()}
        for job in jobs
    ]
    return {name: [job.get(name) for job in flat] for job in flat for name in job}


def sweep_table(jobs: Mapping[str, Metrics]) -> Table:
    listed = list(jobs.values())
    columns: dict[str, list[Any]] = {
        "job": list(jobs),
        **swept_values(listed),
        "status": [job["status"] for job in listed],
        **error_columns(listed),
        "warnings": [len(job.get("warnings", [])) for job in listed],
        "seconds.solve": [job.get("seconds", {}).get("solve") for job in listed],
        "seconds.total": [job.get("seconds", {}).get("total") for job in listed],
    }
    return Table(list(columns), list(zip(*columns.values())))
