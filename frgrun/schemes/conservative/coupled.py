"""The collocation of a model with more than a potential: couplings, further functions, or values
at the running minimum.

The Jacobian leaves out how the couplings and the values at the minimum tie distant nodes together.
That link is not stiff, so the integrator takes no more steps, and the Jacobian stays banded.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from frgrun.equations.base import PotentialEquation
from frgrun.equations.base.stacking import Unstackable
from frgrun.loops.point import Point, Points
from frgrun.numerics.complex_step import STEP, derivative
from frgrun.numerics.jacobians import BandPacking
from frgrun.schemes.conservative.collocation import Given, SlopeCollocation
from frgrun.schemes.conservative.coordinates import Coordinates
from frgrun.schemes.conservative.functions import Functions
from frgrun.schemes.conservative.places import Places, plain_minima
from frgrun.solvers.lockstep import Lockstep

_REAL_STEP = 1e-6
"""The relative step of the finite differences by a coupling."""
_SMALL = 1e-2
"""A coupling or function is integrated to a relative accuracy, down to this part of its size."""
_NO_SIZE = 1e-6
"""That size, if neither its start nor its rates give one."""
_FAR_BELOW = 1e-30
"""A coupling whose rate is a multiple of itself keeps its sign, and may fall by many decades. It is
integrated to a relative accuracy down to this part of its start."""
_SIZING_SCALES = 200
"""The rate of a quantity that starts at 0 is tried at so many scales."""
_NOISY_STEP = 1e-2
"""No accuracy is asked for that round-off in a rate spoils within this part of an e-fold."""
_DIVERGENT = 1e4
"""Where a flow stops, a quantity is to blame if it changes by this multiple of itself in one
e-fold of kappa."""
_VANISHED = 1e-6
"""Where a flow stops, the couplings are to blame if they have lowered the gap by this factor."""
_TIED = 1e-4
"""Where a flow stops, two minima are to blame if they differ by less than this part of the barrier
between them."""
_EDGE = 1e-3
"""A minimum in this outermost part of the window has left it."""


class CoupledCollocation(SlopeCollocation):
    """One flow. If the rates follow the minimum, it is that for the `source`. `depth` is the least
    x that the grid resolves at zero source."""

    def __init__(
        self,
        equation: PotentialEquation,
        coordinates: Coordinates,
        start: np.ndarray,
        tolerance_floor: float,
        shock_range: np.ndarray,
        source: float,
        depth: float,
    ) -> None:
        super().__init__(equation, coordinates, start, tolerance_floor, shock_range)
        self._contents, self.source, self._depth = equation.contents, source, depth
        self._padded_x = coordinates.padded(coordinates.nodes, self._ghosts)
        self.functions, self._flows = None, list[Any]()
        self._last_rates: tuple[Any, np.ndarray] = None, start
        if count := len(self._contents.functions):
            self.functions = Functions(coordinates, self.unknowns, self._contents)
            self.effort /= (1 + count) ** 1.5  # Many functions get as many grids as none.

    @cached_property
    def size(self) -> np.ndarray:  # type: ignore[override]
        sizes, start, kappa = super().size, self._start, self._equation.scales[0]
        pace, rounded = self._pace(kappa, start), start.copy()
        count = len(start[self.unknowns.y])
        rounded[self.unknowns.y] += np.spacing(sizes[self.unknowns.y]) * (-1) ** np.arange(count)
        noise = np.abs(self._pace(kappa, rounded) - pace) * _NOISY_STEP / self._tolerance_floor
        for name, places in self.places_by_name.items():
            size = _SMALL * (np.abs(start[places]).max() or self._changes[places].max() or _NO_SIZE)
            sizes[places] = max(size, noise[places].max())
            if name in self._contents.couplings and start[places]:
                (shrunk := start.copy())[places] *= _FAR_BELOW**0.5
                if abs(self._pace(kappa, shrunk)[places]) < _FAR_BELOW**0.25 * abs(pace[places]):
                    sizes[places] = _FAR_BELOW * abs(start[places])
        return sizes

    @property
    def sources(self) -> np.ndarray:
        return np.array([self.source]) if self._contents.follows_minimum else super().sources

    @property
    def places_by_name(self) -> dict[str, Any]:
        """Where each coupling and function is in the state."""
        functions = zip(self._contents.functions, self.unknowns.functions)
        return {**self.unknowns.couplings, **dict(functions)}

    def _pace(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """The change in one e-fold of kappa. It is 0 where the rates are undefined."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(kappa * self.rates(kappa, state), posinf=0.0, neginf=0.0)

    @cached_property
    def _changes(self) -> np.ndarray:
        """A typical change of each unknown in one e-fold, if the rates saw only the start. The
        largest counts for little, since it may come from a pole that the true flow never meets."""
        high, low = self._equation.sample_scales()[[0, -1]]
        scales = np.union1d(
            *(f(low, high, _SIZING_SCALES // 2) for f in (np.geomspace, np.linspace))
        )
        paces = np.abs([self._pace(kappa, self._start) for kappa in scales])
        typical = np.maximum(paces[-1], np.median(paces, axis=0))
        return np.maximum(typical, _SMALL * paces.max(axis=0))

    def still_running(self, kappa: float, state: np.ndarray) -> dict[str, float]:
        """By what part of itself each coupling and function changes in one e-fold of kappa. One
        that has all but vanished counts as being at rest."""
        pace = np.abs(self._pace(kappa, state))
        return {
            name: float(pace[places].max() / value)
            for name, places in self.places_by_name.items()
            if (value := np.abs(state[places]).max())
            > _VANISHED * np.abs(self._start[places]).max()
        }

    def joined(self, flows: Sequence[Any]) -> Self:
        if self.functions:
            raise Unstackable
        found = super().joined(flows)
        found._flows, found.size = list(flows), self.size
        found._last_rates = None, self._start
        return found

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        if self._last_rates[0] != (key := (kappa, state.tobytes())):  # The Jacobian asks again.
            self._last_rates = key, self._rates(kappa, state)
        return self._last_rates[1].copy()

    def _rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        y, rise, odd, even = self._midway(state)
        given, y, dy = self._given(kappa, state), y + STEP, rise / self._dx
        if not np.minimum.reduce(given.gap, None) > 0:
            return np.nan * state
        if self.functions:  # A second row has the complex step in the functions' slopes.
            assert given.others
            y, second = np.array([y, y.real]), np.array([[0], [STEP]])
            slopes = [f"d{name}" for name in self._contents.functions]
            given.others.update({name: given.others[name] + second for name in slopes})
        constant, flux, others = self._flux(kappa, given, self._x, y, dy)
        rates = self._conserving(constant, flux[0] if self.functions else flux, rise, odd, even)
        for name, place in self.unknowns.couplings.items():
            rates[..., place, None] = others[name].real
        if self.functions:
            stepped = self._of_functions(others, y)[:, 1, self.functions.inner]
            speeds = self._viscosity_sign * np.abs(derivative(stepped))
            rates[self.unknowns.functions] = stepped.real + self.functions.damping(state, speeds)
        return rates

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        band = super().jacobian(kappa, state)
        if self.functions:
            band += self._jacobian_of_functions(kappa, state)
        if places := list(self.unknowns.couplings.values()):
            rates = self.rates(kappa, state)
            for column in places:  # A coupling's own equation may be stiff.
                step = _REAL_STEP * (abs(state[..., column]) + self.size[column])
                (moved := state.copy())[..., column] += step
                rows = np.array([row for row in places if abs(row - column) <= self.bandwidth])
                slopes = np.atleast_2d(self.rates(kappa, moved) - rates).T[rows] / step
                band[self.bandwidth + rows - column, column :: self.unknowns.count] = slopes
        return band

    def places(self, gap: float, state: np.ndarray) -> Places:
        return self._surroundings(gap, state, with_value=True)[0]

    def _surroundings(
        self, gap: float, state: np.ndarray, with_value: bool = False
    ) -> tuple[Places, dict[str, Any], Callable[[], np.ndarray]]:
        """Also the couplings with the functions, and what gives the integral of y at the nodes."""
        coordinates, y = self._coordinates, self.unknowns.y_at_nodes(state)
        couplings = self.unknowns.couplings_in(state)
        functions = self.functions.values(state) if self.functions else {}

        def integral() -> np.ndarray:
            return coordinates.integral(y, self._ghosts) + state[self.unknowns.total]

        padded = self._padded_x, coordinates.padded(y, self._ghosts)
        with_fields = functions and functions | {"phi": self._x}
        places = Places(
            coordinates, self._contents, gap, padded, integral, with_fields, couplings, with_value
        )
        return places, couplings | functions, integral

    def _given(self, kappa: float, state: np.ndarray) -> Given:
        gap = self._gap(kappa, state)
        if state.ndim > 1:
            return self._given_by_flow(kappa, gap, state)
        (places, others, integral), read = self._surroundings(gap, state), self._contents.in_rates
        beside_origin = float(self._contents.singular_at_origin)
        if "minimum" in read:
            others["minimum"] = places.minimum(self.source, self._depth, beside_origin)
        if "origin" in read:
            others["origin"] = places.origin(beside_origin)
        return Given(
            gap, None, others, np.correlate(integral(), self._value) if "U" in read else None
        )

    def _given_by_flow(self, kappa: float, gap: Any, states: np.ndarray) -> Given:
        """What is hard to find for all at once comes from each flow."""
        others, read = self.unknowns.couplings_in(states), self._contents.in_rates
        wanted = read & {"minimum", "origin", "U", "minimum.U"}
        sources = np.array([each.source for each in self._flows])
        if not wanted:
            return Given(gap, None, others)
        if wanted == {"minimum"} and (sources.min() > 0 or not self._coordinates.even):
            y = self._coordinates.padded(self.unknowns.y_at_nodes(states), self._ghosts)
            if found := plain_minima(self._coordinates, gap, (self._padded_x, y), sources):
                return Given(gap, None, others | {"minimum": Point(found | others)})
        alone = [flow._given(kappa, state) for flow, state in zip(self._flows, states)]
        for name in wanted & {"minimum", "origin"}:
            others[name] = Points([each.others[name] for each in alone])
        return Given(
            gap, None, others, np.array([g.integral for g in alone]) if "U" in read else None
        )

    def _of_functions(self, rates: Any, like: np.ndarray) -> np.ndarray:
        found = np.empty((len(self._contents.functions), *like.shape), complex)
        for row, name in zip(found, self._contents.functions):
            row[...] = rates[name]
        return found

    def _jacobian_of_functions(self, kappa: float, state: np.ndarray) -> np.ndarray:
        assert self.functions
        given, (y, rise) = self._given(kappa, state), self._midway(state)[:2]
        assert given.others
        names = self.functions.names
        steps = STEP * np.eye(2 + len(names))[:, :, None]
        given.others.update(
            {name: given.others[name] + step for name, step in zip(names, steps[2:])}
        )
        _, flux, others = self._flux(
            kappa, given, self._x, y + steps[0], rise / self._dx + steps[1]
        )
        slopes = derivative(np.concatenate([flux[None], self._of_functions(others, flux)]))
        slopes[0, :2] = 0.0  # The flux's own part is there already.
        by_slopes = [2 + names.index(f"d{name}") for name in self._contents.functions]
        speeds = np.abs(slopes[1:, by_slopes].sum(axis=1))[:, self.functions.inner]
        matrix = self.functions.jacobian(slopes.transpose(0, 2, 1), self._viscosity_sign * speeds)
        return BandPacking(matrix.row, matrix.col, len(state), self.bandwidth)(matrix.data)

    # Why a flow has to stop.

    def fault(self, kappa: float, state: np.ndarray) -> str | None:
        if not self._contents.follows_minimum:
            return super().fault(kappa, state)
        places = self.places(self._gap(kappa, state), state)
        if places.is_at_edge(places.minimum(self.source, self._depth).phi, _EDGE):
            low, high = places.phi[[0, -1]]
            return (
                f"the minimum at the source {self.source:g} has left the window of fields, which "
                f"reaches from {low:.3g} to {high:.3g}. If it does not run away for good, set "
                f"sampler.window={4 * max(-low, high):.2g} or more"
            )
        return super().fault(kappa, state)

    def cause_of_stall(self, kappa: float, state: np.ndarray) -> str | None:
        if self._gap(kappa, state) < _VANISHED * self._equation.gap(kappa)[0]:
            return "the couplings make the regulator's mass vanish, and it must stay positive"
        rates, start = self.rates(kappa, state), self._start
        paces = {
            name: kappa * abs(rates[k]) / max(abs(state[k]), abs(start[k]), 1e-300)
            for name, k in self.unknowns.couplings.items()
        }
        for name, places in zip(self._contents.functions, self.unknowns.functions):
            k = places[np.abs(state[places]).argmax()]
            has_grown = abs(state[k]) > 10 * np.abs(start[places]).max()
            paces[name] = has_grown * kappa * abs(rates[k]) / max(abs(state[k]), 1e-300)
        if paces and paces[name := max(paces, key=paces.__getitem__)] > _DIVERGENT:
            kind = "coupling" if name in self.unknowns.couplings else "function"
            return f"the {kind} {name} or its rate blows up"
        fault = super().cause_of_stall(kappa, state)
        return fault or (
            self._tied_minima(kappa, state) if self._contents.follows_minimum else None
        )

    def _tied_minima(self, kappa: float, state: np.ndarray) -> str | None:
        places = self.places(self._gap(kappa, state), state)
        if len(minima := places.minima(self.source, self._depth)) < 2:
            return None
        (first, lowest), (second, next_lowest) = minima[:2]
        low, high = sorted(np.abs([first, second]) if self._coordinates.even else [first, second])
        pull = abs(self.source) if self._coordinates.even else self.source
        forces = np.abs(places.slope - pull)[(low < places.phi) & (places.phi < high)]
        if not next_lowest - lowest < _TIED * forces.max(initial=0.0) * (high - low):
            return None
        return (
            f"the minimum at the source {self.source:g} jumps back and forth between phi = "
            f"{first:.4g} and {second:.4g}, since the rates at either favour the other"
        )

    def whereabouts(self, kappa: float, state: np.ndarray) -> str:
        parts = [
            f"{name} = {state[k]:.4g} (from {self._start[k]:.4g})"
            for name, k in self.unknowns.couplings.items()
        ]
        for name, places in zip(self._contents.functions, self.unknowns.functions):
            assert self.functions
            values, phi = state[places], self.functions.phi[self.functions.inner]
            ends = (
                f"{values[k]:.4g} at phi = {phi[k]:.3g}" for k in (values.argmin(), values.argmax())
            )
            parts.append(f"{name} lies between {' and '.join(ends)}")
        return f" There {'; '.join(parts)}." if parts else ""


class PerSource(Lockstep):
    """The flows on one grid that each follow the minimum at one source."""

    def __init__(self, flows: Sequence[SlopeCollocation]) -> None:
        super().__init__(flows)
        self.effort = flows[0].effort / len(flows)  # Many sources get as many grids as one.

    def residual(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return np.hstack(self._each("residual", kappa, state))

    def in_shock(self, state: np.ndarray) -> np.ndarray:
        return np.concatenate(self._each("in_shock", state))
