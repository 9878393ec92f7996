"""The summary that a run prints: its results, then their errors, then how it was solved.

No line is wider than `WIDTH`, so that the summary can be read in a terminal or a job's log.
"""

import math
from html import escape

from frgrun.results import error_table, heading, quoted
from frgrun.results.digits import Uncertain, are_shown_apart
from frgrun.results.quoted import Quoted, paragraphs
from frgrun.results.record import Record
from frgrun.results.tables import Metrics

_GIVEN_BY_STAGE = {
    "checks": "the solver's errors and the checks of the solution",
    "derivatives": "any derivatives and the results that follow from them",
    "references": "the errors against any references that are not listed",
    "truncation": "any estimate of the approximation's error",
}
"""What a run still lacks once its flow is solved, by the stage that adds it, in their order."""


def summary(record: Record) -> str:
    """The text to print for a run that `has_results`."""
    metrics = record.metrics
    remarks = paragraphs(
        metrics.get("note", ""),
        metrics.get("stationary_note", ""),
        metrics.get("thermodynamics_note", ""),
        metrics.get("truncation_note", ""),
        metrics.get("last_scale", {}).get("note", ""),
        metrics.get("remark", ""),
        error_table.residual(metrics),
    )
    parts = [_results_text(record), error_table.text(metrics), remarks, _how_solved(record)]
    return "\n\n".join(filter(None, parts))


def results_text(record: Record) -> str:
    """The model's name and the results, and the run's warnings or why it failed."""
    return "\n\n".join(filter(None, [_results_text(record), paragraphs(*_alerts(record))]))


def results_html(record: Record) -> str:
    """The same as `results_text`, with tables for a notebook."""
    parts = [f"<p><b>{escape(_first_line(record))}</b></p>"]
    parts += [each.html() for each in _findings(record)]
    parts += [f"<p>{escape(alert)}</p>" for alert in _alerts(record)]
    return "\n".join(["<div>", *filter(None, parts), "</div>"])


def _results_text(record: Record) -> str:
    parts = [paragraphs(_first_line(record)), *(each.text() for each in _findings(record))]
    return "\n\n".join(filter(None, parts))


def _first_line(record: Record) -> str:
    """A run that failed while it was set up knows no model."""
    return heading.first_line(record.metrics) if "model" in record.metrics else "A run"


def _findings(record: Record) -> list[Quoted]:
    if not record.has_results:
        return []
    notes = [_tuned(record.metrics), _missing(record)]
    return [quoted.results(record), quoted.derivatives(record), *(Quoted(note=n) for n in notes)]


def _alerts(record: Record) -> list[str]:
    warnings = [f"warning: {text}" for text in record.metrics.get("warnings", [])]
    return warnings if record.ok else [*warnings, f"failed: {record.metrics.get('message')}"]


def _missing(record: Record) -> str:
    """What the results of a run that ended after its flow go without."""
    if record.ok:
        return ""
    stages, stopped_in = list(_GIVEN_BY_STAGE), record.metrics.get("stopped_in")
    if stopped_in not in stages:  # Files of earlier releases do not say.
        return "The flow was solved, but the run ended early. Errors not listed are missing."
    unfinished = stages[stages.index(stopped_in) :]
    return (
        f"The flow was solved, but the run ended early, in the stage '{stopped_in}'. "
        f"Missing are: {'; '.join(_GIVEN_BY_STAGE[stage] for stage in unfinished)}."
    )


def _tuned(metrics: Metrics) -> str:
    if "tuned" not in metrics:
        return ""
    whole = metrics.get("tuned_error", {})
    alone = metrics.get("tuned_solver_error", whole)
    keys = {
        key: Uncertain(value, whole.get(key) or math.nan, alone.get(key) or math.nan, math.inf)
        for key, value in metrics["tuned"].items()
    }
    is_apart = are_shown_apart(keys.values(), "last_scale" in metrics)
    found = ", ".join(f"{k} = {v.apart() if is_apart else v.together()}" for k, v in keys.items())
    note = metrics.get("tuned_note", "")
    if is_apart:
        note += " The last scale's is in square ones."
    return f"Tuned in {len(metrics.get('trials', []))} trials: {found}\n{note.strip()}"


def _how_solved(record: Record) -> str:
    metrics, kappa, seconds = record.metrics, record.datasets["kappa"], record.metrics["seconds"]
    scheme = metrics.get("scheme", {})  # Files of earlier releases have none.
    groups = ("regulator", "kernel") if scheme.get("regulator", True) else ("kernel",)
    pieces = ", ".join(f"{g} {record.config[g]['_target_'].rpartition('.')[2]}" for g in groups)
    count, model = len(record.datasets["collocation/fields"]), heading.in_full(metrics)
    scale = scheme.get("scale", "kappa")
    return paragraphs(
        "" if model == heading.first_line(metrics) else f"Model: {model}",
        f"Method: {metrics['method']}; {pieces}, {count} collocation fields",
        f"Scheme: {scheme['name']} ({scheme['description']})" if scheme else "",
        _basis(metrics["basis"]) if "basis" in metrics else "",
        f"Scales: from {scale} = {kappa[0]:g} to {kappa[-1]:g}" if len(kappa) > 1 else "",
        f"Solved in {seconds['solve']:.1f} s, {seconds['total']:.1f} s in all.",
    )


def _basis(entry: Metrics) -> str:
    return f"Basis: {entry['sizes'][-1]} functions. Symmetries: {', '.join(entry['symmetries'])}."
