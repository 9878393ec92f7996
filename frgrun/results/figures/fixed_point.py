"""The figure of a fixed point."""

import re
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from frgrun.results import metrics
from frgrun.results.digits import bracketed
from frgrun.results.figures.base import Layout
from frgrun.results.figures.style import COLOURS

_RHO = "ρ = φ² / 2, in units of κ"
_RHO_RANGE = 2.0
"""The functions are shown up to this multiple of rho at the potential's minimum."""
_OF_STATE = {
    "scaled_source": ("Above Tc", "g4", "log"),
    "widom_f": ("Widom's form", "chi_ratio", "linear"),
}
"""The curves of the equation of state, each with a title, an amplitude to quote, and a scale."""
_MODES = 4
"""The number of eigenfunctions shown."""


class FixedPoint(Layout):
    """The fixed point's functions and eigenfunctions, and any equation of state. If the regulator
    was optimised, also the results against its strength."""

    kinds = ("fixed_point",)

    def draw(self) -> None:
        self._found = found = metrics.group(self.datasets, "observables")
        rho = found["phi"] ** 2 / 2
        self._shown = rho <= _RHO_RANGE * rho[found["potential"].argmin()]
        self._rho = rho[self._shown]
        scanned = [
            name for name in self.declared.results if np.any(found.get(f"{name}_by_strength", 0))
        ]
        fourth_order = [name for name in found if re.fullmatch(r"w(\d+|[a-z])", name)]
        states = [name for name in _OF_STATE if np.isfinite(found.get(name, np.nan)).any()]
        panels = self.sheet.panels(3 + bool(fourth_order) + len(states) + len(scanned))
        self._functions(panels)
        if fourth_order:
            self._fourth_order(
                next(panels), sorted(fourth_order, key=lambda name: (len(name), name))
            )
        self._eigenfunctions(next(panels))
        for name in states:
            self._equation_of_state(next(panels), name)
        for name in scanned:
            self._by_strength(next(panels), name)

    def _functions(self, panels: Iterator[Axes]) -> None:
        found, shown = self._found, self._shown
        own: Any = self.style("own") | {"marker": "none"}
        (axes := next(panels)).plot(found["phi"][shown], found["potential"][shown], **own)
        self.label(axes, f"Potential; {self._quoted('nu')}", "field φ, in units of κ", "u − u(0)")
        if "z" not in found:
            (axes := next(panels)).plot(self._rho, found["du_drho"][shown], **own)
            self.label(axes, f"Its slope; {self._quoted('eta')}", _RHO, "du/dρ")
            return
        axes, z = next(panels), found["z"][shown]
        radial = z + self._rho * found["y"][shown] if "y" in found else z
        axes.plot(self._rho, radial, color=COLOURS[4], label="along the field")
        if "y" in found:
            axes.plot(self._rho, z, "--", color=COLOURS[4], label="across it")
        self.label(
            axes,
            f"Gradient term; {self._quoted('eta')}",
            _RHO,
            "z + ρ y, and z" if "y" in found else "z",
        )

    def _fourth_order(self, axes: Axes, names: list[str]) -> None:
        """They differ in size by decades, so the legend gives each one's."""
        lines = {}
        for name, (dashes, colour) in zip(names, product(("-", "--"), COLOURS[:5])):
            size = np.abs(values := self._found[name][self._shown]).max()
            lines[f"{name} / {size:.0e}"] = axes.plot(self._rho, values / size, dashes, c=colour)[0]
        axes.legend(lines.values(), lines, fontsize=6, loc="center right", handlelength=1.8)
        limits = 0, 1.5 * self._rho[-1]
        self.label(axes, "Terms with four derivatives", _RHO, "each over its size", xlim=limits)

    def _eigenfunctions(self, axes: Axes) -> None:
        found = self._found
        values = (found["eigenvalues"] + 1j * found["eigenvalues_imaginary"])[:_MODES]
        modes = zip(values, found["eigenfunctions"], ("-", "--", "-.", ":"))
        for value, function, dashes in modes:
            slope = function[0, self._shown]
            label = f"eigenvalue {value.real:.4g}" + f"{value.imag:+.2g}i" * bool(value.imag)
            style: Any = {"color": COLOURS[2], "label": label}
            axes.plot(self._rho, slope / np.abs(slope).max(), dashes, **style)
        self.label(axes, f"Eigenfunctions; {self._quoted('omega')}", _RHO, "change of du/dρ")

    def _equation_of_state(self, axes: Axes, name: str) -> None:
        (axis,), (title, amplitude, scale) = self.declared.axes_of(name), _OF_STATE[name]
        own: Any = self.style("own") | {"marker": "none"}
        shown = slice(int(scale == "log"), None)
        axes.plot(self._found[axis][shown], self._found[name][shown], **own)
        labels = self.words(axis), self.words(name)
        self.label(axes, f"{title}; {self._quoted(amplitude)}", *labels, xscale=scale, yscale=scale)

    def _by_strength(self, axes: Axes, name: str) -> None:
        found, symbol = self._found, self.words(name)
        (axis,) = self.declared.axes_of(f"{name}_by_strength")
        axes.plot(found[axis], found[f"{name}_by_strength"], **self.style("own"))
        strength = found.get(f"{name}_at_strength", found["nu_at_strength"])
        axes.plot(strength, found[name], "*", color=COLOURS[1], markersize=11, label="as quoted")
        self.label(axes, f"{symbol} by strength", "regulator.strength", symbol, xscale="log")

    def _quoted(self, name: str) -> str:
        """A result for a title, with its error if that is worth showing."""
        value, solvers = float(self._found[name]), self.metrics["estimate"].get(name) or 0.0
        bar = (self.metrics.get("truncation", {}).get(name) or 0.0) + solvers * (solvers > 1e-6)
        return (
            f"{self.words(name)} = {bracketed(value, bar * abs(value)) if bar else f'{value:.6g}'}"
        )
