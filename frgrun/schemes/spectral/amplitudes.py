"""Universal amplitudes and the equation of state, from flows that leave the fixed point.

A flow starts at the fixed point plus a little of its relevant direction, and runs to kappa = 0 with
the `outer` scheme. The sign of that little decides whether it lies above or below the critical
point. With more nodes at the fixed point the flow gets more too, and a smaller start. So two grids
differ by the effect of each.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.equations.base.at_rest import Spectrum
from frgrun.errors import FlowError
from frgrun.loops.continuum import unit_ball
from frgrun.results.metrics import Datasets
from frgrun.schemes.outer.collocation import Layout, OuterCollocation
from frgrun.schemes.outer.driver import flown
from frgrun.schemes.outer.profile import Profile
from frgrun.schemes.spectral.collocation import Point
from frgrun.solvers import Lsoda

_FIRST_COUNT = 24
"""For so many nodes at the fixed point, the next three hold. Each goes as a power of that count."""
_NODES, _START, _TOLERANCE = (50, 1.75), (1e-2, -4.5), (2e-8, -7.0)
"""The start is a part of du/drho at the origin."""
_MARGINS = (0.35, 0.7, 0.9)
"""Of the inner edge, as parts of that value's distance from the pole. They are tried in turn."""
_WIDER = 1.4
"""The edge's effect is measured with this multiple of its margin."""
_LEAST_MASS, _LEAST_TOLERANCE = 1e-9, 1e-10
"""If nu is large, the start is raised, so that the flow ends with about this mass."""
_DECOUPLED = 2e-3
"""The flow below the critical point ends at this part of the mass above it."""
_SAMPLES, _LARGEST_X = 221, 10.0


class Departure:
    """The flows from one fixed point on one grid."""

    def __init__(self, point: Point, modes: Spectrum) -> None:
        self._point, self._modes, self._equation = point, modes, point.grid.equation
        dim, eta, self._nu = self._equation.dim, point.numbers[0], -1 / modes.values[0].real
        self._delta, self._beta = (dim + 2 - eta) / (dim - 2 + eta), self._nu * (dim - 2 + eta) / 2

    def results(self) -> Datasets:
        """The amplitudes and the curves. Those that need the ordered phase are NaN if the flow
        there cannot be followed."""
        above, (mass, z), dim = self._above, self._mass_and_z, self._equation.dim
        u2, u4, u6, u8 = np.array([1, 3, 15, 105]) * above.at(0.0)[:, 0, 0]
        unit = np.sqrt(u2 / u4)
        scaled = np.sinh(np.linspace(0, np.arcsinh(np.sqrt(self._point.extent) / unit), _SAMPLES))
        found = {
            "g4": u4 / z**2 / unit_ball(dim) / mass ** (4 - dim),
            "r6": u6 * u2 / u4**2,
            "r8": u8 * u2**2 / u4**3,
            "scaled_field": scaled,
            "scaled_source": above.potential(unit * scaled, 1) / unit / u2,
        }
        found |= self._of_both_phases() if self._equation.has_gap_below else {}
        return {name: np.asarray(value) for name, value in found.items()}

    def _of_both_phases(self) -> dict[str, Any]:
        above, x = self._above, np.linspace(-1, _LARGEST_X, _SAMPLES)
        if not self._below:
            return {"chi_ratio": np.nan, "R_chi": np.nan, "widom_x": x, "widom_f": np.nan * x}
        below, beta, delta, lowest = self._below[0], self._beta, self._delta, self._point.minimum
        chi_above, (m, chi_below) = 1 / above.at(0.0)[0, 0, 0], below.respond(0.0)
        # Far out both flows are critical, and the first order in the start cancels between them.
        far = np.sqrt([min(3 * lowest, lowest + self._point.extent)])
        critical = np.sqrt(above.potential(far, 1) * below.potential(far, 1))[0] / far[0] ** delta
        phi = m * np.abs(reached := x[np.abs(x) > (m / far[0]) ** (1 / beta)]) ** -beta
        source = np.where(reached > 0, above.potential(phi, 1), below.potential(phi, 1))
        return {
            "chi_ratio": chi_above / chi_below,
            "R_chi": chi_above * critical * m ** (delta - 1),
            "widom_x": x,
            "widom_f": np.interp(x, reached, source / critical / phi**delta),
        }

    def edge_errors(self) -> dict[str, float] | None:
        """The relative changes of the amplitudes, if the edge keeps further from the pole."""
        if not self._below:
            return {"chi_ratio": 0.0}
        own, margin = self._below
        try:
            other = self._flown(-1, min(_WIDER * margin, (1 + margin) / 2))
        except FlowError:
            return None
        m, chi = np.abs(np.divide(other.respond(0.0), own.respond(0.0)) - 1)
        return {"chi_ratio": float(chi), "R_chi": float((self._delta - 1) * m)}

    @cached_property
    def _above(self) -> Profile:
        return self._flown(side=1, margin=0.0)

    @property
    def _mass_and_z(self) -> tuple[float, float]:
        v, *others = self._above.at(0.0)[0, 0]
        z = others[0] if others else self._above.couplings[0]
        return np.sqrt(v / z), z

    @cached_property
    def _below(self) -> tuple[Profile, float] | None:
        """With its margin."""
        for margin in _MARGINS:
            with suppress(FlowError):
                return self._flown(-1, margin), margin
        return None

    def _flown(self, side: int, margin: float) -> Profile:
        """Above the critical point for the `side` 1, and below it for -1."""
        (grid, state), relevant, origin = self._point, self._modes.vectors[0].real, np.zeros(1)
        finer, at_rest = grid.series.count / _FIRST_COUNT, grid.at(state, origin)[0, 0]
        nodes, start, tolerance = (
            each * finer**power for each, power in (_NODES, _START, _TOLERANCE)
        )
        start *= max(1.0, _LEAST_MASS ** (1 / self._nu) / _START[0])
        state = state - side * start * at_rest * relevant / grid.at(relevant, origin)[0, 0]
        flow, z = self._equation.leaving(at_rest, round(3 + 2 * finer)), np.ones(1)
        margin *= 1 + at_rest / flow.gap(1.0, z)
        layout = Layout(grid.extent, round(nodes), margin, max(tolerance, _LEAST_TOLERANCE))
        system = OuterCollocation(flow, layout, 0.0, 1.0, lambda rho: grid.at(state, rho).T, z)
        last_scale = 0.0 if side > 0 else _DECOUPLED * self._mass_and_z[0]
        found = flown(self._equation, system, Lsoda(), np.array([1.0, last_scale]))
        if found.failure:
            raise FlowError(
                f"The flow away from the fixed point fails. {found.failure} Set "
                f"equation.amplitudes=false. {self._equation.breakdown()}"
            )
        return Profile(system, last_scale, found.states[-1])
