"""The surrogate of a model with more than a potential, and the results that are read off it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np

from frgrun.equations.base.measuring import measured
from frgrun.loops.point import Point
from frgrun.numerics.readout import Readout
from frgrun.results.metrics import Datasets
from frgrun.schemes.conservative import own_sizes
from frgrun.schemes.conservative.coupled import CoupledCollocation, PerSource
from frgrun.schemes.conservative.graph import Graph
from frgrun.schemes.conservative.surrogate import Responses, SlopeSurrogate

_SAMPLES = 201
"""The number of fields at which the functions are stored."""
_SAME_SOURCE = 1e-9


@dataclass
class Graphs(Readout):
    """The potentials of flows that each follow the minimum at one of the `sources`.

    A source is answered by the flow of the nearest source, and a field by that with the nearest
    minimum.
    """

    graphs: Sequence[Graph]
    sources: np.ndarray
    are_mirrored: bool
    """Whether each flow serves the opposite source too."""

    def __post_init__(self) -> None:
        self.nodes = self.graphs[0].nodes
        self._folded = np.abs if self.are_mirrored else np.asarray

    @cached_property
    def minima(self) -> np.ndarray:
        return self.respond(self.sources)[0]

    def distances(self, wanted: np.ndarray, own: np.ndarray) -> np.ndarray:
        """(wanted, flow). A mirror image that serves too comes second."""
        mirrored = np.abs(self._folded(wanted)[:, None] - self._folded(own))
        return mirrored + 1e-12 * np.abs(wanted[:, None] - own)

    def by_flow(self, flows: np.ndarray, at: np.ndarray, ask: Callable[..., Any]) -> np.ndarray:
        """(point, ...): `ask(graph, points)` for each of the points `at`, from its flow."""
        parts = [np.flatnonzero(flows == k) for k in np.unique(flows)]
        found = np.concatenate([ask(self.graphs[flows[part[0]]], at[part]) for part in parts])
        return found[np.argsort(np.concatenate(parts))]

    def functions(self, phi: np.ndarray, order: int) -> np.ndarray:
        flows = self.distances(phi, self.minima).argmin(axis=1)
        return self.by_flow(flows, phi, lambda graph, at: graph.functions(at, order))

    def respond(self, source: np.ndarray) -> np.ndarray:
        flows = self.distances(source, self.sources).argmin(axis=1)
        return self.by_flow(flows, source, lambda graph, at: graph.respond(at).T).T


class CoupledSurrogate(SlopeSurrogate):
    """If the rates follow the minimum there is one flow for each source, and else one for all. The
    weights are each flow's state and gap in turn, and then kappa."""

    @cached_property
    def flows(self) -> list[CoupledCollocation]:
        equation, anchors = self.equation, self.anchors
        shared = equation, self.coordinates, self._initial_state(), float(anchors["enough"])
        flows = [
            CoupledCollocation(*shared, anchors["swept"], float(source), float(anchors["depth"]))
            for source in (equation.source if equation.contents.follows_minimum else [0.0])
        ]
        for flow in flows:
            flow.stops_at_pole = self._stops_at_pole
        return flows

    @cached_property
    def collocation(self) -> CoupledCollocation | PerSource:  # type: ignore[override]
        return PerSource(self.flows) if len(self.flows) > 1 else self.flows[0]

    def stored(self, states: np.ndarray, scales: np.ndarray) -> np.ndarray:
        blocks = states.reshape(len(states), len(self.flows), -1)
        gaps = [[[self._gap(kappa, each)] for each in row] for kappa, row in zip(scales, blocks)]
        return np.column_stack([np.dstack([blocks, gaps]).reshape(len(states), -1), scales])

    def state(self, weights: np.ndarray) -> np.ndarray:
        return self._blocks(weights)[:, :-1].ravel()

    def graphs(self, weights: np.ndarray) -> list[Graph]:
        return [self.graph(block[:-1], block[-1]) for block in self._blocks(weights)]

    def readout(self, weights: np.ndarray) -> Readout:
        graphs = self.graphs(weights)
        return self._all_of(graphs) if len(graphs) > 1 else graphs[0]

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        found = super().observables(weights)
        found |= self._own_results(weights, found)
        return found | self.equation.masses(found)

    def least_sizes(
        self, weights: np.ndarray, found: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        sizes, equation = super().least_sizes(weights, found), self.equation
        if not equation.contents.results:
            return sizes
        shifts = own_sizes.shifts_of_source(found, sizes.get("magnetization", 0.0))
        blocks, depth, rows = self._blocks(weights), float(self.anchors["depth"]), []
        for k, (source, shift) in enumerate(zip(equation.source.tolist(), shifts.tolist())):
            flow, block = self.flows[k % len(blocks)], blocks[k % len(blocks)]
            places = flow.places(block[-1], block[:-1])
            row = own_sizes.at_minimum(equation, places, weights[-1], depth, source, shift)
            m = found["magnetization"][k]
            for name, size in own_sizes.of_flowing(equation, flow, block[:-1], m, shift).items():
                row[name] = size if name in equation.contents.couplings else max(row[name], size)
            rows.append(row)
        return sizes | {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def along_flow(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        contents, found = self.equation.contents, super().along_flow(weights)
        if functions := self.flows[0].functions:
            found["functions/phi"] = phi = np.linspace(*self.covered, _SAMPLES)
            states = np.array([self._blocks(row) for row in weights])
            for name, places in zip(contents.functions, self.flows[0].unknowns.functions):
                is_odd = name in (contents.odd or ())
                found[f"functions/{name}"] = functions.interpolated(
                    states[..., places], phi, is_odd
                )
        return found

    def points_at(self, fields: np.ndarray, kappa: float, state: np.ndarray) -> list[Point]:
        states = state.reshape(len(self.flows), -1)
        places = [flow.places(self._gap(kappa, y), y) for flow, y in zip(self.flows, states)]
        return [each.at_field(phi) for phi, each in zip(fields.tolist(), cycle(places))]

    def _at_constant(self, source: np.ndarray, weights: np.ndarray) -> Responses:
        """A source that has no flow of its own gets no error estimate."""
        graphs, own = self.graphs(weights), self.equation.source
        if not self.equation.contents.follows_minimum:
            return self.responses_on(graphs[0], source)
        distances = (all_of := self._all_of(graphs)).distances(source, own)
        m, chi, rivalled, error = all_of.by_flow(
            distances.argmin(axis=1), source, lambda *at: np.transpose(self.responses_on(*at))
        ).T
        is_foreign = distances.min(axis=1) > _SAME_SOURCE * np.abs(source)
        return Responses(m, chi, rivalled > 0, np.where(is_foreign, np.inf, error))

    def edge_errors(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Between the minima of two sources, it is a matter of choice whose flow answers."""
        if not isinstance(all_of := self.readout(weights), Graphs):
            return super().edge_errors(fields, weights)
        phi = fields[:, 0]
        distances = all_of.distances(phi, all_of.minima)
        nearest, (near, far) = distances.argsort(axis=1).T[:2], np.sort(distances, axis=1).T[:2]
        first, second = (
            all_of.by_flow(
                flows, phi, lambda g, at: np.hstack([g.functions(at, k) for k in (1, 2)])
            )
            for flows in nearest
        )
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.abs(second / first - 1).T * near / far)

    def _all_of(self, graphs: list[Graph]) -> Graphs:
        return Graphs(graphs, self.equation.source, self.equation.contents.has_mirrored_flows)

    def _blocks(self, weights: np.ndarray) -> np.ndarray:
        return weights[:-1].reshape(len(self.flows), -1)

    def _own_results(self, weights: np.ndarray, responses: Datasets) -> dict[str, np.ndarray]:
        """Once the regulator is gone, a zero source takes m and chi from their limit, which the
        `responses` hold."""
        equation, blocks, rows = self.equation, self._blocks(weights), []
        depth = float(self.anchors["depth"])
        places = [flow.places(block[-1], block[:-1]) for flow, block in zip(self.flows, blocks)]
        for k, source in enumerate(equation.source.tolist()):
            limit, own = {}, places[k % len(places)]
            if not source and self.weakest_graph(weights).resolution:
                m, chi = (responses[name][k] for name in ("magnetization", "susceptibility"))
                limit = {"phi": m, "dU": 0 * m, "d2U": 1 / chi} if m else {}

            def points(beside: float) -> tuple[Point, Point]:
                minimum = own.minimum(source, depth, beside)  # noqa: B023
                vars(minimum).update(limit)  # noqa: B023
                return minimum, own.origin(beside)  # noqa: B023

            rows.append(measured(equation, weights[-1], points))
        return {name: np.array([row[name] for row in rows]) for name in equation.contents.results}
