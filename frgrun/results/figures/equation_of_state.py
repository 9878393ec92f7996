"""The equation of state of the quark-meson model, against the temperature."""

from pathlib import Path

import numpy as np

from frgrun.results import equation_of_state
from frgrun.results.figures import sweep
from frgrun.results.figures.style import COLOURS, sheet
from frgrun.results.folder import write_whole
from frgrun.results.tables import Table

_PANELS = {
    "pressure_over_T4": ("Pressure", "p / T⁴", 25 * np.pi**2 / 90),
    "trace_anomaly_over_T4": ("Trace anomaly", "(ε − 3p) / T⁴", 0.0),
    "sound_speed_squared": ("Speed of sound", "speed squared, in units of c²", 1 / 3),
    "chi4_over_chi2": ("Kurtosis of the baryon number", "χ₄ / χ₂", 2 / (3 * np.pi**2)),
}
"""A column of the table -> a title, the axis's label, and its value for massless particles."""


def write(directory: Path, out: Path) -> str:
    """Draw a sweep into `out`, with its table as CSV, and return the text to print."""
    columns, jobs = equation_of_state.read(directory)
    out.mkdir(parents=True, exist_ok=True)
    table = Table.of_columns({name: column.tolist() for name, column in columns.items()})
    write_whole((stem := out / "equation_of_state").with_suffix(".csv"), table.csv().encode())
    with sheet(stem, sweep.title(jobs)) as page:
        for axes, (name, (title, label, free)) in zip(page.panels(4), _PANELS.items()):
            for k, mu in enumerate(np.unique(columns["mu_GeV"])):
                rows, colour = columns["mu_GeV"] == mu, COLOURS[k % len(COLOURS)]
                x = 1000 * columns["temperature_GeV"][rows]
                y, error, left_out = (columns[name + end][rows] for end in equation_of_state.PARTS)
                axes.errorbar(
                    x, y, error, fmt="o-", ms=3, color=colour, label=f"μ = {1000 * mu:g} MeV"
                )
                band = None if k else "left out by the cutoff and the last scale"
                axes.fill_between(
                    x, y - left_out, y + left_out, color=colour, alpha=0.2, lw=0, label=band
                )
            axes.axhline(free, color="grey", ls=":", label="massless quarks and mesons at μ = 0")
            page.label(axes, title, "T [MeV]", label)
    return f"Written to {stem}.png, .pdf and .csv"
