"""An equation of state against the temperature, with a curve for each chemical potential."""

from pathlib import Path

import numpy as np

from frgrun.results import equation_of_state
from frgrun.results.equation_of_state import EquationOfState
from frgrun.results.figures import sweep
from frgrun.results.figures.style import COLOURS, sheet
from frgrun.results.folder import write_whole
from frgrun.results.tables import Table

_OVER_T4 = {
    "pressure_over_T4": ("Pressure", "p / T⁴"),
    "trace_anomaly_over_T4": ("Trace anomaly", "(ε − 3p) / T⁴"),
}
_FURTHER = {
    "sound_speed_squared": ("Speed of sound", "speed squared"),
    "chi4_over_chi2": ("Kurtosis", "χ₄ / χ₂"),
}
"""A quantity of the table -> a title, and the axis's label."""
_MEV_PER_GEV = 1000


def write(directory: Path, out: Path) -> str:
    """Draw a sweep into `out`, with its table as CSV, and return the text to print."""
    state = equation_of_state.read(directory)
    out.mkdir(parents=True, exist_ok=True)
    table = Table.of_columns({name: column.tolist() for name, column in state.columns().items()})
    write_whole((stem := out / "equation_of_state").with_suffix(".csv"), table.csv().encode())
    factor, unit = (_MEV_PER_GEV, "MeV") if state.unit == "GeV" else (1, state.unit)
    mus, panels = 0 * state.temperature if state.mu is None else state.mu, _panels(state)
    limits = state.jobs[0].get("thermodynamics", {}).get("massless", {})
    with sheet(stem, sweep.title(state.jobs)) as page:
        for axes, (name, (title, label)) in zip(page.panels(len(panels)), panels.items()):
            for k, mu in enumerate(np.unique(mus)):
                rows, colour = mus == mu, COLOURS[k % len(COLOURS)]
                x, (y, error, left_out) = (
                    factor * state.temperature[rows],
                    state.found[name][:, rows],
                )
                legend = None if state.mu is None else f"μ = {factor * mu:g} {unit}".strip()
                axes.errorbar(x, y, error, fmt="o-", ms=3, color=colour, label=legend)
                if np.any(left_out > 0):
                    band = "left out by the cutoff and the last scale" if k == 0 else None
                    low, high = y - left_out, y + left_out
                    axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0, label=band)
            if name in limits:
                axes.axhline(
                    limits[name], color="grey", ls=":", label="massless particles at μ = 0"
                )
            page.label(axes, title, f"T [{unit}]" if unit else "T", label)
    return f"Written to {stem}.png, .pdf and .csv"


def _panels(state: EquationOfState) -> dict[str, tuple[str, str]]:
    def plain(*names: str) -> dict[str, tuple[str, str]]:
        shown = (state.declared[name] for name in names)
        return {
            q.name: (q.label[0].upper() + q.label[1:] if q.label != q.name else q.name, q.caption)
            for q in shown
        }

    has_four = state.declared["thermal_pressure"].dimension == 4
    found = plain(*state.order_parameters)
    found |= _OVER_T4 if has_four else plain("thermal_pressure", "energy_density")
    return found | {name: words for name, words in _FURTHER.items() if name in state.found}
