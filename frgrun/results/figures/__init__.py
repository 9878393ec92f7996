"""A run's figure and a sweep's, as PNG and PDF. Each kind of run has a module here."""

from collections.abc import Sequence
from pathlib import Path

from frgrun.results.figures import constant_fields, functional, sweep
from frgrun.results.figures.style import canvas
from frgrun.results.hdf5 import Record
from frgrun.results.tables import Metrics

_LAYOUTS = {
    "functional": functional.ensembles,
    "continuum": functional.continuum,
    "fields": functional.lattice_fields,
    "lattice": constant_fields.lattice,
    "bmw": constant_fields.lattice,
    "zero_dim": constant_fields.zero_dim,
}


def draw_run(record: Record, directory: Path) -> None:
    layout = _LAYOUTS[record.metrics["kind"]] if record.ok else functional.unfinished
    with canvas(directory / "figure") as figure:
        layout(figure, record.datasets)


def draw_sweep(jobs: Sequence[Metrics], directory: Path) -> None:
    with canvas(directory / "sweep") as figure:
        sweep.errors(figure, jobs)
