"""The transitions in a sweep of the quark-meson model over temperature and chemical potential."""

from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path

import numpy as np
from scipy.interpolate import RectBivariateSpline

from frgrun.errors import FileError
from frgrun.results import hdf5, metrics, report
from frgrun.results.metrics import Datasets

_LEAST = 4
"""Values of each key, as a cubic spline needs them."""
_RAYS, _ALONG = 25, 1000
"""Points on the hot part of the crossover, and on the ray to each."""
_NARROW = 0.1
"""Where U'' dips below this part of its value at the first mu, no spline follows the sigma mass."""


@dataclass(frozen=True)
class Phases:
    """`found` holds the observables of each run, by temperature and then by mu."""

    temperature: np.ndarray
    mu: np.ndarray
    found: list[list[dict[str, np.ndarray]]]
    jobs: list[dict]

    def map(self, name: str) -> np.ndarray:
        """(temperature, mu), at the first source."""
        return np.array([[run[name][0] for run in row] for row in self.found])

    def lines(self) -> dict[str, np.ndarray]:
        """name -> (point, 2): mu and T, from cold to hot. The two meet at the critical point."""
        rows = (_crossing(self.mu, row) for row in self.found)
        cold = np.reshape([[*at, t] for at, t in zip(rows, self.temperature) if at], (-1, 3))
        curvature, cold = cold[:, 0], cold[:, 1:]
        hot, k = self._lightest(cold[:, 1].max(initial=0)), int(np.sum(curvature < 0))
        if not 0 < k < len(cold):
            return {"crossover": np.vstack([cold[k:], hot]), "first order": cold[:k]}
        end = cold[k - 1] + (cold[k] - cold[k - 1]) / (1 - curvature[k] / curvature[k - 1])
        return {
            "crossover": np.vstack([end, cold[k:], hot]),
            "first order": np.vstack([cold[:k], end]),
        }

    def _lightest(self, lowest: float) -> np.ndarray:
        """Where the sigma is lightest on rays from the origin, well above T = `lowest`."""
        mass = RectBivariateSpline(self.temperature, self.mu, self.map("mass_radial"))
        corner, points = np.array([self.mu[-1], self.temperature[-1]]), []
        for angle in np.linspace(0, np.pi / 2, _RAYS):
            direction = np.array([np.cos(angle), np.sin(angle)]).round(15)
            ray = np.linspace(0, 1, _ALONG)[:, None] * corner * direction / direction.max()
            ray = ray[np.all(ray >= [self.mu[0], self.temperature[0]], axis=1)]
            if len(ray) and 0 < (k := mass.ev(ray[:, 1], ray[:, 0]).argmin()) < len(ray) - 1:
                points.append(ray[k])
        above = lowest + corner[1] / _RAYS
        return np.reshape([point for point in points if point[1] > above], (-1, 2))


def _crossing(mu: np.ndarray, row: list[dict[str, np.ndarray]]) -> tuple[float, float] | None:
    """U'' and mu, where the minimum passes the potential's softest point. It jumps if U'' < 0."""
    usual = 1 / row[0]["susceptibility"][0]
    for (before, after), ends in zip(pairwise(map(_softest, row)), pairwise(mu)):
        if before and after and before[0] < 0 <= after[0]:
            excess, curvature = zip(before, after)
            if (least := float(np.interp(0, excess, curvature))) < _NARROW * usual:
                return least, float(np.interp(0, excess, ends))
    return None


def _softest(run: Datasets) -> tuple[float, float] | None:
    """U' less the source, and U'', at the minimum of U'' next to m; None if that is at phi = 0."""
    phi, curvature = run["phi"], np.gradient(run["slope"], run["phi"])
    k = int(np.abs(phi - abs(run["magnetization"][0])).argmin())
    while phi[k] > 0 and k < len(phi) - 1 and (step := curvature[k - 1 : k + 2].argmin() - 1):
        k += int(step)
    return (run["slope"][k] - abs(run["source"][0]), curvature[k]) if phi[k] > 0 else None


def read(sweep: Path) -> Phases:
    runs, jobs = {}, report.read_finished(sweep)
    for folder, job in jobs.items():
        model = job.get("model", {}).get("parameters", {})
        if "mass_fermion" in job.get("observables", {}):
            datasets = hdf5.read(folder).datasets
            runs[model["temperature"], model["mu"]] = metrics.group(datasets, "observables")
    temperature, mu = (sorted({key[k] for key in runs}) for k in (0, 1))
    whole = set(runs) == set(product(temperature, mu)) and len(runs) == len(jobs)
    if not whole or min(len(temperature), len(mu)) < _LEAST:
        raise FileError(
            f"{sweep}: a phase diagram needs a sweep of equation=quark_meson over "
            f"equation.temperature and equation.mu alone, with at least {_LEAST} values of each."
        )
    found = [[runs[row, column] for column in mu] for row in temperature]
    return Phases(np.array(temperature), np.array(mu), found, list(jobs.values()))
