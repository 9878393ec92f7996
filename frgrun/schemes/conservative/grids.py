"""Adaptive grids for the conservative scheme, by equidistribution of a monitor function.

The monitor function is the wanted density of nodes in the coordinate x (see `coordinates`). The
nodes are evenly spaced in its integral, the measure. Apart from a further term around x = 0,

    measure(x) = 2 uniform x / extent + sum over clusters of weight asinh((x - centre) / width)

where extent is the length of the grid. The first term spreads nodes evenly. In a cluster the
spacing is constant within `width` of the centre, and further out grows as the distance. So each
e-fold of the distance adds 1 to the measure, and a few nodes span many decades. There are three
kinds of cluster:

- at the minimum that belongs to a source, if U' varies on a short length near it;
- at a corner of U' on which two grids disagreed;
- the central one at x = 0, where a flat part of an even potential is a shock if x is the source.

The first two are learnt from the solution on the grid before. If the equation says that a sharp
front will pass, the fields on its way get more nodes from the first grid on.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from frgrun import windows
from frgrun.engine.problem import Problem
from frgrun.engine.solution import Solution
from frgrun.equations.base import PotentialEquation
from frgrun.schemes.conservative.graph import Graph, unsettled
from frgrun.schemes.conservative.surrogate import SlopeSurrogate

_FIRST_DENSITY = 4.5
"""Nodes for each unit of the measure, on the first grid."""
_UNIFORM, _SPARSE = 24.0, 4.0
"""The uniform term's measure across half the grid: in general, and (`_SPARSE`) if the only shock
that is expected is the one at x = 0."""
_CENTRAL_EXTRA, _CLEARANCE = 0.36, 4.0
"""The central cluster has the further measure `_CENTRAL_EXTRA` ln(edge / width) arctan(x / width).
With it, the shock's ripples die out within `_CLEARANCE` widths, where the nearest source lies.
Clusters at corners keep as many widths apart."""
_GROWTH, _WIDER = 1.5, 1.06
"""From one grid to the next, the factors on the density and on the window. The window grows so that
the difference of two grids shows its error too."""
_FIRST_TOLERANCE, _ORDER = 4e-3, 4
"""The integrator's tolerance on the first grid, as a part of the run's. It falls as the density to
the power `_ORDER`, so that the difference of two grids shows the integrator's error too."""
_PAST_FRONT, _PER_FRONT, _DENSEST_FRONT = 1.25, 1.0, 5.0
"""Up to `_PAST_FRONT` times the field that a front reaches, the measure is `_PER_FRONT` for each of
its widths; but at most `_DENSEST_FRONT` times the uniform one."""
_SHORT_FRONT = 0.3
"""A front that ends within this part of the window gets no more nodes. It stays in the flat part of
U, where they would help no result, and would make the flow stiffer."""
_WIDEST = 0.3
"""However large the sources, the central cluster resolves x down to this part of the window."""
_FIRST_RESOLUTION, _FINEST = 3e-6, 1e-14
"""The first value of `GridPlan.resolution`, and the smallest that it may take."""
_FINER = 1.4
"""The power to which the resolution is raised, while the limit of no source is inaccurate."""
_DEEPER = 6.0
"""Otherwise it is divided by this, if a model in its broken phase has results of its own."""
_ZOOM = 0.5
"""A source's cluster is as wide as this part of the length on which U' varies near it."""
_SHOCK_WEIGHT = 3.0
"""The weight of the clusters if a shock moves, since its ripples then travel to the sources."""
_TALL, _RIPPLE = 0.04, 1e-3
"""Cells across which phi rises by less than this part of its range count as ripples: `_TALL` if a
shock moves, and `_RIPPLE` if it is at rest."""
_MARGIN, _SOFT = 0.2, 0.1
"""An edge of the window is soft if V'' near it is below `_SOFT` times the mean curvature. There the
grid is extended by the part `_MARGIN` of its length."""
_COARSER, _COARSEST = 30.0, 3e-3
"""If flows keep failing, the smallest sources are given up so that the others get a result: each
failure multiplies the resolution by `_COARSER`, up to `_COARSEST`."""
_CORNER_CELLS, _MOST_CORNERS = 2.0, 2
"""U' has a corner where its steepness changes within `_CORNER_CELLS` cells, and the corner's
cluster is as wide. One grid adds at most `_MOST_CORNERS` such clusters."""
_WELL_ABOVE = 4.0
"""A corner gets a cluster only if two grids' U' differ there by this multiple of the tolerance.
Below it, the next grid's higher density is enough."""
_PILOTS = 2
"""Before a grid of a given size, this many smaller ones find its coordinate and its clusters."""
_MOST = 2500
"""The most nodes on which a flow may run. Mirror images do not count."""
_NEARLY_CRITICAL = 1e-2
"""With couplings the grid resolves the minimum at zero source, down to this part of the window
times the root of kappa / kappa_uv. So it shrinks at a critical point in three dimensions."""
_SHOWN_DROP = 2.0
"""U is reported only for fields that weigh more than exp(-this) in the results."""


def can_flow_in_source(equation: PotentialEquation) -> bool:
    """Whether U' + gap phi can be the coordinate, which removes the pole. Further functions of
    phi would be lost in the flat part, which that coordinate shrinks to a point."""
    return equation.has_pole and equation.downward and not equation.contents.functions


def slope_surrogate(solution: Solution) -> SlopeSurrogate:
    assert isinstance(solution.surrogate, SlopeSurrogate)
    return solution.surrogate


def graph_of(solution: Solution) -> Graph:
    """The graph of U' at the last scale, for the weakest source."""
    if isinstance(solution.readout, Graph):
        return solution.readout
    return slope_surrogate(solution).weakest_graph(solution.weights[-1])


def refined_grids(problem: Problem) -> Iterator[Solution]:
    """Ever finer grids. Each is solved before the next is asked for."""
    plan, asked = GridPlan.first(problem), problem.sampler.n
    most = asked / _GROWTH**2 if asked else _MOST * (1 + problem.equation.even)
    for _ in range(_PILOTS) if asked else count():
        if len((solution := plan.grid(None)).fields) > most:
            break
        yield solution
        plan = plan.after(solution)
    if asked:
        yield (solution := plan.grid(round(asked / _GROWTH)))
        yield plan.after(solution).grid(asked)


@dataclass(frozen=True)
class GridPlan:
    """The monitor function of one grid, and what earlier grids have shown. A cluster is given as
    (centre, width)."""

    problem: Problem
    equation: PotentialEquation
    in_source: bool
    """Whether x turns into the source along the flow. Otherwise it is the field."""
    density: float = _FIRST_DENSITY
    stretch: float = 1.0
    """The factor by which the grid reaches past the window."""
    resolution: float = _FIRST_RESOLUTION
    """The least x from which the limit of no source is extrapolated, as a part of the window."""
    finest: float = _FINEST
    """The lower bound on `resolution`. A failed flow raises it."""
    clusters: tuple[tuple[float, float], ...] = ()
    """The clusters at the sources. They are found anew after each grid."""
    shock_range: tuple[float, float] | None = None
    """The range of x through which a shock has passed."""
    weight: float = 1.0
    """The weight in the measure of every cluster but the central one."""
    switched: bool = False
    """Whether the flow in the field has failed, so that there is no going back to it."""
    may_pass_pole: bool = False
    """Whether both coordinates have failed, so that a flow in the field goes on past the pole."""
    passed_pole: bool = False
    """Whether the flow in the field was given up only because it did that."""
    failures: int = 0
    """How many flows in a row have failed."""
    corners: tuple[tuple[float, float], ...] = ()
    """The clusters at corners of U'. They are kept from grid to grid."""
    previous: Graph | None = None
    """The result on the last grid."""

    @staticmethod
    def first(problem: Problem) -> "GridPlan":
        equation, kappa = problem.equation, problem.flow.kappa_ir
        needs_field = bool(equation.loop_traits.front) or "origin" in equation.contents.in_rates
        plan = GridPlan(problem, equation, can_flow_in_source(equation) and not needs_field)
        if kappa and not equation.contents.is_plain:
            last, first = (equation.gap(each)[0] for each in (kappa, problem.flow.kappa_uv))
            needed = _NEARLY_CRITICAL * (last / first) ** 0.25 * last / plan._mean_curvature
            resolution = float(np.clip(needed, _FINEST**1.5, _FIRST_RESOLUTION))
            plan = replace(plan, resolution=resolution, finest=min(resolution, _FINEST))
        return plan

    def after(self, solution: Solution) -> "GridPlan":
        """The plan for the next grid, given the `solution` on this one."""
        shock_range = self._shock_range_in(solution)
        if self._shock_needs_field(shock_range):
            return replace(self._finer(), in_source=False, clusters=())
        finer = self._finer()
        if self.in_source:
            weight = _SHOCK_WEIGHT if self._shock_travels(shock_range) else self.weight
            finer = replace(finer, shock_range=shock_range, weight=weight)
        if solution.trajectory.failure:
            return self._after_failure(finer, solution)
        return self._after_success(finer, graph_of(solution))

    def _finer(self) -> "GridPlan":
        return replace(self, density=_GROWTH * self.density, stretch=_WIDER * self.stretch)

    def _shock_travels(self, shock_range: tuple[float, float]) -> bool:
        at_rest = self._central_width if self._has_centre else 0.0
        return bool(max(np.abs(shock_range)) > at_rest)

    def _shock_needs_field(self, shock_range: tuple[float, float]) -> bool:
        """Whether terms in the field drive a shock through the sources. The field is then the
        better coordinate, unless a flow in it has failed."""
        may_switch = self.in_source and self.equation.depends_on_field and not self.switched
        return may_switch and self._shock_travels(shock_range)

    def _after_failure(self, finer: "GridPlan", solution: Solution) -> "GridPlan":
        """`finer` is the next plan if no other cure applies."""
        if not self.in_source and can_flow_in_source(self.equation):
            was_stopped = solution.trajectory.at_pole and solution.trajectory.ill_posed
            return replace(self._restarted_in_source(), passed_pole=was_stopped)
        if self.passed_pole:
            return GridPlan(self.problem, self.equation, in_source=False, may_pass_pole=True)
        if self.resolution < _FIRST_RESOLUTION:
            return self._half_a_step_back()
        if self.failures and self._has_centre and not self._linear_below:
            return finer._without_smallest_sources()
        return replace(finer, failures=self.failures + 1)

    def _restarted_in_source(self) -> "GridPlan":
        """That coordinate has no pole to run into."""
        return GridPlan(self.problem, self.equation, in_source=True, switched=True)

    def _half_a_step_back(self) -> "GridPlan":
        """The same density, since it was the finer resolution of small sources that failed."""
        resolution = min(self.resolution ** (_FINER**-0.5), _FIRST_RESOLUTION)
        return replace(self, resolution=resolution, finest=resolution)

    def _without_smallest_sources(self) -> "GridPlan":
        resolution = min(_COARSER * self.resolution, _COARSEST)
        return replace(self, resolution=resolution, finest=resolution)

    def _after_success(self, finer: "GridPlan", graph: Graph) -> "GridPlan":
        """`finer`, with what this grid's `graph` shows of where the nodes are needed."""
        return replace(
            finer,
            resolution=self._next_resolution(graph),
            clusters=finer._source_clusters(graph),
            corners=self.corners + self._corner_clusters(graph),
            previous=graph,
            failures=0,
        )

    def _next_resolution(self, graph: Graph) -> float:
        if self._limit_is_inaccurate(graph):
            return float(max(self.resolution**_FINER, self.finest))
        if self.equation.contents.results and graph.resolution and graph.limit.values[0]:
            # A model's own results are not extrapolated, so two grids must differ in that source.
            return max(self.resolution / _DEEPER, self.finest)
        return self.resolution

    def grid(self, n_fields: int | None) -> Solution:
        """The unsolved problem on about `n_fields` nodes. By default, `density` sets their
        count."""
        equation, central, ends = self.equation, self._central_width, self._ends()
        margins = np.ptp(ends) * _MARGIN * self._soft_edges * [-1, 1]
        low, high = ends + margins
        rows = [(x, width, self.weight) for x, width in self.clusters + self.corners]
        if equation.even:
            rows += [(-x, width, weight) for x, width, weight in rows]
        elif self.in_source and not self.clusters:
            # The sources may span far less than U' does, so they start with a common cluster.
            x = (equation.source - self._anchors["tilt"]) / self._mean_curvature
            width = max(np.ptp(x) / 2, _FIRST_RESOLUTION**0.5 * (high - low))
            rows.append((x.mean(), width, self.weight))
        if self._has_centre:
            rows.append((0.0, central, 1.0))
        centres, widths, weights = np.reshape(rows, (-1, 3)).T.copy()

        reach, behind_front = self._front_term(high - low)

        def measure(x: np.ndarray) -> np.ndarray:
            near = np.arcsinh((x[:, None] - centres) / widths) @ weights
            if self._has_centre:
                near += _CENTRAL_EXTRA * np.log(high / central) * np.arctan(x / central)
            if behind_front:
                near += behind_front * x / (reach**8 + x**8) ** (1 / 8)
            return near + 2 * self._uniform * x / (high - low)

        span = measure(np.array([low, high]))
        half = n_fields // 2 if n_fields else round(self.density * np.ptp(span) / 2)
        around = centres[:, None] + widths[:, None] * np.sinh(np.linspace(-80, 80, 1601))
        table = np.unique(np.append(around, np.linspace(low, high, 101)).clip(low, high))
        nodes = _invert(measure, np.linspace(span[0], span[1], 2 * half + 1), table)
        nodes = (nodes - nodes[::-1]) / 2 if equation.even else nodes
        covered = self._window(_SHOWN_DROP)
        # Beside a soft edge, a flat part can end at a well beyond the window.
        covered -= np.ptp(covered) * margins / np.ptp(ends) / 2
        anchors = self._anchors | {"margins": np.abs(margins), "covered": covered}
        return Solution(self.problem, equation.features.constant(nodes), anchors)

    def _window(self, drop: float | None = None) -> np.ndarray:
        """The equation's window of fields, moved along with any edges that the user has set."""
        own, given = np.array(windows.window(self.equation, drop)), self.problem.sampler.bounds
        if given is None:
            return own
        shown = own + np.array(given) - np.array(windows.window(self.equation))
        return shown if shown[1] - shown[0] > np.ptp(given) / 2 else np.array(given) / 2

    @cached_property
    def _soft_edges(self) -> np.ndarray:
        """For each edge, whether V'' is small or negative near it. Continued from there as a
        parabola, U would run into the pole."""
        window = self._window()
        near = window[:, None] + np.ptp(window) * np.linspace(-_MARGIN, _MARGIN, 200)
        return np.asarray(self.equation.bare(near, 2).min(axis=1) < _SOFT * self._mean_curvature)

    def _ends(self) -> np.ndarray:
        """The first and last x, such that at the first scale the fields span the window."""
        window, equation = self._window(), self.equation
        if not self.problem.sampler.bounds:
            window = window.mean() + self.stretch * (window - window.mean())
        if not self.in_source:
            return window
        gap = equation.gap(self.problem.flow.kappa_uv)[0]
        sources = equation.bare(window, 1) - self._anchors["tilt"] + gap * window
        low, high = sources / (self._mean_curvature + gap)
        return np.array([min(low, window[0]), max(high, window[1])])

    @cached_property
    def _mean_curvature(self) -> float:
        """The mean of U'' over the window, at the last scale."""
        return np.ptp(windows.edge_sources(self.equation)) / np.ptp(windows.window(self.equation))

    @cached_property
    def _anchors(self) -> dict[str, np.ndarray]:
        """What is stored with the nodes. `SlopeSurrogate` explains the keys."""
        equation, window = self.equation, np.array(windows.window(self.equation))
        sources, mean_curvature = np.array(windows.edge_sources(equation)), self._mean_curvature
        tolerance = _FIRST_TOLERANCE * min(self.problem.tolerance.values())
        phi = np.linspace(window[0], window[1], 201)
        curvature = np.diff(equation.bare(phi, 1)) / np.diff(phi)  # It sees kinks too.
        found = {
            "in_source": self.in_source,
            "stops_at_pole": can_flow_in_source(equation)
            and not (self.in_source or self.may_pass_pole),
            "enough": tolerance * (_FIRST_DENSITY / self.density) ** _ORDER,
            "tilt": 0.0 if equation.even else sources.mean() - mean_curvature * window.mean(),
            "stiffness": mean_curvature,
            "swept": self.shock_range or (0.0, 0.0),
            "softest": mean_curvature / max(mean_curvature, np.nanmax(curvature)),
            "depth": self.resolution * window[1]
            if self._has_centre and not self._linear_below
            else 0.0,
        }
        return {name: np.array(value, float) for name, value in found.items()}

    @property
    def _linear_below(self) -> float:
        """Below this source a finite volume makes the response linear. 0 for an infinite one."""
        return 1 / (self.equation.volume * windows.window(self.equation)[1])

    @property
    def _has_centre(self) -> bool:
        """Whether there is a central cluster."""
        return self.in_source and self.equation.even

    def _front_term(self, extent: float) -> tuple[float, float]:
        """The x up to which a front needs further nodes, and their measure on one side of 0."""
        if self.in_source or not (front := self.equation.loop_traits.front):
            return 0.0, 0.0
        reach, uniform = _PAST_FRONT * front[0], 2 * self._uniform / extent
        if reach < _SHORT_FRONT * self._window()[1]:
            return 0.0, 0.0
        wanted = np.clip(_PER_FRONT / front[1], uniform, _DENSEST_FRONT * uniform)
        return reach, reach * (wanted - uniform)

    @property
    def _uniform(self) -> float:
        """The uniform term's measure across half the grid."""
        return _SPARSE if self._has_centre and not self._soft_edges.any() else _UNIFORM

    @cached_property
    def _central_width(self) -> float:
        """The width of the central cluster, which keeps the shock at x = 0 clear of the sources. It
        is infinite if there is no such cluster."""
        equation, edge = self.equation, windows.window(self.equation)[1]
        if not self._has_centre:
            return np.inf
        kappa = self.problem.flow.kappa_ir
        # A regulator that is left adds gap * m to the source. A tenth of the window is a safe
        # guess for m: at a smaller one the shock is wide.
        left = equation.gap(kappa)[0] * edge / 10 if kappa else 0.0
        nearest = (np.abs(equation.source) + left) / self._mean_curvature
        least = self._anchors["depth"] + self._linear_below / self._mean_curvature
        given_up = (equation.source == 0) | (self.resolution > _FIRST_RESOLUTION)
        nearest = np.where(given_up, nearest.clip(min=least), nearest)
        return float(nearest.min(initial=_WIDEST * edge)) / _CLEARANCE

    def _shock_range_in(self, solution: Solution) -> tuple[float, float]:
        """The range of x in which there was a shock at any stored scale."""
        collocation = slope_surrogate(solution).collocation
        x = np.concatenate([collocation.in_shock(state) for state in solution.trajectory.states])
        x = np.abs(x) if self.equation.even else x
        return (x.min(), x.max()) if len(x) else (0.0, 0.0)

    def _source_clusters(self, graph: Graph) -> tuple[tuple[float, float], ...]:
        """A cluster at each source near which U' varies faster than the other clusters resolve."""
        x, source = graph.coordinates.nodes, self.equation.source
        index = graph.minima(source[source != 0] if graph.resolution else source)
        places = np.interp(index, np.arange(len(x)), x)
        distances = np.min(np.abs(places[:, None] - x[1:-1]) + self._length_scales(graph), axis=1)
        uniform = 2 * self._uniform / (np.ptp(x) * (1 + self.equation.even))
        clusters: list[tuple[float, float]] = []
        for distance, place in sorted(zip(distances, places)):
            known = sum(1 / np.hypot(place - at, width) for at, width in clusters)
            known += (uniform + 1 / np.hypot(place, self._central_width)) / self.weight
            if known * distance < _ZOOM:
                clusters.append((float(place), float(_ZOOM * distance)))
        return tuple(clusters)

    def _corner_clusters(self, graph: Graph) -> tuple[tuple[float, float], ...]:
        """Clusters at the corners of U' that differ most from the previous grid's."""
        if self.previous is None:
            return ()
        x, clusters = graph.coordinates.nodes, list[tuple[float, float]]()
        allowed = _WELL_ABOVE * self.problem.tolerance["magnetization"]
        lengths = self._length_scales(graph)
        for place in unsettled(self.previous, graph, allowed):
            width = _CORNER_CELLS * float(np.interp(place, x, np.gradient(x)))
            is_corner = np.any(lengths[np.abs(x[1:-1] - place) < width] < width)
            if is_corner and all(abs(place - at) > _CLEARANCE * width for at, _ in clusters):
                clusters.append((float(place), width))
        return tuple(clusters[:_MOST_CORNERS])

    def _length_scales(self, graph: Graph) -> np.ndarray:
        """(inner node,): the length on which the graph's steepness changes."""
        x, (fields, slopes) = graph.coordinates.nodes, graph.curve
        rises = np.abs(np.diff(fields if self.in_source else slopes + graph.gap * fields))
        bends = np.abs(np.diff(np.log(rises / np.diff(x) + 1e-300))).clip(1e-9, 1.0)
        if self.in_source:  # The ripples beside a shock need no resolving.
            least = (_TALL if self.weight > 1 else _RIPPLE) * np.ptp(fields)
            bends[np.maximum(rises[1:], rises[:-1]) < least] = 1e-9
        return (x[2:] - x[:-2]) / 2 / bends

    def _limit_is_inaccurate(self, graph: Graph) -> bool:
        """Whether the limit of no source misses its tolerance, and smaller sources would help."""
        if not (graph.resolution and np.any(self.equation.source == 0)) or graph.limit.noisy:
            return False
        allowed = [self.problem.tolerance[name] / 3 for name in ("magnetization", "susceptibility")]
        return bool(np.any(graph.limit.errors > allowed * np.abs(graph.limit.values)))


def _invert(
    measure: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """The x at which `measure` takes the `wanted` values, by the chord method. The first guesses
    and the slopes come from a rising `table` of x, which must resolve every cluster."""
    values = measure(table)
    cell = values.searchsorted(wanted).clip(1, len(table) - 1)
    slope = (table[cell] - table[cell - 1]) / np.maximum(values[cell] - values[cell - 1], 1e-300)
    nodes = np.interp(wanted, values, table)
    for _ in range(8):
        nodes -= slope * (measure(nodes) - wanted)
    return nodes
