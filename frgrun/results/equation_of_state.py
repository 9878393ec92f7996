"""The equation of state of the quark-meson model, from a sweep with `equation.thermodynamics`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from frgrun.errors import FileError
from frgrun.results import report
from frgrun.results.phases import unit_of
from frgrun.results.sweep import differing_overrides, swept_values

_UNITS = {
    "thermal_pressure": "_GeV4",
    "energy_density": "_GeV4",
    "entropy_density": "_GeV3",
    "quark_density": "_GeV3",
    "chi2": "",
    "chi3": "",
    "chi4": "",
    "sound_speed_squared": "",
}
"""The results of a run, each with the end of its column's name."""
_NO_GEV = 100.0
"""No cutoff of this model is as high in GeV. A higher one looks like MeV."""
PARTS = ("", "_error", "_left_out")
"""The three columns of a quantity: its value; the solver's error; and how far the modes above the
cutoff and below the last scale would move it. Both are absolute."""

Columns = dict[str, np.ndarray]


def read(sweep: Path) -> tuple[Columns, list[dict[str, Any]]]:
    """The table, sorted by mu and then by T; and the jobs' metrics."""
    jobs = list(report.read_finished(sweep).values())
    others = {*swept_values(jobs), *differing_overrides(jobs)} - {
        "equation.temperature",
        "equation.mu",
    }
    if others or not all("thermal_pressure" in job.get("observables", {}) for job in jobs):
        raise FileError(
            f"{sweep}: an equation of state needs a sweep of equation=quark_meson with "
            "equation.thermodynamics=true, over equation.temperature and equation.mu alone."
        )
    if any(len(job["observables"]["source"]) > 1 for job in jobs):
        raise FileError(
            f"{sweep}: an equation of state is for one source, and these runs have several. "
            "observables.csv has them all. For this table, sweep with one of equation.sources."
        )
    if other := _other_unit(unit_of(jobs), jobs[0]):
        raise FileError(
            f"{sweep}: this table is in GeV, and {other}. observables.csv has "
            "the results in your own units. For this table, sweep in GeV, with units.kappa=GeV."
        )
    jobs.sort(key=lambda job: [job["model"]["parameters"][key] for key in ("mu", "temperature")])
    mu, temperature = (
        np.array([job["model"]["parameters"][key] for job in jobs], float)
        for key in ("mu", "temperature")
    )
    found = {name: np.transpose([_parts(job, name) for job in jobs]) for name in _UNITS}
    pressure, energy, chi2, chi4 = (
        found[name] for name in ("thermal_pressure", "energy_density", "chi2", "chi4")
    )
    fourth_power = np.where(temperature, temperature**4, np.nan)
    with np.errstate(all="ignore"):
        ratio = chi4[0] / chi2[0]
        of_ratio = (chi4[1:] + np.abs(ratio) * chi2[1:]) / np.abs(chi2[0])
    found |= {
        "pressure_over_T4": pressure / fourth_power,
        "trace_anomaly_over_T4": (energy + [[-3], [3], [3]] * pressure) / fourth_power,
        "chi4_over_chi2": np.vstack([ratio, of_ratio]),
    }
    columns = {"temperature_GeV": temperature, "mu_GeV": mu}
    for name, parts in found.items():
        columns |= {f"{name}{end}{_UNITS.get(name, '')}": x for end, x in zip(PARTS, parts)}
    return columns, jobs


def _other_unit(unit: str, job: Mapping[str, Any]) -> str:
    """Why the runs do not count as in GeV, the unit of the defaults; empty if they do."""
    if unit:
        return "" if unit == "GeV" else f"these runs are in {unit}"
    if (cutoff := job["model"]["parameters"]["cutoff"]) > _NO_GEV:
        return f"the cutoff {cutoff:g} looks like MeV"
    return ""


def _parts(job: Mapping[str, Any], name: str) -> np.ndarray:
    """NaN where the job gives no number."""
    value, error = np.array(
        [job[entry][name][0] for entry in ("observables", "uncertainties")], float
    )
    moves = sum(each.get(name, 0.0) for each in job["left_out"].values())
    return np.array([value, error, moves * abs(value)])
