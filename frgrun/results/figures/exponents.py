"""Critical exponents as they close in on the best known values, order by order."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from frgrun.results import exponents
from frgrun.results.declared import Declarations
from frgrun.results.exponents import EXPONENTS
from frgrun.results.figures.style import COLOURS, sheet

_SPREAD = 0.5
"""The models' points at one order stand side by side, over this part of the way to the next."""


def write(cells: exponents.Cells, out: Path) -> str:
    """Draw the models that have best known values into `out`, and return the text to print."""
    known = {at: jobs for at, jobs in cells.items() if at[0] == 3 and at[1] in exponents.BEST_KNOWN}
    if not known:
        return "There is no figure, since best values are known for d = 3 and N = 0 to 4 only."
    title = f"Critical exponents of O(N) in three dimensions. {exponents.regulators(known)}"
    with sheet(stem := out / "exponents", title) as page:
        panels = list(page.panels(2 * len(EXPONENTS)))
        declared = Declarations.from_metrics(
            next(job for jobs in known.values() for job in jobs.values())
        )
        for name, signed, sizes in zip(EXPONENTS, panels, panels[len(EXPONENTS) :]):
            symbol = declared[name].label or name
            _draw(known, name, signed, sizes)
            distance = f"{symbol} − best known"
            page.label(signed, f"{symbol} with its error bars", "truncation", distance)
            page.label(sizes, f"Distance of {symbol}", "truncation", f"|{distance}|", yscale="log")
    return f"Drawn in {stem}.png and .pdf"


def _draw(cells: exponents.Cells, name: str, signed: Axes, sizes: Axes) -> None:
    methods = exponents.methods(cells)
    for k, ((dim, n), jobs) in enumerate(cells.items()):
        orders = np.flatnonzero([method in jobs for method in methods])
        value, bar = np.transpose([exponents.with_bar(jobs[methods[i]], name) for i in orders])
        x, colour = orders + _SPREAD * ((k + 0.5) / len(cells) - 0.5), COLOURS[k]
        distance = value - exponents.best_known(dim, n)[name]
        signed.errorbar(x, distance, bar, fmt="o-", ms=3.5, lw=1, color=colour, label=f"N = {n:g}")
        sizes.plot(x, np.abs(distance), "o-", ms=3.5, lw=1, color=colour)
        sizes.plot(x, np.where(bar, bar, np.nan), "_", ms=9, color=colour)
    signed.axhline(0, color="grey", ls=":", label="best known")
    sizes.plot([], [], "k_", ms=9, label="size of the error bar")
    for axes in (signed, sizes):
        axes.set_xticks(range(len(methods)), methods)
