"""The figure of the fixed point of a user's flow."""

from typing import Any

import numpy as np

from frgrun.results import metrics
from frgrun.results.figures.base import Layout
from frgrun.results.figures.style import COLOURS

_FIELD = "field φ, in units of κ"
_DASHES = ("-", "--", "-.", ":")
_BEYOND_WELLS, _LEAST_SHOWN = 1.35, 0.5
"""Fields are shown to this multiple of the outermost extremum of U, or to this part of the
interval if it has none but 0."""
_MOST_FUNCTIONS = 22
"""Panels are named by letters."""


class OwnFixedPoint(Layout):
    """The potential, each further function, and the first eigenfunctions."""

    kinds = ("own_fixed_point",)

    def draw(self) -> None:
        found, functions = (metrics.group(self.datasets, k) for k in ("observables", "functions"))
        phi, potential = found["phi"], found["potential"]
        turns = phi[1:-1][np.diff(np.sign(np.diff(potential))) != 0]
        has_wells = len(turns) and not self.metrics["gaussian"]
        shown = phi <= (_BEYOND_WELLS * turns[-1] if has_wells else _LEAST_SHOWN * phi[-1])
        names = [name for name in functions if name != "phi"][:_MOST_FUNCTIONS]
        panels = self.sheet.panels(2 + len(names))
        own: Any = {"color": COLOURS[0]}

        (axes := next(panels)).plot(phi[shown], potential[shown] - potential[0], **own)
        count = int(found["relevant_directions"])
        title = f"Potential; {count} relevant direction{'s' * (count != 1)}"
        flat: Any = {"ylim": (-1, 1)} if self.metrics["gaussian"] else {}
        self.label(axes, title, _FIELD, "U − U(0)", **flat)
        for name in names:
            (axes := next(panels)).plot(phi[shown], functions[name][0, 0, shown], **own)
            self.label(axes, f"The function {name}", _FIELD, name)

        axes, values = next(panels), found["eigenvalues"] + 1j * found["eigenvalues_imaginary"]
        for value, mode, dashes in zip(values, found["eigenfunctions"], _DASHES):
            change = mode[0, shown] - mode[0, 0]
            label = f"eigenvalue {value.real:.4g}" + f"{value.imag:+.2g}i" * bool(value.imag)
            size = max(np.abs(change).max(), 1e-6)  # A mode may leave U as it is.
            axes.plot(phi[shown], change / size, dashes, color=COLOURS[2], label=label)
        self.label(axes, "Eigenfunctions", _FIELD, "change of U − U(0), scaled")
