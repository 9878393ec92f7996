"""A run's figure and a sweep's, as values and as files. Each kind of run has a `Layout` here."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from frgrun.discovery import subclasses
from frgrun.results import heading
from frgrun.results.figures import sweep
from frgrun.results.figures.base import Layout
from frgrun.results.figures.declared_results import AnyResults, draw_on_further_axes
from frgrun.results.figures.functional import Flows
from frgrun.results.figures.style import blank_sheet, save
from frgrun.results.record import Record
from frgrun.results.tables import Metrics


def figure_of_run(record: Record) -> Figure:
    """A run's figure. One whose flow failed shows how far that came."""
    with blank_sheet(heading.title(record.metrics)) as page:
        layout = _layout_for(record)(page, record)
        layout.draw()
        draw_on_further_axes(layout)
    return page.figure


def figure_of_sweep(jobs: Sequence[Metrics], arrays_of: sweep.ArraysOf | None = None) -> Figure:
    """A sweep's figure, from the metrics of its jobs."""
    with blank_sheet(sweep.title(jobs)) as page:
        if arrays_of:
            sweep.draw_maps(page, jobs, arrays_of)
        sweep.draw(page, jobs)
    return page.figure


def _layout_for(record: Record) -> type[Layout]:
    """A layout for a kind of equation may draw the run's checks, and so needs them."""
    is_checked = record.ok or (record.has_results and record.metrics["estimate"])
    kind = record.metrics["kind"] if is_checked else None
    serving = (layout for layout in subclasses(Layout, __name__) if kind in layout.kinds)
    return next(serving, AnyResults if record.observed.results else Flows)


def draw_run(record: Record, directory: Path) -> None:
    """Write `figure.png` and `figure.pdf`."""
    save(figure_of_run(record), directory / "figure")


def draw_sweep(
    jobs: Sequence[Metrics], directory: Path, arrays_of: sweep.ArraysOf | None = None
) -> None:
    """Write `sweep.png` and `sweep.pdf`."""
    save(figure_of_sweep(jobs, arrays_of), directory / "sweep")
