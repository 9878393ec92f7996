"""A sweep of fixed points as a table of exponents, with the best known values beside them."""

from itertools import zip_longest
from pathlib import Path

from frgrun.errors import FileError
from frgrun.results import report
from frgrun.results.digits import bracketed
from frgrun.results.metrics import EXPONENTS
from frgrun.results.tables import Metrics, Table

BEST_KNOWN: dict[float, tuple[float, ...]] = {
    0: (0.587597, 0.031043, 0.899),
    1: (0.629971, 0.036298, 0.82966),
    2: (0.67169, 0.0381, 0.789),
    3: (0.71164, 0.03784, 0.759),
    4: (0.74817, 0.03624, 0.755),
}
"""N -> (nu, eta, omega) of the O(N) model in three dimensions: from Clisby's self-avoiding walks
for N = 0, the conformal bootstrap for N = 1, and Hasenbusch's Monte Carlo for the others."""
_HOW_TO_READ = (
    "Without a bracket, the digits are the solver's and not the theory's: the approximation's own\n"
    "error is not estimated. A bracket is a quarter of the distance from LPA. That rule is known\n"
    "to fall short for omega where the two orders happen to agree."
)


def write(sweep: Path, out: Path) -> str:
    """Write the table to `out`, and return the text to print."""
    cells: dict[tuple[float, float], dict[str, Metrics]] = {}
    for folder, job in report.read_finished(sweep).items():
        if job["kind"] != "fixed_point":
            raise FileError(f"{folder}: exponents need a sweep of equation=fixed_point.")
        model = job["model"]["parameters"]
        by_method = cells.setdefault((model["dim"], model["n_components"]), {})
        if by_method.setdefault(job["method"], job) is not job:
            raise FileError(f"{sweep}: sweep only equation.n_components, dim and truncation.")
    methods = list(dict.fromkeys(method for jobs in cells.values() for method in jobs))
    rows = []
    for (dim, n), jobs in sorted(cells.items()):
        for name, best in zip_longest(EXPONENTS, BEST_KNOWN.get(n, ()) if dim == 3 else ()):
            found = [_cell(jobs[method], name) if method in jobs else "" for method in methods]
            known = [best and str(best), best and _within_bar(jobs, name, best)]
            rows.append([f"{dim:g}", f"{n:g}", name, *found, *known])
    table = Table(["d", "N", "exponent", *methods, "best known", "within the bar"], rows)
    return "\n".join([table.text(), _HOW_TO_READ, report.write_table(table, out / "exponents")])


def _cell(job: Metrics, name: str) -> str:
    value, bar = job["observables"][name], job.get("truncation", {}).get(name)
    return bracketed(value, bar * value) if bar else f"{value:.4f}"


def _within_bar(jobs: dict[str, Metrics], name: str, best: float) -> str:
    """ "yes" or "no": whether the first error bar among the `jobs` covers `best`; empty if none."""
    for job in jobs.values():
        if bar := job.get("truncation", {}).get(name):
            return "yes" if abs(best / job["observables"][name] - 1) <= bar else "no"
    return ""
