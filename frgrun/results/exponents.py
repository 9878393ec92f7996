"""A sweep of fixed points as tables of exponents and amplitudes, beside the best known values."""

from itertools import zip_longest
from pathlib import Path

from frgrun.errors import FileError
from frgrun.results import hdf5, report
from frgrun.results.digits import bracketed
from frgrun.results.tables import Metrics, Table

EXPONENTS = ("nu", "eta", "omega")
"""Those that the table compares, in the order of the best known values."""
BEST_KNOWN: dict[float, tuple[float, ...]] = {
    0: (0.587597, 0.031043, 0.899),
    1: (0.62997097, 0.036297612, 0.82968),
    2: (0.67169, 0.0381, 0.789),
    3: (0.71164, 0.03784, 0.759),
    4: (0.74817, 0.03624, 0.755),
}
"""N -> (nu, eta, omega) of the O(N) model in three dimensions. docs/critical.md has the sources."""
AMPLITUDES = ("g4", "r6", "r8", "chi_ratio", "R_chi")
BEST_AMPLITUDES: dict[float, tuple[float, ...]] = {
    1: (23.56, 2.056, 2.3, 4.713, 1.660),
    2: (21.14, 1.950, 1.44),
    3: (19.13, 1.86, 0.6),
    4: (17.30, 1.81, 0.456),
}
"""The same for the amplitudes, as far as they are known."""
_IN_TWO_DIMENSIONS = (1.0, 0.25, 2.0, 14.697, 3.678, 26.04, 37.69, 6.778)
"""Of the Ising model: the exponents, and then the amplitudes."""
_HOW_TO_READ = (
    "Without a bracket, the digits are the solver's and not the theory's: the approximation's own\n"
    "error is not estimated. A bracket is a quarter of the distance from the order before, and at\n"
    "least a quarter of that order's bracket. The last column judges each bracket in its row."
)
Cells = dict[tuple[float, float], dict[str, Metrics]]
"""(d, N) -> truncation -> its job."""


def read(sweep: Path) -> Cells:
    cells: Cells = {}
    for folder, job in report.read_finished(sweep).items():
        regulator = hdf5.read(folder, "kappa").config["regulator"]
        job["regulator"] = regulator["_target_"].rpartition(".")[2]
        if job["kind"] != "fixed_point":
            raise FileError(f"{folder}: exponents need a sweep of equation=fixed_point.")
        model = job["model"]["parameters"]
        by_method = cells.setdefault((model["dim"], model["n_components"]), {})
        if by_method.setdefault(job["method"], job) is not job:
            raise FileError(f"{sweep}: sweep only equation.n_components, dim and truncation.")
    return dict(sorted(cells.items()))


def methods(cells: Cells) -> list[str]:
    """From the lowest order: LPA, LPA', DE2, DE4."""
    names = {method for jobs in cells.values() for method in jobs}
    return sorted(names, key=lambda name: (name.startswith("DE"), name))


def regulators(cells: Cells) -> str:
    """A sentence that names them."""
    used = {(job["method"], job["regulator"]) for jobs in cells.values() for job in jobs.values()}
    if len(names := {name for _, name in used}) == 1:
        return f"The regulator is {names.pop()}."
    listed = ", ".join(f"{method} {name}" for method, name in sorted(used))
    return (
        f"The regulators differ: {listed}.\nTo compare orders, name one, as regulator=exponential."
    )


def best_known(dim: float, n_components: float) -> dict[str, float | None]:
    known = BEST_KNOWN.get(n_components, ()) + BEST_AMPLITUDES.get(n_components, ())
    known = _IN_TWO_DIMENSIONS if dim == 2 else known * (dim == 3)
    return dict(zip_longest(EXPONENTS + AMPLITUDES, known))


def with_bar(job: Metrics, name: str) -> tuple[float, float]:
    """An exponent and its truncation's error, which is 0 if it is not estimated."""
    value = job["observables"][name]
    return value, abs(value) * (job.get("truncation", {}).get(name) or 0.0)


def write(cells: Cells, out: Path) -> str:
    """Write the tables to `out`, and return the text to print."""
    tables = {"exponents": _table(cells, EXPONENTS, "exponent")}
    if (of_amplitudes := _table(cells, AMPLITUDES, "amplitude")).rows:
        tables["amplitudes"] = of_amplitudes
    texts = "\n\n".join(table.text() for table in tables.values())
    written = [report.write_table(table, out / name) for name, table in tables.items()]
    return "\n".join([texts, _HOW_TO_READ, regulators(cells), *written])


def _table(cells: Cells, names: tuple[str, ...], kind: str) -> Table:
    rows = []
    for (dim, n), jobs in cells.items():
        for name in names:
            having = [each for each in methods(cells) if _has(jobs.get(each), name)]
            found, best = {k: with_bar(jobs[k], name) for k in having}, best_known(dim, n)[name]
            shown = [_cell(*found[each]) if each in found else "" for each in methods(cells)]
            known = [str(best), _verdicts(found, best)] if best else [None, None]
            rows += [[f"{dim:g}", f"{n:g}", name, *shown, *known]] * bool(found)
    return Table(["d", "N", kind, *methods(cells), "best known", "within the bar"], rows)


def _has(job: Metrics | None, name: str) -> bool:
    return bool(job and job["observables"].get(name) is not None)


def _cell(value: float, bar: float) -> str:
    return bracketed(value, bar) if bar else f"{value:.4f}"


def _verdicts(found: dict[str, tuple[float, float]], best: float) -> str:
    """ "yes" or "no" for each error bar: whether it covers the `best` value."""
    return ", ".join("yes" if abs(x - best) <= bar else "no" for x, bar in found.values() if bar)
