"""A run's figure and a sweep's, as PNG and PDF. Each kind of run has a `Layout` here."""

from collections.abc import Sequence
from pathlib import Path

from frgrun.discovery import subclasses
from frgrun.results import summary
from frgrun.results.figures import sweep
from frgrun.results.figures.base import Layout
from frgrun.results.figures.functional import Flows
from frgrun.results.figures.style import sheet
from frgrun.results.hdf5 import Record
from frgrun.results.tables import Metrics


def draw_run(record: Record, directory: Path) -> None:
    """A failed run, and one that no layout serves, shows how far its flow came."""
    kind = record.metrics["kind"] if record.ok else None
    serving = (layout for layout in subclasses(Layout, __name__) if kind in layout.kinds)
    with sheet(directory / "figure", summary.model(record.metrics)) as page:
        next(serving, Flows)(page, record).draw()


def draw_sweep(jobs: Sequence[Metrics], directory: Path) -> None:
    with sheet(directory / "sweep", sweep.title(jobs)) as page:
        sweep.draw(page, jobs)
