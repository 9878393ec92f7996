"""The phase boundary of the quark-meson model, from a sweep over temperature T and chemical
potential mu.

No run of the sweep lies exactly on the boundary, so the boundary is located between them:

    - At low T the magnetization m jumps or drops too fast for the grid to follow. The potential
      U(phi) still changes smoothly. So the line is put where the minimum of U - c phi, with c the
      source, passes the softest point of U: the field at which U'' is least. If U'' < 0 there, m
      jumps over that point, and the transition is of first order.
    - At high T the crossover is broad. It is put where a spline of the sigma mass is least.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import scipy

from frgrun.errors import FileError
from frgrun.results import hdf5, metrics, report
from frgrun.results.declared import KAPPA, Declarations
from frgrun.results.metrics import Datasets
from frgrun.results.tables import Metrics

_MIN_VALUES = 4
"""The fewest values of T, and of mu, from which a cubic spline can be made."""
_RAYS = 25
"""The number of rays from T = mu = 0 on which the hot part of the crossover is sought."""
_POINTS_PER_RAY = 1000
_NARROW = 0.1
"""A transition counts as narrow, too narrow for the spline, if U'' there dips below this fraction
of its value at the first mu."""
_CUTOFFS_IN_GEV = 0.3, 3.0
"""Files of earlier releases name no units. With a cutoff in this range they are in GeV."""


@dataclass(frozen=True)
class Phases:
    """A sweep on a grid. `found[i][j]` are the observables at `temperature[i]` and `mu[j]`."""

    temperature: np.ndarray
    mu: np.ndarray
    found: list[list[dict[str, np.ndarray]]]
    jobs: list[dict]

    def map(self, name: str) -> np.ndarray:
        """(temperature, mu): the observable `name`, at the first source."""
        return np.array([[run[name][0] for run in row] for row in self.found])

    @property
    def shows_order(self) -> bool:
        """Whether the stored U tells a first order from a crossover. At fixed mean fields it does
        not."""
        return not any("stationary" in job for job in self.jobs)

    def lines(self) -> dict[str, np.ndarray]:
        """The crossover and the first-order line by name, each (point, 2): mu and T, cold to hot.

        The two lines meet at the critical end point, where the least U'' changes sign.
        """
        rows = [_narrow_transition(self.mu, row) for row in self.found if self.shows_order]
        cold = np.reshape([[*at, t] for at, t in zip(rows, self.temperature) if at], (-1, 3))
        curvature, cold = cold[:, 0], cold[:, 1:]
        hot, k = self._hot_crossover(cold[:, 1].max(initial=0)), int(np.sum(curvature < 0))
        if not 0 < k < len(cold):
            return {"crossover": np.vstack([cold[k:], hot]), "first order": cold[:k]}
        end = cold[k - 1] + (cold[k] - cold[k - 1]) / (1 - curvature[k] / curvature[k - 1])
        return {
            "crossover": np.vstack([end, cold[k:], hot]),
            "first order": np.vstack([cold[:k], end]),
        }

    def _hot_crossover(self, lowest: float) -> np.ndarray:
        """(point, 2): mu and T where the sigma is lightest on each ray, well above T = `lowest`."""
        masses = self.map("mass_radial")
        mass = scipy.interpolate.RectBivariateSpline(self.temperature, self.mu, masses)
        corner, points = np.array([self.mu[-1], self.temperature[-1]]), []
        for angle in np.linspace(0, np.pi / 2, _RAYS):
            direction = np.array([np.cos(angle), np.sin(angle)]).round(15)
            ray = np.linspace(0, 1, _POINTS_PER_RAY)[:, None] * corner * direction / direction.max()
            ray = ray[np.all(ray >= [self.mu[0], self.temperature[0]], axis=1)]
            if len(ray) and 0 < (k := mass.ev(ray[:, 1], ray[:, 0]).argmin()) < len(ray) - 1:
                points.append(ray[k])
        above = lowest + corner[1] / _RAYS
        return np.reshape([point for point in points if point[1] > above], (-1, 2))


def _narrow_transition(mu: np.ndarray, row: Sequence[Datasets]) -> tuple[float, float] | None:
    """U'' and mu where the minimum passes the softest point, in a `row` of runs at one temperature.
    None if it does not pass, or if the transition is broad."""
    usual = 1 / row[0]["susceptibility"][0]
    for (before, after), ends in zip(pairwise(map(_softest_point, row)), pairwise(mu)):
        if before and after and before[0] < 0 <= after[0]:
            excess, curvature = zip(before, after)
            if (least := float(np.interp(0, excess, curvature))) < _NARROW * usual:
                return least, float(np.interp(0, excess, ends))
    return None


def _softest_point(run: Datasets) -> tuple[float, float] | None:
    """U' - c and U'' at the minimum of U'' next to m; None if that minimum is at phi = 0."""
    phi, curvature = run["phi"], np.gradient(run["slope"], run["phi"])
    k = int(np.abs(phi - abs(run["magnetization"][0])).argmin())
    while phi[k] > 0 and k < len(phi) - 1 and (step := curvature[k - 1 : k + 2].argmin() - 1):
        k += int(step)
    return (run["slope"][k] - abs(run["source"][0]), curvature[k]) if phi[k] > 0 else None


def unit_of(jobs: Sequence[Metrics], name: str = KAPPA) -> str:
    """The unit of an energy in these runs of the quark-meson model; empty if they name none.
    T and mu have that of kappa."""
    units = {_unit_in(job, name) for job in jobs}
    if len(units) > 1:
        listed = " and ".join(sorted(unit or "none" for unit in units))
        raise FileError(
            f"These runs differ in the unit of {name}: {listed}. Report on those of one unit."
        )
    return units.pop()


def _unit_in(job: Metrics, name: str) -> str:
    if KAPPA in (declared := Declarations.from_metrics(job)):
        return declared[name].unit
    low, high = _CUTOFFS_IN_GEV
    return "GeV" if low <= job["model"]["parameters"].get("cutoff", 0) <= high else ""


def read(sweep: Path) -> Phases:
    """The sweep in that folder, which must be a full grid of temperature and mu."""
    runs, jobs = {}, report.read_finished(sweep)
    for folder, job in jobs.items():
        model = job.get("model", {}).get("parameters", {})
        if "mass_fermion" in job.get("observables", {}):
            datasets = hdf5.read(folder, "observables/").datasets
            runs[model["temperature"], model["mu"]] = metrics.group(datasets, "observables")
    temperature, mu = (sorted({key[k] for key in runs}) for k in (0, 1))
    whole = set(runs) == set(product(temperature, mu)) and len(runs) == len(jobs)
    if not whole or min(len(temperature), len(mu)) < _MIN_VALUES:
        raise FileError(
            f"{sweep}: a phase diagram needs a sweep of equation=quark_meson over "
            f"equation.temperature and equation.mu alone, with at least {_MIN_VALUES} values of "
            "each."
        )
    found = [[runs[row, column] for column in mu] for row in temperature]
    return Phases(np.array(temperature), np.array(mu), found, list(jobs.values()))
