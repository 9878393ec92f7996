"""One flow of V = dU/drho and further functions, on a grid that moves with it.

In a broken phase U turns flat inside its minimum, and further functions blow up there. But that
part is cut off from the minimum: V falls to the pole in it, and nothing diffuses back. So the
grid's inner edge moves outwards, and keeps V a `margin` above the pole. Its stencils lie to
one side.

The nodes also crowd towards the edge as the structure there shrinks, and V is held in units that
shrink with it. So the state rests wherever the flow is self-similar.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from frgrun.loops.by_rho import FlowByRho, RhoRates
from frgrun.numerics.jacobians import BandPacking
from frgrun.schemes.outer.grid import WIDTH, Grid, neighbours
from frgrun.solvers.collocation import Collocation

_PUSH, _RELAXING = 8.0, 2.0
"""The rates, for each e-fold of kappa, at which the edge and the two units follow their targets."""
_DAMPING = 0.02
"""Of the ripples from node to node, in proportion to the speed at which they would travel."""
_DIFFERENCE = 1e-7
"""The relative step for the Jacobian, which need not be exact."""
_DECOUPLED = 1e-3
"""The edge rests once the regulator is below this part of the lightest squared mass there."""
_LAGGING = 100.0
"""The origin lags if V at the minimum exceeds both the regulator and V there by this factor."""
_SLACK = 100.0
_FINEST = 1.5e4, 2e4
"""Between these ratios of the edge to the length, the flow comes to a halt. Goldstone modes without
a source would shrink the length for ever, and round-off grows as the square of that ratio."""
_WITH_A_SOURCE = 10.0
"""The factor on those ratios if there is a source, which may yet end the shrinking."""
_NEAR_EDGE = 0.25
"""The minimum is near the edge if V differs between them by less than this part of the gap."""
NEARS_THE_EDGE = "the minimum has come to the inner edge of the grid, inside which U is flat"
_BORROWS_BEYOND = 0.05
"""Without Goldstone modes the solution drifts in through the edge, which makes a stencil to one
side unstable. So once the edge has moved by this part of the grid's length, it takes the rates of
the next node. In a flat part that is exact, since V's rate does not vary there."""
_N_OF_GRID = 5


class Shape(NamedTuple):
    """What a state says."""

    grid: Grid
    values: np.ndarray
    """(node, function)."""
    couplings: np.ndarray
    depth: float
    """U - source * phi at the minimum."""
    lag: float
    """If the flow has come to a halt: how far above the scale it stands."""


class Layout(NamedTuple):
    """Of one grid."""

    end: float
    """The largest rho."""
    n_nodes: int
    margin: float
    """As a part of the regulator's mass squared. With 0 the edge stays at the origin."""
    tolerance: float
    """Of the integrator."""


class OuterCollocation(Collocation):
    """The state is the edge as a part of the end, the logarithms of the grid's length and of the
    unit of V, the depth, the lag and the couplings; and then the functions, node by node.

    `start` gives the functions as (point, function) at any rho, and `potential` is U at the start.
    """

    def __init__(
        self,
        flow: FlowByRho,
        layout: Layout,
        source: float,
        first_scale: float,
        start: Callable[[np.ndarray], np.ndarray],
        couplings: np.ndarray,
        potential: Callable[[float], float] = lambda phi: 0.0,
    ) -> None:
        self.flow, self.layout, self.source = flow, layout, abs(source)
        self._first = first_scale, start, couplings, potential
        self._n_numbers = _N_OF_GRID + len(couplings)
        self._n_functions = start(np.array([layout.end])).shape[1]
        self.bandwidth: int = self._n_numbers + WIDTH * self._n_functions - 1
        self.knee = 1e-30 * min(first_scale, 1.0) ** 2
        self._orders = np.append(np.arange(max(flow.n_orders, 2)), WIDTH - 1)

    def tolerance_floor(self, kappa: float) -> float:
        return self.layout.tolerance

    @cached_property
    def size(self) -> np.ndarray:  # type: ignore[override]
        shape = self.shape(self.initial())
        sizes = np.abs(shape.values).max(axis=0)
        sizes[0], sizes[sizes == 0] = 0.1, 1.0
        depth = abs(shape.depth) + np.abs(shape.values[:, 0]).max() * self.layout.end
        couplings = np.where(shape.couplings == 0, 1.0, np.abs(shape.couplings))
        return np.concatenate(
            [
                [0.1, 1, 1, depth, 1e-3 * self._first[0]],
                couplings,
                np.tile(sizes, self.layout.n_nodes),
            ]
        )

    @cached_property
    def slack(self) -> np.ndarray:  # type: ignore[override]
        """V sets the steps. The other rates carry more round-off where Goldstone modes are soft."""
        at_node = np.append(1.0, np.full(self._n_functions - 1, _SLACK))
        couplings = np.full(self._n_numbers - _N_OF_GRID, _SLACK)
        return np.concatenate(
            [np.ones(_N_OF_GRID), couplings, np.tile(at_node, self.layout.n_nodes)]
        )

    def initial(self) -> np.ndarray:
        (kappa, start, couplings, potential), (end, count, *_) = self._first, self.layout
        length, gap = end, self.flow.gap(kappa, couplings)
        for _ in range(3):
            grid = Grid(0.0, length, end, count)
            values = start(grid.rho)
            length, unit = self._targets(gap, grid, *grid.at(values, grid.offsets[:1], 2)[:, 0, 0])
        field = math.sqrt(2 * self.minimum(grid, values))
        numbers = [
            0.0,
            math.log(grid.length),
            math.log(unit),
            potential(field) - self.source * field,
        ]
        values[:, 0] /= unit
        return np.concatenate([numbers, [0.0], couplings, values.ravel()])

    def shape(self, state: np.ndarray) -> Shape:
        end, count = self.layout[:2]
        values = state[self._n_numbers :].reshape(count, -1).copy()
        values[:, 0] *= math.exp(state[2])
        grid = Grid(end * max(state[0], 0.0), math.exp(state[1]), end, count)
        return Shape(
            grid, values, state[_N_OF_GRID : self._n_numbers], state[3], max(state[4], 0.0)
        )

    def wells(self, grid: Grid, values: np.ndarray, source: float) -> np.ndarray:
        """The nodes just outside each minimum of U - source * phi; 0 for one inside the first."""
        is_rising = values[:, 0] * np.sqrt(2 * grid.rho) > source
        return np.flatnonzero(is_rising & ~np.append(False, is_rising[:-1]))

    def minimum(self, grid: Grid, values: np.ndarray, source: float | None = None) -> float:
        """Its offset from the edge. Of several, the lowest; NaN if the grid holds none."""
        source = self.source if source is None else source
        if not len(wells := self.wells(grid, values, source)):
            return math.nan
        node = int(wells[0])
        if len(wells) > 1:
            rises = np.diff(grid.offsets) * (values[1:, 0] + values[:-1, 0]) / 2
            heights = np.append(0, np.cumsum(rises)) - source * np.sqrt(2 * grid.rho)
            node = int(wells[heights[wells].argmin()])
        if node == 0 and (grid.edge or not source):
            return math.nan if grid.edge else 0.0
        return grid.rising_root(values[:, 0], source, node)

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        if not (np.abs(state[1:3]).max() < 600 and state[0] < 1):
            return np.nan * state
        moment = _Moment(self, kappa, state)
        rates = moment.total(moment.physical(), moment.speeds(*moment.at_edge)) * moment.per_kappa
        rates[4] = moment.alive - 1
        return rates

    def landmarks(self) -> np.ndarray:
        return self.flow.landmarks()

    def moments(self, kappa: float, state: np.ndarray) -> list[Any]:
        return self.flow.moments(*_Moment(self, kappa, state).given())

    def fault(self, kappa: float, state: np.ndarray) -> str | None:
        grid, values, couplings, _, lag = self.shape(state)
        if not grid.edge or np.isnan(lowest := self.minimum(grid, values)):
            return NEARS_THE_EDGE if grid.edge and values[0, 0] > 0 else None
        (v, rise), gap = (
            grid.at(values, np.array([lowest]), 2)[:, 0, 0],
            self.flow.gap(kappa + lag, couplings),
        )
        is_near = v - values[0, 0] < _NEAR_EDGE * gap and grid.edge > grid.length / 100
        return NEARS_THE_EDGE if is_near and self.lightest(grid, v, rise) < 10 * gap else None

    def way_left(self, kappa: float, state: np.ndarray) -> float:
        """How far rho at the minimum would still move, in a flow that is self-similar."""
        moment = _Moment(self, kappa, state)
        shrinking = moment.speeds(*moment.at_edge)[1]
        return float(-moment.physical().functions[-1, 0] / moment.at_minimum[1, 0, 0] / shrinking)

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """Without what acts at a distance, through the minimum or the couplings. That is slow."""
        if not (np.abs(state[1:3]).max() < 600 and state[0] < 1):
            return np.full((2 * self.bandwidth + 1, len(state)), np.nan)
        moment, n = _Moment(self, kappa, state), self._n_functions
        found, speeds = moment.physical(), moment.speeds(*moment.at_edge)
        slopes = np.zeros((len(self._orders), self.layout.n_nodes, n, n))
        slopes[: self.flow.n_orders] = moment.sensitivities(found.functions[:-1])
        units = np.append(moment.unit, np.ones(n - 1))
        slopes *= units / units[:, None]
        first, second = np.einsum("oprf,opw->prwf", slopes[:, :2], moment.stencils[:, :2])
        carried, damped = moment.transport(speeds)
        slopes[1] += carried[:, None, None] * np.eye(n)
        slopes[-1] += damped[:, None, None] * np.eye(n)
        slopes[0, :, 0, 0] += speeds[2]
        local = np.einsum("oprf,opw->prwf", slopes, moment.stencils)
        local[0] += moment.borrowed * (second - first)
        # The edge's motion depends on V at the first nodes.
        total, (v, rise) = moment.total(found, speeds), moment.at_edge
        step = _DIFFERENCE * moment.unit
        by_value, by_rise = (
            (moment.total(found, moment.speeds(*moved)) - total)[: self.bandwidth] / _DIFFERENCE
            for moved in ((v + step, rise), (v, rise + step / moment.grid.length))
        )
        weights = moment.stencils[1, 0] * moment.grid.length
        moving = np.outer(by_rise, weights) + np.outer(by_value, np.eye(WIDTH)[0])
        return self._packed(np.append(local, moving) * moment.per_kappa)

    @cached_property
    def _packed(self) -> BandPacking:
        count, n, first = self.layout.n_nodes, self._n_functions, self._n_numbers
        function = np.arange(n)
        rows = first + n * np.arange(count)[:, None, None, None] + function[:, None, None]
        columns = first + n * neighbours(count)[:, None, :, None] + function
        near = np.broadcast_arrays(np.arange(self.bandwidth)[:, None], first + n * np.arange(WIDTH))
        rows, columns = map(np.append, np.broadcast_arrays(rows, columns), near)
        return BandPacking(rows, columns, first + n * count, self.bandwidth)

    def _targets(self, gap: float, grid: Grid, v: float, rise: float) -> tuple[float, float]:
        """The length over which the lightest mode's energy doubles, and V's size over that. Near
        the origin the radial mode is as light as any."""
        radial = grid.length / (grid.length + grid.edge) if self.flow.has_goldstones else 1.0
        mass, slope = self.lightest(grid, v, rise), rise * (1 + 2 * radial)
        length = 1 / math.hypot(slope / (gap + mass), 2 / (grid.end - grid.edge))
        return length, math.hypot(v, rise * grid.length, 1e-3 * min(gap, self._usual))

    @cached_property
    def _usual(self) -> float:
        """The size of V at the start."""
        return float(np.abs(self._first[1](self.layout.end * np.array([0.1, 0.5]))[:, 0]).max())

    def lightest(self, grid: Grid, v: float, rise: float) -> float:
        """The least squared mass at the edge."""
        return v if self.flow.has_goldstones else v + 2 * grid.edge * rise


class _Moment:
    """One state at one scale. Rates are by ln kappa, and speeds by its negative."""

    def __init__(self, system: OuterCollocation, kappa: float, state: np.ndarray) -> None:
        self.grid, self._values, self._couplings, _, lag = system.shape(state)
        self._system, self._kappa, grid, values = system, kappa + lag, self.grid, self._values
        self.unit, self._gap = math.exp(state[2]), system.flow.gap(self._kappa, self._couplings)
        ratio = grid.edge / grid.length / (_WITH_A_SOURCE if system.source else 1.0)
        halting = (ratio - _FINEST[0]) / (_FINEST[1] - _FINEST[0])
        self.alive = math.cos(math.pi / 2 * min(max(halting, 0.0), 1.0)) ** 2
        self.per_kappa = self.alive / self._kappa
        has_inflow = not system.flow.has_goldstones
        self.borrowed = has_inflow * min(grid.edge / (_BORROWS_BEYOND * grid.length), 1.0) ** 2
        """The part of the first node's rates that it takes from the second."""
        self.stencils = grid.stencils(system._orders)
        differences = values[grid.neighbours] - values[:, None]
        self._derivatives = np.einsum("opw,pwf->opf", self.stencils, differences)
        self._derivatives[0] = values
        self.at_edge = tuple(self._derivatives[:2, 0, 0].tolist())
        """V and its slope."""
        self._lowest = system.minimum(grid, values)
        self.at_minimum = grid.at(values, np.array([self._lowest]), system.flow.n_orders)

    def physical(self) -> RhoRates:
        return self._system.flow.rates(*self.given())

    def given(self, points: tuple[np.ndarray, np.ndarray] | None = None) -> tuple[Any, ...]:
        """The arguments for the flow's methods: at the nodes, or at rho with these derivatives."""
        rho, derivatives = points or (self.grid.rho, self._derivatives[: len(self.at_minimum)])
        rho = np.append(rho, self.grid.edge + self._lowest)
        return self._kappa, self._couplings, rho, np.hstack([derivatives, self.at_minimum])

    def sensitivities(self, rates: np.ndarray) -> np.ndarray:
        """(order, node, rate, function). For differences, the first node is repeated in front."""
        if (own := self._system.flow.sensitivities(*self.given())) is not None:
            return own[:, :-1]
        derivatives, grid = self._derivatives[: len(self.at_minimum)], self.grid
        orders, count, n = derivatives.shape
        sizes = np.abs(self._values) + 1e-3 * np.abs(self._values).max(axis=0)
        sizes[:, 0] = np.abs(self._values[:, 0]) + self.unit
        reach = (grid.length + grid.offsets) ** np.arange(orders)[:, None]
        steps = _DIFFERENCE * (np.abs(derivatives) + (sizes + (sizes == 0)) / reach[..., None])
        stepped = derivatives[:, None] + steps[:, None] * np.eye(orders * n).reshape(
            orders, n, -1, 1
        ).transpose(0, 2, 3, 1)
        points = np.concatenate([derivatives[:, :1], stepped.reshape(orders, -1, n)], axis=1)
        rho = np.append(grid.rho[0], np.tile(grid.rho, orders * n))
        found = self._system.flow.rates(*self.given((rho, points)))
        changes = found.functions[1:-1].reshape(orders, n, count, n) - rates
        return np.asarray(changes.transpose(0, 2, 3, 1) / steps[:, :, None])

    def speeds(self, v: float, rise: float) -> tuple[float, ...]:
        """Of the edge, of the logarithms of the length and the unit, and of the flow itself."""
        system, grid, gap = self._system, self.grid, self._gap
        mass = system.lightest(grid, v, rise)
        if not gap + mass > 0:
            return (math.nan,) * 4
        pace = gap / (gap + 0.03 * max(mass, 0.0))
        length, unit = system._targets(gap, grid, v, rise)
        of_units = (
            _RELAXING * pace * math.log(ratio) for ratio in (length / grid.length, unit / self.unit)
        )
        return pace * (self._push(v, rise) + self._leap()), *of_units, pace

    def _push(self, v: float, rise: float) -> float:
        """Once the minimum has decoupled, the edge goes on towards it, into smooth ground. It
        also leaves an origin that lags far behind the minimum, as a critical one does."""
        margin, grid = self._system.layout.margin, self.grid
        gap = self._gap + _DECOUPLED * max(self._system.lightest(grid, v, rise), 0.0)
        has_left, lowest = grid.edge / (grid.edge + grid.length), max(self.at_minimum[0, 0, 0], 0)
        lags = min(max(lowest / (_LAGGING * (self._gap + max(v, 0))) - 1, 0.0), 1.0) ** 2
        wanted = margin * gap + max(has_left, lags) * lowest**2 / (4 * lowest + 100 * gap)
        if not wanted:
            return 0.0
        if not (room := gap + v) > 0:
            return math.nan
        ratio, slope = wanted / room, math.hypot(rise, wanted / (grid.end - grid.edge))
        speed = _PUSH * (wanted - room) / slope * abs(ratio - 1) / (abs(ratio - 1) + 0.1)
        if ratio > 1:
            return speed * ratio
        # Only Goldstone modes carry the solution inwards.
        return speed * has_left / max(ratio, margin, 0.01) * self._system.flow.has_goldstones

    def _leap(self) -> float:
        """The further speed of an edge that must pass a barrier which is turning flat."""
        grid, margin = self.grid, self._system.layout.margin
        inside = self._values[: max(grid.offsets.searchsorted(self._lowest), 1), 0]
        if not (node := inside.argmin()) or not (room := self._gap + inside[node]) > 0:
            return 0.0
        return float(_PUSH * grid.offsets[node] * max(margin * self._gap / room - 1, 0.0))

    def transport(self, speeds: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The factors on each function's first and sixth derivative, in its rate."""
        grid = self.grid
        velocities, own = grid.velocities(*speeds[:2]), speeds[3] * (grid.length + grid.offsets)
        damping = _DAMPING * np.hypot(velocities, own) * grid.spacing ** (WIDTH - 2)
        damping *= (grid.rho / (grid.rho + grid.length)) ** 2  # It would spoil high derivatives.
        damping[: WIDTH // 2] = damping[-(WIDTH // 2) :] = 0
        return -velocities, -damping

    def total(self, found: RhoRates, speeds: tuple[float, ...]) -> np.ndarray:
        carried, damped = self.transport(speeds)
        rates = found.functions[:-1] + carried[:, None] * self._derivatives[1]
        rates[0] += self.borrowed * (found.functions[1] - found.functions[0])
        rates += damped[:, None] * self._derivatives[-1]
        rates[:, 0] = (rates[:, 0] + speeds[2] * self._values[:, 0]) / self.unit
        numbers = [-speeds[0] / self.grid.end, -speeds[1], -speeds[2], found.at_minimum, 0]
        return np.concatenate([numbers, found.couplings, rates.ravel()])
