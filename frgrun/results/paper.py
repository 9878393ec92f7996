"""A sweep over sampler.n as one of the paper's tables, with the paper's figures beside ours."""

from pathlib import Path

from frgrun.errors import FileError
from frgrun.results import hdf5, report
from frgrun.results.tables import Table

PUBLISHED = {
    "PolchinskiGaussian": {
        50: (1.91e-8, 5.10e-8),
        100: (2.51e-9, 3.99e-9),
        200: (1.28e-9, 1.46e-9),
        500: (8.29e-10, 7.48e-10),
        1000: (8.29e-10, 6.59e-10),
    },
    "WetterichGaussian": {
        100: (1.31e-9, 1.27e-6),
        200: (1.54e-10, 4.62e-8),
        500: (5.40e-11, 3.07e-9),
        1000: (1.48e-11, 8.62e-10),
    },
}
"""N -> the errors on the collocation and test sets, from Tables 1 and 2 of arXiv:2512.20956."""


def write(sweep: Path, out: Path | None = None) -> str:
    """Write the table beside the sweep's folder, or in `out`, and return the text to print."""
    rows = []
    for folder, metrics in report.read_finished(sweep).items():
        config, ours = hdf5.read(folder).config, metrics.get("error")
        published = PUBLISHED.get(config["equation"]["_target_"].rpartition(".")[2])
        if not (ours and published):
            raise FileError(
                f"{folder}: the paper has tables for equation=polchinski_gaussian and "
                "wetterich_gaussian, against the reference exact. Sweep one over sampler.n."
            )
        collocation, test = published.get(n := config["sampler"]["n"], (None, None))
        rows.append([n, ours["collocation"], collocation, ours["test"], test])
    table = Table(["N", "collocation", "collocation (paper)", "test", "test (paper)"], rows)
    stem = out / sweep.resolve().name if out else sweep.resolve()
    return f"{table.text()}\n{report.write_table(table, stem)}"
