"""The conservative scheme's surrogate: the GP's posterior mean along the graph of U'.

It ties the parts together: it builds the grid's `Coordinates`, starts the flow from the bare
potential V, and turns stored weights into a `Graph`.
"""

from dataclasses import replace
from functools import cached_property, partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
import scipy

from frgrun.engine.findings import in_group
from frgrun.engine.surrogate import Minima
from frgrun.kernels import Matern
from frgrun.kernels.base import Anchors
from frgrun.loops.point import Point
from frgrun.numerics.readout import Readout
from frgrun.numerics.roots import newton
from frgrun.results.metrics import Datasets
from frgrun.schemes.conservative.collocation import SlopeCollocation
from frgrun.schemes.conservative.coordinates import Coordinates, stencils_of
from frgrun.schemes.conservative.graph import Graph
from frgrun.schemes.conservative.places import Places
from frgrun.schemes.conservative.unknowns import Unknowns
from frgrun.schemes.potential.ansatz import LocalAnsatz

_COARSER = 1.5
"""The factor on the spacing of a grid to compare with. Its integrator's tolerance grows as the
fourth power of that."""


class Responses(NamedTuple):
    """To constant sources, read off the graph of U'. Each array is (source,).

    The `magnetization` is NaN beyond the covered fields. `rivalled` says whether it is the lowest
    of several minima. At zero source, `error` is the error of the limit source -> 0.
    """

    magnetization: np.ndarray
    susceptibility: np.ndarray
    rivalled: np.ndarray
    error: np.ndarray


class SlopeSurrogate(LocalAnsatz):
    """Its `fields` are the nodes x. Its weights are the ODE's state, and then the gap at their
    scale.

    The anchors, whose keys are part of the file format, describe the grid:

    - "in_source", "tilt": as in `Coordinates`.
    - "stiffness", "softest": its `mean_curvature` and `least_stretch`.
    - "enough": the integrator's tolerance that suffices on this grid.
    - "swept": the range of x in which shocks are expected.
    - "depth", "covered": the `resolution` and `covered` of a `Graph`.
    - "stops_at_pole": as in `SlopeCollocation`. Older files lack it.
    - "margins": the lengths in x by which the grid extends past the window's two edges.
    """

    kernel: Matern
    patience = 1500

    @cached_property
    def coordinates(self) -> Coordinates:
        nodes, even = self.fields[:, 0], self.equation.even
        own = nodes[len(nodes) // 2 :] if even else nodes
        in_source = bool(self.anchors["in_source"])
        mean_curvature, tilt = float(self.anchors["stiffness"]), float(self.anchors["tilt"])
        least_stretch, stencils = float(self.anchors["softest"]), stencils_of(self.kernel)
        return Coordinates(
            own.copy(), even, in_source, mean_curvature, tilt, least_stretch, stencils
        )

    @cached_property
    def _unknowns(self) -> Unknowns:
        return Unknowns(self.coordinates, self.equation.contents)

    @cached_property
    def collocation(self) -> SlopeCollocation:  # type: ignore[override]
        tolerance, shock_range = float(self.anchors["enough"]), self.anchors["swept"]
        start = self._initial_state()
        found = SlopeCollocation(self.equation, self.coordinates, start, tolerance, shock_range)
        found.stops_at_pole = self._stops_at_pole
        return found

    @property
    def _stops_at_pole(self) -> bool:
        return bool(self.anchors.get("stops_at_pole", False))

    def edge_errors(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Infinite where U'' has passed its pole, which it does alike on two grids."""
        low, high = self.graphs(weights)[0].beyond_pole
        is_wrong = np.any((low <= fields) & (fields <= high), axis=1)
        return np.where(is_wrong, np.inf, np.zeros((2, 1)))

    def stored(self, states: np.ndarray, scales: np.ndarray) -> np.ndarray:
        return np.column_stack([states, [self._gap(kappa) for kappa in scales]])

    def state(self, weights: np.ndarray) -> np.ndarray:
        return weights[:-1]

    def readout(self, weights: np.ndarray) -> Readout:
        return self.graphs(weights)[0]

    def graphs(self, weights: np.ndarray) -> list[Graph]:
        """One for each flow."""
        return [self.graph(weights[:-1], weights[-1])]

    def weakest_graph(self, weights: np.ndarray) -> Graph:
        """That of the flow which serves the weakest source."""
        graphs = self.graphs(weights)
        return graphs[np.abs(self.equation.source).argmin() % len(graphs)]

    def graph(self, state: np.ndarray, gap: float) -> Graph:
        coordinates, unknowns = self.coordinates, self._unknowns
        y, total = unknowns.y_at_nodes(state), state[unknowns.total]
        resolution = float(self.anchors["depth"])
        regulator_is_gone = gap * coordinates.nodes[-1] < coordinates.mean_curvature * resolution
        covered, soft = self.anchors["covered"], self.equation.loop_traits.soft_goldstones
        resolution, has_pole = resolution * regulator_is_gone, self.equation.has_pole
        return Graph(coordinates, y, total, gap, covered, resolution, soft, has_pole)

    def potentials(self, phi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        is_mirrored = self.coordinates.even and len(self.graphs(weights[0])) == 1
        distinct, places = np.unique(np.abs(phi) if is_mirrored else phi, return_inverse=True)
        return np.array([self.readout(row).potential(distinct) for row in weights])[:, places]

    def values_on(self, *ensembles: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """In one go, since each call costs more than its fields."""
        ends = np.cumsum([len(each) for each in ensembles[:-1]])
        return np.split(self.values(np.vstack(ensembles), weights), ends, axis=1)

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        readout = self.readout(weights)
        graph = readout if isinstance(readout, Graph) else self.weakest_graph(weights)
        found = self.equation.observables_of(readout)
        found |= {"potential": graph.sampled[0], "slope": graph.sampled[1]}
        if graph.resolution and np.any(zero := self.equation.source == 0):
            errors = np.outer(graph.limit.errors, zero)
            found |= {"magnetization_error": errors[0], "susceptibility_error": errors[1]}
        return found

    def along_flow(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """In infinite volume: the minimum, the masses and the model's own results, each as (scale,
        source)."""
        if self.equation.volume < np.inf:
            return {}
        with np.errstate(all="ignore"):
            rows = [self._running(row) for row in weights]
        found = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return in_group("running", found | {"source": self.equation.source})

    def _running(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """At one scale, by source. The masses are those of U itself, without the regulator. They
        and the minimum are NaN while that lies beyond the nodes."""
        source = self.equation.source
        is_reached = [graph.reaches(j) for j, graph in zip(source, cycle(self.graphs(weights)))]
        m, chi = np.where(is_reached, self.readout(weights).respond(source), np.nan)
        responses = {"source": source, "magnetization": m, "susceptibility": chi}
        own = self._own_results(weights, responses)
        return {"magnetization": m} | self.equation.masses(responses | own) | own

    def _own_results(self, weights: np.ndarray, responses: Datasets) -> dict[str, np.ndarray]:
        """Each coupling, function and observable of the model at the minimum, by source."""
        return {}

    def points_at(self, fields: np.ndarray, kappa: float, state: np.ndarray) -> list[Point]:
        coordinates, y = self.coordinates, self._unknowns.y_at_nodes(state)
        ghosts, gap = coordinates.stencils.reach, self._gap(kappa)
        padded = coordinates.padded(coordinates.nodes, ghosts), coordinates.padded(y, ghosts)
        integral = partial(coordinates.integral, y, ghosts)
        places = Places(coordinates, self.equation.contents, gap, padded, integral, {}, {}, True)
        return [places.at_field(each) for each in fields.tolist()]

    def lowest_minima(self, sources: np.ndarray, weights: np.ndarray) -> Minima:
        """Those at constant sources are read off the graph of U', within the covered fields."""
        found = Minima.unknown(sources)
        if len(constant := np.flatnonzero(np.ptp(sources, axis=1) == 0)):
            m, chi, rivalled, error = self._at_constant(sources[constant, 0], weights)
            found.fields[constant], found.susceptibility[constant] = m[:, None], chi
            found.rivalled[constant], found.limit_errors[constant] = rivalled, error
            found.is_open[constant] = np.isnan(m)
        return found

    def _at_constant(self, source: np.ndarray, weights: np.ndarray) -> Responses:
        return self.responses_on(self.graphs(weights)[0], source)

    def responses_on(self, graph: Graph, source: np.ndarray) -> Responses:
        low, high = self.covered
        (m, chi), above = graph.respond(source), graph.sampled[1] > source[:, None]
        minima = np.sum(above[:, 1:] > above[:, :-1], axis=1)
        error = (source == 0) * (graph.limit.errors[0] if graph.resolution and 0 in source else 0.0)
        m, chi = np.where((low <= m) & (m <= high), [m, chi], np.nan)
        # With the regulator gone U is convex, and only the ripples in a flat part make minima.
        several_minima = (
            (minima > 1) & (graph.gap > 0 or not graph.has_pole) & (not graph.resolution)
        )
        return Responses(m, chi, several_minima, error)

    def coarser(self) -> tuple[np.ndarray, Anchors]:
        nodes = self.fields[:, 0]
        index = np.linspace(0, len(nodes) - 1, 2 * round(len(nodes) / _COARSER / 2) + 1)
        fewer = scipy.interpolate.make_interp_spline(np.arange(len(nodes)), nodes, k=7)(index)
        fewer = (fewer - fewer[::-1]) / 2 if self.equation.even else fewer
        looser = {"enough": _COARSER**4 * self.anchors["enough"]}
        return self.equation.features.constant(fewer), self.anchors | looser

    def std(self, fields: np.ndarray) -> np.ndarray:
        """The standard deviation of the GP on the nodes' index, with each field placed where it
        lies at the first scale."""
        nodes = self.graph(self.collocation.initial(), self._gap(self.kappa_uv)).curve[0]
        index = np.arange(len(nodes), dtype=float)
        folded = np.abs(fields) if self.coordinates.even else fields
        phi, where = np.unique(folded, return_inverse=True)
        place = scipy.interpolate.make_interp_spline(nodes, index, k=1)(phi)
        kernel = replace(self.kernel, length=None, nugget=None)  # The flow uses neither.
        basis = kernel.line_basis(kernel.anchor_line(index, False))
        return np.sqrt(basis.unexplained(place))[where].reshape(fields.shape).sum(axis=1)

    @property
    def covered(self) -> tuple[float, float]:
        low, high = self.anchors["covered"]
        return low, high

    def _gap(self, kappa: float, state: np.ndarray | None = None) -> float:
        """With the couplings of a `state`, or else with those at the start."""
        couplings = None if state is None else self._unknowns.couplings_in(state)
        if kappa:
            return self.equation.gap(kappa, couplings)[0]
        if not self.equation.has_pole:
            return 0.0
        # A formula may be undefined at 0. Its gap stays there if the loop has a mass of its own.
        near, nearer = (self.equation.gap(each, couplings)[0] for each in (1e-25, 1e-50))
        return nearer if nearer > near / 2 else 0.0

    def _with_smooth_margins(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """y, changed so that across each margin V'' turns into the mean curvature. Then no shock
        comes near the last nodes."""
        y, (below, above) = y.copy(), self.anchors.get("margins", (0.0, 0.0))
        for order, margin in ((-1, below * (not self.coordinates.even)), (1, above)):
            if margin:
                left = np.abs(x[::order][-1] - x[::order][1:]) / margin
                lost = np.cos(np.pi / 2 * np.clip(1.5 * left - 0.5, 0, 1)) ** 2 * (left < 1)
                y[::order][1:] -= np.cumsum(lost * np.diff(y[::order]))
        return y

    def _initial_state(self) -> np.ndarray:
        """y for the bare potential, and the integral of y that makes U equal V at one inner
        point; and the starts of any functions and couplings."""
        coordinates, bare, gap = self.coordinates, self.equation.bare, self._gap(self.kappa_uv)
        x = coordinates.nodes[coordinates.even :]
        if bare.smooth:
            y = self._bare_at(x)
        else:
            y = coordinates.averaged(self._bare_at)[coordinates.even :]
        state = np.zeros((unknowns := self._unknowns).count)
        state[unknowns.y] = self._with_smooth_margins(x, y)
        graph = self.graph(state, gap)
        index = np.array([0.6 * len(x)])
        phi = coordinates.interpolate(graph.curve, index)[0]
        excess = graph.height(index) - bare(phi) - self.constant
        state[unknowns.total] = excess[0] / coordinates.mean_curvature
        contents = self.equation.contents
        state[list(unknowns.couplings.values())] = list(contents.couplings.values())
        if contents.functions:
            cells = np.arange(len(coordinates.nodes) - 1) + 0.5
            starts = self.equation.start(coordinates.interpolate(coordinates.nodes[None], cells)[0])
            state[unknowns.functions] = [starts[name] for name in contents.functions]
        return state

    def _bare_at(self, x: np.ndarray) -> np.ndarray:
        """y at the first scale, for rising x."""
        coordinates, bare = self.coordinates, self.equation.bare
        (e, rest), phi, spacing = coordinates.mixing(self._gap(self.kappa_uv)), x, np.gradient(x)

        def scaled_slope(phi: np.ndarray) -> np.ndarray:
            return (bare(phi, 1) - coordinates.tilt) / coordinates.mean_curvature

        def miss(phi: np.ndarray, at: np.ndarray) -> np.ndarray:
            return rest * phi + e * scaled_slope(phi) - at

        def with_slope(phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return miss(phi, x), rest + e * bare(phi, 2) / coordinates.mean_curvature

        if e and bare.smooth and (root := newton(with_slope, x)) is not None:
            phi = root
        elif e:
            from scipy.optimize.elementwise import bracket_root, find_root

            around = bracket_root(miss, x - spacing, x + spacing, args=(x,))
            phi = find_root(miss, around.bracket, args=(x,), tolerances={"xatol": 0.0}).x
        # At a kink of V only the first form holds, and at a large scale only the second has digits.
        least_e = 0.01 if bare.smooth else 1e-8
        return np.asarray((phi - x) / e if e > least_e else phi - scaled_slope(phi))
