"""The flow of the slope, as a conservation law on the nodes of a `Coordinates`."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from frgrun.equations.base import PotentialEquation
from frgrun.numerics.complex_step import STEP, derivative
from frgrun.numerics.jacobians import BandPacking
from frgrun.schemes.conservative.coordinates import Coordinates
from frgrun.solvers.collocation import Collocation

_REAL_STEP = 1e-8
"""Of finite differences for the local speed, which itself comes from a complex step."""
_CENTRE = np.zeros(1)
_ROUGH = 1e-2
"""Where the posteriors disagree by this part of the window, the flux turns into one of first order.
At a tenth of it, steps spread too far on coarse grids; without it, they stall the integrator."""
_IS_ROUGH = 0.98
"""A step is where the part of the flux that has the full order is less."""
_SMOOTH = 1e-2
"""U'' means something where the ripples are below this part of the rise across a cell."""
_AT_THE_POLE = 0.05
"""In a flat part U'' hugs the pole, and the coordinates lets it stray this part of the shift beyond."""
_TERMS = 20
"""This many terms of a loop cost about as much as the rest of the rate."""
_IN_A_STEP = 1000.0
"""The factor on the tolerance where a step passes. It swallows the errors that it causes."""


class SlopeCollocation(Collocation):
    """The rate is collocated midway between the nodes, and the GP differentiates it at them.

    A step in y may be far thinner than a cell. It still moves at the right speed, since y is
    conserved; and it makes no lasting ripples, since the disagreement of the two posteriors at each
    midpoint is damped at the local speed, as in Rusanov's flux. The state is y at the nodes, then
    the integral of y at the last cell's end, which fixes the constant of U.
    """

    bandwidth: int
    starts_stiff = True

    def __init__(
        self,
        equation: PotentialEquation,
        coordinates: Coordinates,
        start: np.ndarray,
        tolerance_floor: float,
        swept: np.ndarray,
    ) -> None:
        """Steps are expected between the two `swept` values of x."""
        self._equation, self._frame, self._start, self.tolerance_floor = (
            equation,
            coordinates,
            start,
            tolerance_floor,
        )
        self._stencils = coordinates.stencils.midway
        self._value, self._slope = self._stencils[:2]
        self.bandwidth = len(self._value) - 1
        around = coordinates.padded(coordinates.nodes, self.bandwidth)
        self._x, self._dx = np.correlate(around, self._value), np.correlate(around, self._slope)
        self.effort = 1 + (equation.n_momenta - 1) / _TERMS
        self._first = int(coordinates.even)
        self._against = 1.0 if equation.downward else -1.0
        self._end = -np.cumsum(self._slope)[:-1]  # The flux whose differences are the derivative.
        extent = np.ptp(coordinates.nodes)
        self._rough = (_ROUGH * extent) ** 2
        sizes = (
            np.abs(coordinates.nodes[1:])
            if coordinates.even
            else np.full(len(coordinates.nodes), extent)
        )
        nodes = coordinates.nodes[self._first :]
        sizes[(swept[0] <= nodes) & (nodes <= swept[1])] = _IN_A_STEP * extent
        self.size = np.append(sizes, extent**2)
        self.knee = coordinates.stiffness * coordinates.widths.min() / extent

    def initial(self) -> np.ndarray:
        return self._start

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        y, rise, odd, even = self._midway(state)
        constant, flux = self._flux(kappa, self._x, y + STEP, rise / self._dx)
        flux = self._damped(flux, rise, odd, even)
        rates = np.correlate(flux, self._slope) / self._frame.widths
        outflow = constant + flux[-len(self._end) :] @ self._end
        return -np.concatenate([rates[self._first :], np.ravel(outflow)])

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """The flux through the end counts as constant, since nothing depends on its integral."""
        by_node, count, width = (
            self._flux_slopes(kappa, state),
            len(self._frame.nodes),
            len(self._slope),
        )
        rows = np.zeros((count, 2 * width - 1))
        for offset, weight in enumerate(self._slope):
            rows[:, offset : offset + width] -= weight * by_node[offset : offset + count]
        rows /= self._frame.widths[:, None]
        entries, factors, pack = self._band
        return pack(factors * rows.ravel()[entries])

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """U'' + shift between the nodes. It is infinite in a step and its ripples, which have no
        U'', and if the rate has no pole."""
        coordinates, shift = self._frame, self._equation.gap(kappa)[0]
        if not self._equation.has_pole:
            return np.full(len(self._x), np.inf)
        _, rise, odd, even = self._midway(state)
        e, mass = coordinates.share(shift)[0], coordinates.stiffness + shift
        # Across a cell: the rise of phi, and that of (U' + shift phi) / mass.
        of_field = self._dx + e * rise
        of_source = self._dx - (not coordinates.in_source) * coordinates.stiffness / mass * rise
        ripples = (
            scipy.ndimage.maximum_filter1d(np.abs(odd) + np.abs(even), 3)
            * coordinates.stiffness
            / mass
        )
        smooth = ripples < _SMOOTH * np.minimum(np.abs(of_field), np.abs(of_source))
        found = mass * of_source / of_field
        return np.where(smooth & ((found > 0) | (found < -_AT_THE_POLE * shift)), found, np.inf)

    def residual(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """(2, node): by how much the flow misses the equation's flux at the nodes, where it is not
        imposed; and that flux. The first is 0 in a step, where only conservation holds. The nodes
        at the outer edge are left out."""
        (y, rise, odd, even), inner = self._midway(state), slice(1, -self.bandwidth)
        at_nodes = [
            np.correlate(each, self._value)[inner] for each in (self._x, y, rise / self._dx)
        ]
        x, y, dy = map(np.append, (self._x, y, rise / self._dx), at_nodes)
        # In one call, since the rate may leave out a constant that differs from call to call.
        midway, flux = np.split(self._flux(kappa, x, y + STEP, dy)[1], [len(rise)])
        used = np.correlate(self._damped(midway, rise, odd, even), self._value)[inner]
        in_a_step = np.correlate(self._calm(odd, even) < _IS_ROUGH, np.abs(self._value))[inner] > 0
        return np.nan_to_num([np.where(in_a_step, 0.0, used - flux.real), flux.real])

    def fault(self, kappa: float, state: np.ndarray) -> str | None:
        (y, rise), shift = self._midway(state)[:2], self._equation.gap(kappa)[0]
        return self._equation.fault(kappa, self._frame.local(shift, self._x, y, rise / self._dx))

    def in_a_step(self, state: np.ndarray) -> np.ndarray:
        """The values of x at which y is not resolved."""
        return self._x[self._calm(*self._midway(state)[2:]) < _IS_ROUGH]

    def _midway(self, state: np.ndarray) -> list[np.ndarray]:
        y = np.concatenate([_CENTRE, state[:-1]]) if self._first else state[:-1]
        around = self._frame.padded(y, self.bandwidth)
        return [np.correlate(around, stencil) for stencil in self._stencils]

    def _calm(self, odd: np.ndarray, even: np.ndarray) -> np.ndarray:
        """1 where y is resolved, and 0 in a step."""
        return self._rough / (self._rough + odd * odd + even * even)

    def _damped(
        self, flux: np.ndarray, rise: np.ndarray, odd: np.ndarray, even: np.ndarray
    ) -> np.ndarray:
        """From a `flux` whose imaginary part holds the local speed."""
        gap = odd + (1 - self._calm(odd, even)) * rise
        return flux.real + self._against / STEP.imag * np.abs(flux.imag) * gap

    def _flux(
        self, kappa: float, x: np.ndarray, y: np.ndarray, dy: np.ndarray
    ) -> tuple[Any, np.ndarray]:
        coordinates, (shift, shift_rate) = self._frame, self._equation.gap(kappa)
        rest, constant = self._equation.rates(kappa, coordinates.local(shift, x, y, dy))
        drift = (
            coordinates.in_source
            * shift_rate
            * coordinates.stiffness
            / (coordinates.stiffness + shift) ** 2
            / 2
        )
        return constant / coordinates.stiffness, rest / coordinates.stiffness + drift * y * y

    def _flux_slopes(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """(midpoint, node around it): the derivatives of the damped flux."""
        y, rise, odd, even = self._midway(state)
        dy, calm = rise / self._dx, self._calm(odd, even)
        steps = _REAL_STEP * np.array([np.abs(y) + self._dx, np.abs(dy) + 1])
        ys = np.array([y, y + STEP, y - steps[0] + STEP, y + STEP])
        flux = self._flux(kappa, self._x, ys, np.array([dy + STEP, dy, dy, dy - steps[1]]))[1]
        by_dy, by_y, *moved = derivative(flux)
        speed = self._against * np.abs(by_y)
        faster = (speed - self._against * np.abs(moved)) / steps * (odd + (1 - calm) * rise)
        rougher = 2 * speed * rise * calm**2 / self._rough
        by_rise = (by_dy + faster[1]) / self._dx + speed * (1 - calm)
        parts = [by_y + faster[0], by_rise, speed + rougher * odd, rougher * even]
        return np.transpose(parts) @ self._stencils

    @cached_property
    def _band(self) -> tuple[np.ndarray, np.ndarray, BandPacking]:
        """Which entries of the rows go into the band, with which factors, and where."""
        count, reach, first = len(self._frame.nodes), self.bandwidth, self._first
        row, offset = np.divmod(np.arange(count * (2 * reach + 1)), 2 * reach + 1)
        edge = np.clip(column := row + offset - reach, 0, count - 1)
        # A node inside counts as twice itself less itself, like one that is reflected.
        row, column = np.tile(row, 2) - first, np.append(edge, 2 * edge - column) - first
        used = (row >= 0) & (column >= 0)
        pack = BandPacking(row[used], column[used], count - first + 1, reach)
        entries, factors = np.tile(np.arange(len(edge)), 2), np.repeat([2.0, -1.0], len(edge))
        return entries[used], factors[used], pack
