"""The equation of state as a table, from a sweep over T and mu with thermodynamics."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from frgrun.errors import FileError
from frgrun.results import report
from frgrun.results.declared import KAPPA, Curve, Declarations, Observable, Quantity
from frgrun.results.observables import columns_in
from frgrun.results.phases import unit_of
from frgrun.results.sweep import differing_overrides, swept_values

PARTS = ("", "_error", "_left_out")
"""The three columns of a quantity: its value; the solver's error; and how far the modes above the
cutoff and below the last scale would move it, or NaN if that is unknown. Both are absolute."""
_FIRST = ("thermal_pressure", "energy_density", "entropy_density")
_LAST = ("chi2", "chi3", "chi4", "sound_speed_squared")
_NO_GEV = 100.0
"""Up to this cutoff, a run with the results of `_OF_OLDER_FILES` that names no unit is in GeV."""
_OF_OLDER_FILES = {
    "keys": ["equation.temperature", "equation.mu"],
    "density": "quark_density",
}
"""The entry `thermodynamics` of `metrics.json`, for the files that lack it."""
_DIMENSIONS = dict(zip(_FIRST, (4, 4, 3))) | {"quark_density": 3, "magnetization": 1}
"""In such files."""


@dataclass(frozen=True)
class EquationOfState:
    """The `jobs` are sorted by mu and then by T. `found` holds (part, job) for each quantity, with
    the `PARTS`. `unit` is that of T and mu, and may be empty."""

    jobs: list[dict[str, Any]]
    temperature: np.ndarray
    mu: np.ndarray | None
    unit: str
    found: dict[str, np.ndarray]
    declared: Declarations

    @property
    def order_parameters(self) -> list[str]:
        """The magnetization's columns, and the mean fields."""
        return [name for name in self.found if name in self.declared.curves]

    def columns(self) -> dict[str, np.ndarray]:
        """A name ends in its unit, as in thermal_pressure_GeV4."""
        state = {"temperature": self.temperature} | ({} if self.mu is None else {"mu": self.mu})
        columns = {name + self._ending(1): values for name, values in state.items()}
        for name, parts in self.found.items():
            ending = self._ending(self.declared[name].dimension)
            columns |= {f"{name}{part}{ending}": values for part, values in zip(PARTS, parts)}
        return columns

    def _ending(self, dimension: float | None) -> str:
        if not (self.unit and dimension):
            return ""
        return f"_{self.unit}" + (f"{dimension:g}" if dimension != 1 else "")


def read(sweep: Path) -> EquationOfState:
    jobs = list(report.read_finished(sweep).values())
    if not all("thermal_pressure" in job.get("observables", {}) for job in jobs):
        raise FileError(
            f"{sweep}: an equation of state needs a sweep with thermodynamics.temperature, or with "
            "equation.thermodynamics=true."
        )
    entry = _entry(jobs[0])
    if others := {*swept_values(jobs), *differing_overrides(jobs)} - {*entry["keys"]}:
        raise FileError(
            f"{sweep}: an equation of state needs a sweep over {' and '.join(entry['keys'])} "
            f"alone, and this one also varies {', '.join(sorted(others))}."
        )
    if any(len(job["observables"]["source"]) > 1 for job in jobs):
        raise FileError(
            f"{sweep}: an equation of state is for one source, and these runs have several. "
            "observables.csv has them all. For this table, sweep with one of equation.sources."
        )
    jobs.sort(key=lambda job: [_entry(job)[key] for key in ("mu", "temperature")])
    mu, temperature = (
        np.array([_entry(job)[k] for job in jobs], float) for k in ("mu", "temperature")
    )
    declared = _declared(jobs, entry)
    found = {each.name: np.transpose([_parts(job, each.name) for job in jobs]) for each in declared}
    thermal = {name: found.pop(name) for name in declared.results}
    found = thermal | _ratios(thermal, temperature, declared[_FIRST[0]].dimension) | found
    has_mu = len(entry["keys"]) > 1
    return EquationOfState(jobs, temperature, mu if has_mu else None, _unit(jobs), found, declared)


def _entry(job: Mapping[str, Any]) -> Mapping[str, Any]:
    return dict(job.get("thermodynamics") or _OF_OLDER_FILES | job["model"]["parameters"])


def _unit(jobs: list[dict[str, Any]]) -> str:
    may_be_gev = _entry(jobs[0])["density"] == _OF_OLDER_FILES["density"]
    is_in_gev = may_be_gev and jobs[0]["model"]["parameters"]["cutoff"] <= _NO_GEV
    return unit_of(jobs, KAPPA) or ("GeV" if is_in_gev else "")


def _declared(jobs: list[dict[str, Any]], entry: Mapping[str, Any]) -> Declarations:
    """The thermodynamic results; and as curves, the order parameters."""
    own, listed = Declarations.from_metrics(job := jobs[0]), jobs[0]["observables"]

    def as_kind(kind: type[Quantity], name: str, column: str) -> Quantity:
        dimension = own[name].dimension if "thermodynamics" in job else _DIMENSIONS.get(name)
        label = f"{own[name].label or name} {column[len(name) + 1 :]}".strip()
        return kind(column, label=label, unit=own[name].unit, dimension=dimension)

    thermal = (name for name in (*_FIRST, entry["density"], *_LAST) if name in listed)
    orders = [
        "magnetization",
        *dict.fromkeys(n for each in jobs for n in each.get("stationary_results", ())),
    ]
    return Declarations(
        *(as_kind(Observable, name, name) for name in thermal),
        *(
            as_kind(Curve, name, each)
            for name in orders
            for each in own.columns(name, listed[name])
        ),
    )


def _ratios(
    found: Mapping[str, np.ndarray], temperature: np.ndarray, dimension: float | None
) -> dict[str, np.ndarray]:
    """Those with T^4 only if the pressure may have that `dimension`."""
    ratios, (pressure, energy) = {}, (found[name] for name in _FIRST[:2])
    if dimension in (4, None):
        fourth_power = np.where(temperature, temperature**4, np.nan)
        ratios["pressure_over_T4"] = pressure / fourth_power
        ratios["trace_anomaly_over_T4"] = (energy + [[-3], [3], [3]] * pressure) / fourth_power
    if "chi2" in found:
        chi2, chi4 = found["chi2"], found["chi4"]
        with np.errstate(all="ignore"):
            ratio = chi4[0] / chi2[0]
            of_ratio = (chi4[1:] + np.abs(ratio) * chi2[1:]) / np.abs(chi2[0])
        ratios["chi4_over_chi2"] = np.vstack([ratio, of_ratio])
    return ratios


def _parts(job: Mapping[str, Any], column: str) -> np.ndarray:
    """NaN where the job gives no number."""
    entries = (columns_in(job, key).get(column, [None]) for key in ("observables", "uncertainties"))
    value, error = np.array([each[0] for each in entries], float)
    moves = sum(each.get(column, 0.0) for each in job["left_out"].values())
    is_estimated = job["left_out"] and column in (*_FIRST, _entry(job)["density"], *_LAST)
    return np.array([value, error, moves * abs(value) if is_estimated else np.nan])
