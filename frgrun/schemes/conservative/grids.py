"""Where a flow of the slope needs its nodes: near the sources, and the steps beside them."""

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

_PER_E_FOLD = 4.5
"""Nodes on the first grid for each e-fold towards a focus. The next two count in such e-folds."""
_UNIFORM, _WITH_CORE = 24.0, 4.0
"""Across half the window: where a front may pass anywhere, and where only one at 0 is expected."""
_CORE, _CLEAR = 0.36, 4.0
"""For each radian of arctan(x / width) and e-fold of the window over that width. These let the
ripples of a step at 0 die out, by the second multiple of the width."""
_GROWTH, _WIDER = 1.5, 1.06
"""From grid to grid. The window grows too, so that their difference shows its error."""
_ENOUGH, _ORDER = 4e-3, 4
"""The integrator's tolerance on the first grid, as a part of the run's. It falls as this power of
the density, so that the grids' difference shows the integrator's error too."""
_WIDEST = 0.3
"""The part of the window beyond which the potential is resolved, however large the sources."""
_LIMIT_DEPTH, _DEEPEST = 3e-6, 1e-14
"""As parts of the window: where the limit of no source is first taken, and where at the deepest."""
_DEEPER = 1.4
"""The power to which the depth is raised while that limit is not reached."""
_ZOOM = 0.5
"""A focus is as narrow as this part of the distance to the nearest detail."""
_BESIDE_A_STEP = 3.0
"""The factor on the foci's density if a step moves, since its ripples travel to the sources."""
_TALL, _RIPPLE = 0.04, 1e-3
"""The parts of all fields by which a cell of a step rises at least, and one beside a step at rest
at most."""
_MARGIN, _SOFT = 0.2, 0.1
"""This part of the window is added at an edge near which V'' is below that part of its mean."""
_SHALLOWER, _SHALLOWEST = 30.0, 3e-3
"""If flows keep failing, the smallest sources are given up so that the others get a result: the
depth grows by the first factor each time, up to the second part of the window."""
_CORNER_CELLS, _MOST_CORNERS = 2.0, 2
"""U' has a corner where its steepness changes within this many cells, and a focus on it is as wide.
The second number is how many such foci one grid may add."""
_WELL_ABOVE = 4.0
"""Below this multiple of the tolerance, the next grid settles U' without a new focus."""
_PILOTS = 2
"""Before a grid of a given size, this many smaller ones find its coordinate and its foci."""
_MOST = 2500
"""Nodes on which the flow runs."""
_SHOWN_DROP = 2.0
"""The potential is trusted inside the window for this drop."""


def can_flow_in_source(equation: PotentialEquation) -> bool:
    """Whether U' + gap phi can be the coordinate, which removes the pole."""
    return equation.has_pole and equation.downward


def slope_surrogate(solution: Solution) -> SlopeSurrogate:
    assert isinstance(solution.surrogate, SlopeSurrogate)
    return solution.surrogate


def graph_of(solution: Solution) -> Graph:
    """At the last scale."""
    return slope_surrogate(solution).readout(solution.weights[-1])


def refined_grids(problem: Problem) -> Iterator[Solution]:
    """Ever finer grids. Each is solved before the next is asked for."""
    focus, asked = GridPlan.first(problem), problem.sampler.n
    most = asked / _GROWTH**2 if asked else _MOST * (1 + problem.equation.even)
    for _ in range(_PILOTS) if asked else count():
        if len((solution := focus.grid(None)).fields) > most:
            break
        yield solution
        focus = focus.after(solution)
    if asked:
        yield (solution := focus.grid(round(asked / _GROWTH)))
        yield focus.after(solution).grid(asked)


@dataclass(frozen=True)
class GridPlan:
    """Nodes that are evenly spaced in x / window plus the sum of asinh((x - centre) / width)."""

    problem: Problem
    equation: PotentialEquation
    in_source: bool
    density: float = _PER_E_FOLD
    stretch: float = 1.0
    depth: float = _LIMIT_DEPTH
    deepest: float = _DEEPEST
    foci: tuple[tuple[float, float], ...] = ()
    swept: tuple[float, float] | None = None
    weight: float = 1.0
    switched: bool = False
    """Whether the flow in the field has failed, so that there is no going back to it."""
    failures: int = 0
    """How many flows in a row have failed."""
    corners: tuple[tuple[float, float], ...] = ()
    """Foci where two grids disagreed on U'. Unlike those at the sources, they are kept."""
    before: Graph | None = None
    """The result on the last grid."""

    @staticmethod
    def first(problem: Problem) -> "GridPlan":
        equation = problem.equation
        return GridPlan(problem, equation, can_flow_in_source(equation) and not equation.has_front)

    def after(self, solution: Solution) -> "GridPlan":
        """A finer one, which has learnt from the `solution` on this one."""
        finer = replace(self, density=_GROWTH * self.density, stretch=_WIDER * self.stretch)
        failed, swept = solution.trajectory.failure, self._swept_in(solution)
        if self.in_source:
            travels = max(np.abs(swept)) > (self._core if self._cored else 0.0)
            if travels and self.equation.depends_on_field and not self.switched:
                return replace(finer, in_source=False, foci=())
            finer = replace(finer, swept=swept, weight=_BESIDE_A_STEP if travels else self.weight)
        elif failed and can_flow_in_source(self.equation):
            return GridPlan(self.problem, self.equation, in_source=True, switched=True)
        if failed and self.depth < _LIMIT_DEPTH:
            depth = min(self.depth ** (_DEEPER**-0.5), _LIMIT_DEPTH)
            return replace(self, depth=depth, deepest=depth)
        if failed and self.failures and self._cored and not self._rounding:
            depth = min(_SHALLOWER * self.depth, _SHALLOWEST)
            return replace(finer, depth=depth, deepest=depth)
        if failed:
            return replace(finer, failures=self.failures + 1)
        graph = graph_of(solution)
        depth = max(self.depth**_DEEPER, self.deepest) if self._limit_is_open(graph) else self.depth
        learnt = replace(finer, corners=self.corners + self._corners_in(graph), before=graph)
        return replace(learnt, foci=finer._foci_for(graph), depth=depth, failures=0)

    def grid(self, n_fields: int | None) -> Solution:
        equation, core, ends = self.equation, self._core, self._ends()
        low, high = ends + (margins := np.ptp(ends) * _MARGIN * self._humps * [-1, 1])
        own = (*self.foci, *self.corners)
        mirrored = [(-x, width) for x, width in own if equation.even]
        if self.in_source and not equation.even and not self.foci:
            # The sources may span far less than U' does.
            x = (equation.source - self._anchors["tilt"]) / self._anchors["stiffness"]
            mirrored = [(x.mean(), max(np.ptp(x) / 2, _LIMIT_DEPTH**0.5 * (high - low)))]
        foci = np.array([*own, *mirrored, *[(0.0, core)] * self._cored]).reshape(-1, 2)
        weights = np.append(np.full(len(foci) - self._cored, self.weight), [1.0] * self._cored)

        def measure(x: np.ndarray) -> np.ndarray:
            near = np.arcsinh((x[:, None] - foci[:, 0]) / foci[:, 1]) @ weights
            near += _CORE * np.log(high / core) * np.arctan(x / core) if self._cored else 0.0
            return near + 2 * self._uniform * x / (high - low)

        span = measure(np.array([low, high]))
        half = n_fields // 2 if n_fields else round(self.density * np.ptp(span) / 2)
        nodes = _inverse(measure, np.linspace(span[0], span[1], 2 * half + 1), low, high, foci)
        nodes = (nodes - nodes[::-1]) / 2 if equation.even else nodes
        covered = self._window(_SHOWN_DROP)
        # Beside a hump, a flat part can end at a well beyond the window.
        covered -= np.ptp(covered) * margins / np.ptp(ends) / 2
        anchors = self._anchors | {"margins": np.abs(margins), "covered": covered}
        return Solution(self.problem, equation.features.constant(nodes), anchors)

    def _window(self, drop: float | None = None) -> np.ndarray:
        """The equation's, moved with the edges that the user has set."""
        own, given = np.array(windows.window(self.equation, drop)), self.problem.sampler.bounds
        if given is None:
            return own
        shown = own + np.array(given) - np.array(windows.window(self.equation))
        return shown if shown[1] - shown[0] > np.ptp(given) / 2 else np.array(given) / 2

    @cached_property
    def _humps(self) -> np.ndarray:
        """For each edge, whether V is soft near it. Continued as a parabola it would hit a pole."""
        window = self._window()
        near = window[:, None] + np.ptp(window) * np.linspace(-_MARGIN, _MARGIN, 200)
        return np.asarray(
            self.equation.bare(near, 2).min(axis=1) < _SOFT * self._anchors["stiffness"]
        )

    def _ends(self) -> np.ndarray:
        """Of x. The first scale's graph must reach the window's edges."""
        window, equation = self._window(), self.equation
        if not self.problem.sampler.bounds:
            window = window.mean() + self.stretch * (window - window.mean())
        if not self.in_source:
            return window
        shift = equation.gap(self.problem.flow.kappa_uv)[0]
        pulled = equation.bare(window, 1) - self._anchors["tilt"] + shift * window
        low, high = pulled / (self._anchors["stiffness"] + shift)
        return np.array([min(low, window[0]), max(high, window[1])])

    @cached_property
    def _anchors(self) -> dict[str, np.ndarray]:
        equation, window = self.equation, np.array(windows.window(self.equation))
        sources, enough = (
            np.array(windows.edge_sources(equation)),
            _ENOUGH * min(self.problem.tolerance.values()),
        )
        stiffness = np.ptp(sources) / np.ptp(window)
        phi = np.linspace(window[0], window[1], 201)
        curvature = np.diff(equation.bare(phi, 1)) / np.diff(phi)  # It sees kinks too.
        found = {
            "in_source": self.in_source,
            "enough": enough * (_PER_E_FOLD / self.density) ** _ORDER,
            "tilt": 0.0 if equation.even else sources.mean() - stiffness * window.mean(),
            "stiffness": stiffness,
            "swept": self.swept or (0.0, 0.0),
            "softest": stiffness / max(stiffness, np.nanmax(curvature)),
            "depth": self.depth * window[1] * (self._cored and not self._rounding),
        }
        return {name: np.array(value, float) for name, value in found.items()}

    @property
    def _rounding(self) -> float:
        """Below this source a finite volume makes the response linear. 0 for an infinite one."""
        return 1 / (self.equation.volume * windows.window(self.equation)[1])

    @property
    def _cored(self) -> bool:
        return self.in_source and self.equation.even

    @property
    def _uniform(self) -> float:
        return _WITH_CORE if self._cored and not self._humps.any() else _UNIFORM

    @cached_property
    def _core(self) -> float:
        """In the source, a flat part is a step at x = 0. It must stay clear of the sources."""
        equation, anchors, edge = self.equation, self._anchors, windows.window(self.equation)[1]
        if not self._cored:
            return np.inf
        kappa = self.problem.flow.kappa_ir
        # Of the field, a tenth of the window is a safe guess. At less, the step is wide.
        left = equation.gap(kappa)[0] * edge / 10 if kappa else 0.0
        nearest = (np.abs(equation.source) + left) / anchors["stiffness"]
        least = anchors["depth"] + self._rounding / anchors["stiffness"]
        given_up = (equation.source == 0) | (self.depth > _LIMIT_DEPTH)
        nearest = np.where(given_up, nearest.clip(min=least), nearest)
        return float(nearest.min(initial=_WIDEST * edge)) / _CLEAR

    def _swept_in(self, solution: Solution) -> tuple[float, float]:
        """The range of x in which there was a step at any scale."""
        collocation = slope_surrogate(solution).collocation
        x = np.concatenate([collocation.in_a_step(state) for state in solution.trajectory.states])
        x = np.abs(x) if self.equation.even else x
        return (x.min(), x.max()) if len(x) else (0.0, 0.0)

    def _foci_for(self, graph: Graph) -> tuple[tuple[float, float], ...]:
        """One at each source that has a detail nearer than the other foci resolve."""
        x, source = graph.coordinates.nodes, self.equation.source
        index = graph.minima(source[source != 0] if graph.depth else source)
        places = np.interp(index, np.arange(len(x)), x)
        distances = np.min(np.abs(places[:, None] - x[1:-1]) + self._details(graph), axis=1)
        even = 2 * self._uniform / (np.ptp(x) * (1 + self.equation.even))
        foci: list[tuple[float, float]] = []
        for distance, place in sorted(zip(distances, places)):
            known = sum(1 / np.hypot(place - at, width) for at, width in foci)
            known += (even + 1 / np.hypot(place, self._core)) / self.weight
            if known * distance < _ZOOM:
                foci.append((float(place), float(_ZOOM * distance)))
        return tuple(foci)

    def _corners_in(self, graph: Graph) -> tuple[tuple[float, float], ...]:
        """Foci where U' has not settled, from the worst place on."""
        if self.before is None:
            return ()
        x, foci = graph.coordinates.nodes, list[tuple[float, float]]()
        allowed, details = (
            _WELL_ABOVE * self.problem.tolerance["magnetization"],
            self._details(graph),
        )
        for place in unsettled(self.before, graph, allowed):
            width = _CORNER_CELLS * float(np.interp(place, x, np.gradient(x)))
            is_corner = np.any(details[np.abs(x[1:-1] - place) < width] < width)
            if is_corner and all(abs(place - at) > _CLEAR * width for at, _ in foci):
                foci.append((float(place), width))
        return tuple(foci[:_MOST_CORNERS])

    def _details(self, graph: Graph) -> np.ndarray:
        """(inner node,): the length on which the graph's steepness changes."""
        x, (fields, slopes) = graph.coordinates.nodes, graph.curve
        rises = np.abs(np.diff(fields if self.in_source else slopes + graph.shift * fields))
        bends = np.abs(np.diff(np.log(rises / np.diff(x) + 1e-300))).clip(1e-9, 1.0)
        if self.in_source:  # The ripples beside a step are no detail.
            least = (_TALL if self.weight > 1 else _RIPPLE) * np.ptp(fields)
            bends[np.maximum(rises[1:], rises[:-1]) < least] = 1e-9
        return (x[2:] - x[:-2]) / 2 / bends

    def _limit_is_open(self, graph: Graph) -> bool:
        if not (graph.depth and np.any(self.equation.source == 0)) or graph.limit.noisy:
            return False
        allowed = [self.problem.tolerance[name] / 3 for name in ("magnetization", "susceptibility")]
        return bool(np.any(graph.limit.errors > allowed * np.abs(graph.limit.values)))


def _inverse(
    measure: Callable[[np.ndarray], np.ndarray],
    wanted: np.ndarray,
    low: float,
    high: float,
    foci: np.ndarray,
) -> np.ndarray:
    """By the secant method, from a table that resolves every focus."""
    steps = np.sinh(np.linspace(-80, 80, 1601))
    table = np.append((foci[:, :1] + foci[:, 1:] * steps).ravel(), np.linspace(low, high, 101))
    table = np.unique(table.clip(low, high))
    values = measure(table)
    cell = values.searchsorted(wanted).clip(1, len(table) - 1)
    slope = (table[cell] - table[cell - 1]) / np.maximum(values[cell] - values[cell - 1], 1e-300)
    nodes = np.interp(wanted, values, table)
    for _ in range(8):
        nodes -= slope * (measure(nodes) - wanted)
    return nodes
