"""The phase diagram of the quark-meson model."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from frgrun.results import phases
from frgrun.results.declared import KAPPA
from frgrun.results.figures import sweep
from frgrun.results.figures.style import COLOURS, Sheet, sheet
from frgrun.results.folder import write_whole
from frgrun.results.tables import Table

_MEV_PER_GEV = 1000
_LINES: dict[str, dict[str, Any]] = {
    "crossover": {"linestyle": "--", "color": COLOURS[6]},
    "first order": {"marker": "o", "ms": 4, "markevery": [-1], "lw": 2.5, "color": COLOURS[1]},
}
_CLOSE_UP_MARGIN = 2.0
"""The close-up goes past the first-order line by this multiple of its extent."""


def write(directory: Path, out: Path) -> str:
    """Draw a sweep's diagram into `out`, with its lines as CSV, and return the text to print."""
    found = phases.read(directory)
    jump = (lines := found.lines())["first order"]
    out.mkdir(parents=True, exist_ok=True)
    with sheet(stem := out / "phase_diagram", sweep.title(found.jobs)) as page:
        panels = page.panels(3 if len(jump) > 1 else 2)
        _map(page, next(panels), found, "magnetization", "Pion decay constant", lines)
        if len(jump) > 1:
            _map(page, next(panels), found, "magnetization", "Close-up", lines, jump)
        _map(page, next(panels), found, "mass_radial", "Sigma mass", lines)
        if not found.shows_order:
            page.note(
                "With mean fields, the line is where the sigma is lightest, whatever the order. "
                "frgrun tune --until endpoint finds where that changes."
            )
    rows = [[name, *point] for name, line in lines.items() for point in line.tolist()]
    write_whole(stem.with_suffix(".csv"), Table(["line", "mu", "temperature"], rows).csv().encode())
    return f"Written to {stem}.png, .pdf and .csv"


def _map(
    page: Sheet,
    axes: Axes,
    found: phases.Phases,
    name: str,
    title: str,
    lines: dict[str, np.ndarray],
    around: np.ndarray | None = None,
) -> None:
    """Contours of the observable `name` over mu and T, with the transition `lines` on top. Given
    the points `around`, (point, 2), only their neighbourhood is shown."""
    (factor, unit), (own_factor, own_unit) = _as_shown(found, KAPPA), _as_shown(found, name)
    grid, values = (factor * found.mu, factor * found.temperature), own_factor * found.map(name)
    low, high = (np.array([axis[end] for axis in grid]) for end in (0, -1))
    if around is not None:
        room = _CLOSE_UP_MARGIN * factor * np.ptp(around, axis=0)
        low = np.maximum(low, factor * around.min(axis=0) - room)
        high = np.minimum(high, factor * around.max(axis=0) + room)
    # A cell that reaches into the view has a say in the colours.
    kept = [
        slice(max(axis.searchsorted(a, "right") - 1, 0), axis.searchsorted(b) + 1)
        for axis, a, b in zip(grid, low, high)
    ]
    shown = grid[0][kept[0]], grid[1][kept[1]], values[kept[1], kept[0]]
    page.colour_bar(axes, axes.contourf(*shown, levels=16, cmap="Blues", alpha=0.85))
    for label, line in lines.items():
        if len(line):
            axes.plot(*(factor * line.T), label=label, **_LINES[label])
    limits = {"xlim": (low[0], high[0]), "ylim": (low[1], high[1])}
    page.label(axes, title + own_unit, f"quark chemical potential μ{unit}", f"T{unit}", **limits)


def _as_shown(found: phases.Phases, name: str) -> tuple[float, str]:
    """The factor on an energy, and the end of its label. GeV is shown as MeV, and any other unit
    as it is."""
    if (unit := phases.unit_of(found.jobs, name)) == "GeV":
        return _MEV_PER_GEV, " [MeV]"
    return 1, f" [{unit}]" if unit else ""
