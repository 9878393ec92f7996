"""Collect a sweep over sampler.n into the paper's table, with the paper's figures beside ours."""

import sys
from pathlib import Path

from frgrun.results import hdf5, report
from frgrun.results.tables import Table

TABLES = {
    "polchinski_gaussian": {
        50: (1.91e-8, 5.10e-8),
        100: (2.51e-9, 3.99e-9),
        200: (1.28e-9, 1.46e-9),
        500: (8.29e-10, 7.48e-10),
        1000: (8.29e-10, 6.59e-10),
    },
    "wetterich_gaussian": {
        100: (1.31e-9, 1.27e-6),
        200: (1.54e-10, 4.62e-8),
        500: (5.40e-11, 3.07e-9),
        1000: (1.48e-11, 8.62e-10),
    },
}
"""N -> the errors on the collocation and test sets, from Tables 1 and 2 of arXiv:2512.20956."""


def collect(sweep):
    rows = []
    for folder, metrics in report.read_sweep(sweep).items():
        n = hdf5.read(folder).config["sampler"]["n"]
        equation = dict(word.split("=") for word in metrics["overrides"])["equation"]
        collocation, test = TABLES[equation][n]
        rows.append(
            [n, metrics["error"]["collocation"], collocation, metrics["error"]["test"], test]
        )
    return Table(["N", "collocation", "collocation (paper)", "test", "test (paper)"], rows)


if __name__ == "__main__":
    stem = Path(sys.argv[1])
    report.write_table(table := collect(stem), stem)
    print(f"\n{table.text()}\nWritten to {stem}.md, .csv and .tex")
