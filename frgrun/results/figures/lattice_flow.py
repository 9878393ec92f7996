"""The figure of a user's functional PDE on a lattice."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from frgrun.results.declared import KAPPA
from frgrun.results.figures.base import Layout
from frgrun.results.figures.style import COLOURS

_FAMILIES = {
    "uniform": ("Uniform fields", "change of F per site"),
    "alternating": ("Fields of alternating sign", "change of F per site"),
    "single_site": ("One site alone", "change of F"),
}
_CURVES = 5


class LatticeFlow(Layout):
    """F along three families of fields as the flow goes on, and its rate."""

    kinds = ("lattice_flow",)

    def draw(self) -> None:
        shown, centre = self._telling_scales(), float(self.datasets["families/centre"])
        colours = colormaps["viridis"](np.linspace(0.85, 0.0, len(shown)))
        x = f"amplitude, added to φ = {centre:.2g}" if centre else "amplitude of φ"
        for name, (title, y) in _FAMILIES.items():
            axes, curves = self.sheet.panel(), self.datasets[f"families/{name}"]
            for k, colour in zip(shown, colours):
                label = self.point(KAPPA, self.datasets[KAPPA][k])
                axes.plot(self.datasets["families/amplitude"], curves[k], color=colour, label=label)
            self.label(axes, title, x, y)
        self._growth(self.sheet.panel())

    def _telling_scales(self) -> np.ndarray:
        """The first, the last, and some between that divide the curves' change evenly."""
        curves = np.hstack([self.datasets[f"families/{name}"] for name in _FAMILIES])
        steps = np.linalg.norm(np.diff(np.nan_to_num(curves), axis=0), axis=1)
        change = np.append(0.0, np.cumsum(steps))
        wanted = np.linspace(0.0, change[-1], _CURVES)[1:-1, None]
        return np.unique([0, *np.abs(change - wanted).argmin(axis=1), len(change) - 1])

    def _growth(self, axes: Axes) -> None:
        scales = self.datasets[KAPPA]
        mean, spread = (self.datasets[f"growth/{name}"] for name in ("mean", "spread"))
        axes.plot(scales, mean, color=COLOURS[1], label="on the median field")
        band = mean - spread, mean + spread
        axes.fill_between(
            scales, *band, color=COLOURS[1], alpha=0.2, lw=0, label="one site's spread"
        )
        if "growth_rate" in self.observed:
            value = float(self.observed["growth_rate"])
            axes.plot(scales[-1], value, "ko", markersize=4, label=f"growth_rate = {value:.4g}")
        self.label(axes, "Growth rate", self.caption(KAPPA), "rate of F per site")
        self.sheet.own_legend(axes)
