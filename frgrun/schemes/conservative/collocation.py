"""The flow of U' as a conservation law, by finite differences with Rusanov's flux.

`coordinates` defines the coordinate x, the unknown y, and the flux f in dy/dkappa = -df/dx. The
flux is evaluated midway between the nodes, and the GP's stencil differentiates it at the nodes. So
y is conserved, and a shock (a jump in y) moves at the right speed even if it is far thinner than a
cell.

A shock would leave ripples, that is, oscillations from node to node. An artificial viscosity damps
them, as in Rusanov's (local Lax-Friedrichs) flux:

    numerical flux = f +/- |df/dy| (odd + (1 - smoothness) rise)

Here |df/dy| is the local wave speed, and the sign is such that the term damps in the direction of
the flow. `rise` is the change of y across the cell. `odd` and `even` are high differences of y,
which are tiny where y is resolved (see `Stencils.midway`). From them comes `smoothness`, a flux
limiter: it falls from 1 to 0 at a shock, and so lowers the scheme to first order there.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from frgrun.equations.base import PotentialEquation
from frgrun.equations.base.faults import fault_at
from frgrun.equations.base.moments import Moment, PotentialMoment
from frgrun.loops.local import Local
from frgrun.numerics.complex_step import STEP, derivative
from frgrun.numerics.jacobians import BandPacking
from frgrun.numerics.nearby import largest_nearby
from frgrun.schemes.conservative.coordinates import Coordinates, correlated
from frgrun.schemes.conservative.unknowns import Unknowns
from frgrun.solvers.collocation import Collocation

_REAL_STEP = 1e-8
"""The relative step of the finite differences that differentiate the wave speed. A complex step
cannot, since the speed itself comes from one."""
_ROUGH = 1e-2
"""Where the high differences of y reach this part of the grid's length, the smoothness is 1/2. At a
tenth of it, shocks spread too far on coarse grids; with no limiter they stall the integrator."""
_SHOCK_BELOW = 0.98
"""A midpoint with a lower smoothness counts as part of a shock."""
_SMOOTH = 1e-2
"""U'' means something where the ripples are below this part of the rise across a cell."""
_AT_THE_POLE = 0.05
"""In a flat part U'' is close to -gap. It may stray beyond by this part of the gap before the pole
counts as crossed."""
_JUST_AHEAD = 1e-7
"""As a part of kappa."""
_TERMS = 20
"""This many terms of a loop cost about as much as the rest of the rate."""
_SHOCK_SLACK = 1000.0
"""The factor on the integrator's tolerance where a shock passes. Errors that are made there run
into the shock and vanish."""
_LOCKSTEP_SLACK = 5.0
"""It holds in the source only. In the field, a looser integrator leaves noise in the results."""
_LAST_INTERVAL = 0.03
"""The factor on that tolerance once only the constant mode of a finite lattice is regulated. The
flow no longer smooths the integrator's errors then, and they would be noise in chi."""


class Given(NamedTuple):
    """What the flux needs of a state, beside y and its slope. For several flows, each number is an
    array (flow, 1)."""

    gap: Any
    gap_rate: Any
    """Its derivative by kappa; None if that waits for the couplings' rates."""
    others: dict[str, Any] | None = None
    """As in `Local`."""
    integral: np.ndarray | None = None
    """Of y, if the rates read U itself."""


class SlopeCollocation(Collocation):
    """The ODEs for y at the nodes, and for its integral up to the end of the last cell. That fixes
    the constant of U. The rates and the Jacobian take any leading axis of flows."""

    bandwidth: int
    starts_stiff = True
    stops_at_pole = False
    """In the field, a flat part can slip past the pole, and the flow goes on with a wrong U."""

    def __init__(
        self,
        equation: PotentialEquation,
        coordinates: Coordinates,
        start: np.ndarray,
        tolerance_floor: float,
        shock_range: np.ndarray,
    ) -> None:
        """Shocks are expected between the two values of x in `shock_range`."""
        self._equation, self._coordinates = equation, coordinates
        self._start, self._tolerance_floor = start, tolerance_floor
        self._stencils = coordinates.stencils.midway
        self._value, self._slope = self._stencils[:2]
        functions, self._ghosts = equation.contents.functions, len(self._value) - 1
        self.unknowns = Unknowns(coordinates, equation.contents)
        self.bandwidth = len(self._value) * (1 + len(functions)) - 1
        around = coordinates.padded(coordinates.nodes, self._ghosts)
        self._x, self._dx = np.correlate(around, self._value), np.correlate(around, self._slope)
        self.effort = 1 + (equation.loop_traits.n_momenta - 1) / _TERMS
        self.lockstep_slack = _LOCKSTEP_SLACK if coordinates.in_source else 1.0
        self._first = int(coordinates.even)
        self._viscosity_sign = 1.0 if equation.downward else -1.0
        # The weights that give the flux through the last cell's end, from those at midpoints.
        self._end_weights = -np.cumsum(self._slope)[:-1]
        extent = np.ptp(coordinates.nodes)
        self._rough = (_ROUGH * extent) ** 2
        self._shock_range = shock_range
        self._last_given = np.nan, Given(0.0, 0.0)
        self.knee = coordinates.mean_curvature * coordinates.widths.min() / extent
        if not (equation.is_vetted or equation.is_typed):  # Its steps are bounded in ln kappa.
            self.knee = min(self.knee, equation.sample_scales()[-1])

    @cached_property
    def size(self) -> np.ndarray:  # type: ignore[override]
        nodes, (low, high) = self._coordinates.nodes[self._first :], self._shock_range
        extent = np.ptp(self._coordinates.nodes)
        usual = np.abs(nodes) if self._coordinates.even else extent
        sizes, in_shock = np.full(self.unknowns.count, extent**2), (low <= nodes) & (nodes <= high)
        sizes[self.unknowns.y] = np.where(in_shock, _SHOCK_SLACK * extent, usual)
        return sizes

    def initial(self) -> np.ndarray:
        return self._start

    def joined(self, flows: Sequence[Any]) -> Self:
        found = copy.copy(self)
        found._equation = self._equation.stacked([each._equation for each in flows])
        found._last_given = np.nan, Given(0.0, 0.0)
        return found

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        y, rise, odd, even = self._midway(state)
        given = self._given(kappa, state)
        constant, flux, _ = self._flux(kappa, given, self._x, y + STEP, rise / self._dx)
        return self._conserving(constant, flux, rise, odd, even)

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """The flux through the end counts as constant, since nothing depends on its integral."""
        by_part, width = self._flux_derivatives(kappa, state), len(self._slope)
        by_part = by_part.reshape(-1, 4 * len(self._x))
        around = np.lib.stride_tricks.sliding_window_view(by_part, 4 * width, axis=1)[:, ::4]
        rows = around.copy() @ self._two_stencils / -self._coordinates.widths[:, None]
        entries, factors, pack = self._band
        return pack(factors * rows.reshape(len(rows), -1)[:, entries])

    def tolerance_floor(self, kappa: float) -> float:
        kinks = self._equation.kinks()
        is_last = self._equation.volume < np.inf and kinks.any() and kappa < kinks[kinks > 0].min()
        return self._tolerance_floor * (_LAST_INTERVAL if is_last else 1.0)

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """U'' + gap at the midpoints. It is infinite in a shock and its ripples, which have no U'',
        and if the rate has no pole."""
        coordinates, gap = self._coordinates, self._gap(kappa, state)
        if not self._equation.has_pole:
            return np.full(len(self._x), np.inf)
        _, rise, odd, even = self._midway(state)
        mean_curvature, e = coordinates.mean_curvature, coordinates.mixing(gap)[0]
        mass = mean_curvature + gap
        # Across a cell: the rise of phi, and that of (U' + gap phi) / mass.
        of_field = self._dx + e * rise
        of_source = self._dx - (not coordinates.in_source) * mean_curvature / mass * rise
        roughness = largest_nearby(np.abs(odd) + np.abs(even))
        ripples = roughness * mean_curvature / mass
        smooth = ripples < _SMOOTH * np.minimum(np.abs(of_field), np.abs(of_source))
        found = mass * of_source / of_field
        return np.where(smooth & ((found > 0) | (found < -_AT_THE_POLE * gap)), found, np.inf)

    def residual(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """(2, node): the interpolated numerical flux less the equation's flux, at the nodes, where
        the equation is not imposed; and the equation's flux. The first is set to 0 in a shock,
        where only conservation holds. The nodes at the outer edge are left out."""
        (y, rise, odd, even), inner = self._midway(state), slice(1, -self._ghosts)

        def with_nodes(each: Any) -> Any:
            return (
                np.append(each, np.correlate(each, self._value)[inner]) if np.ndim(each) else each
            )

        (x, y, dy), given = (
            map(with_nodes, (self._x, y, rise / self._dx)),
            self._given(kappa, state),
        )
        others = given.others and {name: with_nodes(each) for name, each in given.others.items()}
        given = given._replace(others=others, integral=with_nodes(given.integral))
        # In one call, since the rate may leave out a constant that differs from call to call.
        midway, flux = np.split(self._flux(kappa, given, x, y + STEP, dy)[1], [len(rise)])
        used = np.correlate(self._with_viscosity(midway, rise, odd, even), self._value)[inner]
        is_rough = self._smoothness(odd, even) < _SHOCK_BELOW
        in_shock = np.correlate(is_rough, np.abs(self._value))[inner] > 0
        return np.nan_to_num([np.where(in_shock, 0.0, used - flux.real), flux.real])

    def beyond_pole(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """The values of x at which U'' has passed its pole."""
        return self._x[self.smallest_eigenvalues(kappa, state) < 0]

    def fault(self, kappa: float, state: np.ndarray) -> str | None:
        if self.stops_at_pole and len(self.beyond_pole(kappa, state)):
            return "U'' has passed its pole"
        if self._equation.is_well_posed:
            return None
        return fault_at(self._equation, kappa, self._at_midpoints(kappa, state))

    def landmarks(self) -> np.ndarray:
        return self._equation.landmarks()

    def gates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        gates = self._equation.gates
        return gates(kappa, self._at_midpoints(kappa, state)) if gates else np.empty(0)

    @property
    def sources(self) -> np.ndarray:
        """Those that this flow serves."""
        return self._equation.source

    def moments(self, kappa: float, state: np.ndarray) -> list[Moment]:
        if self._equation.volume < np.inf:
            return []
        reach = self._coordinates.stencils.reach
        local = self._at_midpoints(kappa, state).part(slice(reach, -reach))
        return [PotentialMoment(self._equation, kappa, local, self.sources)]

    def _at_midpoints(self, kappa: float, state: np.ndarray) -> Local:
        """With those past the ends."""
        y, rise = self._midway(state)[:2]
        return self._local(self._given(kappa, state), self._x, y, rise / self._dx)

    def cause_of_stall(self, kappa: float, state: np.ndarray) -> str | None:
        """A flow stalls just short of a scale at which it is undefined."""
        equation = self._equation
        ahead = kappa * (1 - _JUST_AHEAD if equation.downward else 1 + _JUST_AHEAD)
        is_inside = min(equation.scales) < ahead < max(equation.scales)
        return self.fault(kappa, state) or (self.fault(ahead, state) if is_inside else None)

    def in_shock(self, state: np.ndarray) -> np.ndarray:
        """The values of x at which y is not resolved."""
        return self._x[self._smoothness(*self._midway(state)[2:]) < _SHOCK_BELOW]

    def _midway(self, state: np.ndarray) -> list[np.ndarray]:
        """At each midpoint: y, its rise across the cell, and its odd and even high differences."""
        around = self._coordinates.padded(self.unknowns.y_at_nodes(state), self._ghosts)
        return [correlated(around, stencil) for stencil in self._stencils]

    def _smoothness(self, odd: np.ndarray, even: np.ndarray) -> np.ndarray:
        """The flux limiter: 1 where y is resolved, and 0 in a shock."""
        return self._rough / (self._rough + odd * odd + even * even)

    def _with_viscosity(
        self, flux: np.ndarray, rise: np.ndarray, odd: np.ndarray, even: np.ndarray
    ) -> np.ndarray:
        """The numerical flux. `flux` is f at y + `STEP`: its imaginary part gives the speed."""
        roughness = odd * odd + even * even
        jump = odd + roughness / (self._rough + roughness) * rise
        return flux.real + self._viscosity_sign / STEP.imag * np.abs(flux.imag) * jump

    def _conserving(self, constant: Any, flux: np.ndarray, *roughness: np.ndarray) -> np.ndarray:
        """The rates of y and of its integral, in their places in the state."""
        flux = self._with_viscosity(flux, *roughness)
        rates = np.empty((*flux.shape[:-1], self.unknowns.count))
        of_y = correlated(flux, self._slope) / self._coordinates.widths
        rates[..., self.unknowns.y] = of_y[..., self._first :]
        outflow = flux[..., None, -len(self._end_weights) :] @ self._end_weights
        rates[..., self.unknowns.total, None] = constant.real + outflow
        return -rates

    def _gap(self, kappa: float, state: np.ndarray) -> Any:
        return self._equation.gap(kappa, self.unknowns.couplings_in(state))[0]

    def _given(self, kappa: float, state: np.ndarray) -> Given:
        if self._last_given[0] != kappa:  # An implicit step asks several times.
            self._last_given = kappa, Given(*self._equation.gap(kappa))
        return self._last_given[1]

    def _local(self, given: Given, x: np.ndarray, y: np.ndarray, dy: np.ndarray) -> Local:
        local = self._coordinates.local(given.gap, x, y, dy)
        local.others = given.others or {}
        if given.others is not None and given.integral is not None:
            potential = self._coordinates.height(given.gap, x, y, given.integral)
            local.others = given.others | {"U": potential}
        return local

    def _flux(
        self, kappa: float, given: Given, x: np.ndarray, y: np.ndarray, dy: np.ndarray
    ) -> tuple[Any, np.ndarray, Any]:
        """f in two parts: one that does not depend on x, and the remainder. `dy` is dy/dx. Third
        come the rates of any couplings and functions."""
        varying, constant, others = self._equation.rates(kappa, self._local(given, x, y, dy))
        unit, gap_rate = self._coordinates.mean_curvature, given.gap_rate
        flux = varying * (1 / unit)
        if self._coordinates.in_source:
            if gap_rate is None:
                assert given.others is not None
                couplings = {name: given.others[name] for name in self.unknowns.couplings}
                gap_rate = self._equation.gap(kappa, couplings, others)[1]
            flux = flux + gap_rate * unit / (2 * (unit + given.gap) ** 2) * y * y
        return constant / unit, flux, others

    def _flux_derivatives(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """(..., midpoint, 4): the derivatives of the numerical flux by the parts of `_midway`."""
        y, rise, odd, even = self._midway(state)
        dy, smoothness = rise / self._dx, self._smoothness(odd, even)
        steps = _REAL_STEP * np.array([np.abs(y) + self._dx, np.abs(dy) + 1])
        ys = np.array([y, y + STEP, y - steps[0] + STEP, y + STEP])
        dys = np.array([dy + STEP, dy, dy, dy - steps[1]])
        flux = self._flux(kappa, self._given(kappa, state), self._x, ys, dys)[1]
        by_dy, by_y, *moved = derivative(flux)
        speed = self._viscosity_sign * np.abs(by_y)
        jump = odd + (1 - smoothness) * rise
        via_speed = (speed - self._viscosity_sign * np.abs(moved)) / steps * jump
        via_limiter = 2 * speed * rise * smoothness**2 / self._rough
        by_rise = (by_dy + via_speed[1]) / self._dx + speed * (1 - smoothness)
        parts = [by_y + via_speed[0], by_rise, speed + via_limiter * odd, via_limiter * even]
        return np.stack(parts, axis=-1)

    @cached_property
    def _two_stencils(self) -> np.ndarray:
        """(midpoint and part, node): from y at the nodes around one, through the parts of `_midway`
        at the midpoints around it, to the derivative of the flux there."""
        shifts = np.diag(self._slope)
        return np.array([np.convolve(shift, each) for shift in shifts for each in self._stencils])

    @cached_property
    def _band(self) -> tuple[np.ndarray, np.ndarray, BandPacking]:
        """How the Jacobian's rows go into band storage: which entries, with which factors, and
        where. A ghost node past an end is twice the end node less its own mirror image."""
        count, reach, first = len(self._coordinates.nodes), self._ghosts, self._first
        row, offset = np.divmod(np.arange(count * (2 * reach + 1)), 2 * reach + 1)
        edge = np.clip(column := row + offset - reach, 0, count - 1)
        # A node inside counts as twice itself less itself, like one that is reflected.
        row, column = np.tile(row, 2) - first, np.append(edge, 2 * edge - column) - first
        used = (row >= 0) & (column >= 0)
        place = np.arange(self.unknowns.count)[self.unknowns.y]
        pack = BandPacking(
            place[row[used]], place[column[used]], self.unknowns.count, self.bandwidth
        )
        entries, factors = np.tile(np.arange(len(edge)), 2), np.repeat([2.0, -1.0], len(edge))
        return entries[used], factors[used], pack
