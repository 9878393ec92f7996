"""The surrogate of a flow of the slope: a GP along the graph of U'."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy

from frgrun.engine.surrogate import ReadOff
from frgrun.kernels import Matern
from frgrun.kernels.base import Anchors
from frgrun.schemes.conservative.collocation import SlopeCollocation
from frgrun.schemes.conservative.coordinates import Coordinates, stencils_of
from frgrun.schemes.conservative.graph import Graph
from frgrun.schemes.potential.ansatz import LocalAnsatz

_COARSER = 1.5
"""The factor on the spacing of a grid to compare with. Its integrator's tolerance grows as the
fourth power of that."""


class SlopeSurrogate(LocalAnsatz):
    """Its fields are the nodes x of a `Coordinates`, which whoever lays them describes in the anchors.

    The weights are the state, and then the shift at their scale.
    """

    kernel: Matern
    patience = 1500

    @cached_property
    def coordinates(self) -> Coordinates:
        nodes, even = self.fields[:, 0], self.equation.even
        stiffness, tilt, softest = (
            float(self.anchors[k]) for k in ("stiffness", "tilt", "softest")
        )
        in_source = bool(self.anchors["in_source"])
        own = nodes[len(nodes) // 2 :] if even else nodes
        return Coordinates(
            own.copy(), even, in_source, stiffness, tilt, softest, stencils_of(self.kernel)
        )

    @cached_property
    def collocation(self) -> SlopeCollocation:  # type: ignore[override]
        return SlopeCollocation(
            self.equation,
            self.coordinates,
            self._start(),
            float(self.anchors["enough"]),
            self.anchors["swept"],
        )

    def stored(self, states: np.ndarray, scales: np.ndarray) -> np.ndarray:
        return np.column_stack([states, [self._shift(kappa) for kappa in scales]])

    def state(self, weights: np.ndarray) -> np.ndarray:
        return weights[:-1]

    def readout(self, weights: np.ndarray) -> Graph:
        coordinates, (end, shift) = self.coordinates, weights[-2:]
        y, depth = np.append([0.0] * coordinates.even, weights[:-2]), float(self.anchors["depth"])
        gone = shift * coordinates.nodes[-1] < coordinates.stiffness * depth
        covered, soft = self.anchors["covered"], self.equation.soft_goldstones
        return Graph(coordinates, y, end, shift, covered, depth * gone, soft)

    def potentials(self, phi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.array([self.readout(row).potential(phi) for row in weights])

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        graph = self.readout(weights)
        found = self.equation.observables(graph) | {"slope": graph.sampled[1]}
        if graph.depth and np.any(zero := self.equation.source == 0):
            errors = np.outer(graph.limit.errors, zero)
            found |= {"magnetization_error": errors[0], "susceptibility_error": errors[1]}
        return found

    def read_off(self, source: np.ndarray, weights: np.ndarray) -> ReadOff:
        graph, (low, high) = self.readout(weights), self.covered
        (m, chi), above = graph.respond(source), graph.sampled[1] > source[:, None]
        minima = np.sum(above[:, 1:] > above[:, :-1], axis=1)
        error = (source == 0) * (graph.limit.errors[0] if graph.depth and 0 in source else 0.0)
        m, chi = np.where((low <= m) & (m <= high), [m, chi], np.nan)
        # With the regulator gone U is convex, and only the ripples in a flat part make minima.
        return ReadOff(m, chi, (minima > 1) & (graph.shift > 0) & (not graph.depth), error)

    def coarser(self) -> tuple[np.ndarray, Anchors]:
        nodes = self.fields[:, 0]
        index = np.linspace(0, len(nodes) - 1, 2 * round(len(nodes) / _COARSER / 2) + 1)
        fewer = scipy.interpolate.make_interp_spline(np.arange(len(nodes)), nodes, k=7)(index)
        fewer = (fewer - fewer[::-1]) / 2 if self.equation.even else fewer
        looser = {"enough": _COARSER**4 * self.anchors["enough"]}
        return self.equation.features.constant(fewer), self.anchors | looser

    def std(self, fields: np.ndarray) -> np.ndarray:
        """That of the GP on the nodes' index, where the fields lie at the first scale."""
        nodes = self.readout(
            np.append(self.collocation.initial(), self._shift(self.kappa_uv))
        ).curve[0]
        index = np.arange(len(nodes), dtype=float)
        phi, where = np.unique(
            np.abs(fields) if self.coordinates.even else fields, return_inverse=True
        )
        place = scipy.interpolate.make_interp_spline(nodes, index, k=1)(phi)
        kernel = replace(self.kernel, length=None, nugget=None)  # The flow uses neither.
        basis = kernel.line_basis(kernel.anchor_line(index, False))
        return np.sqrt(basis.unexplained(place))[where].reshape(fields.shape).sum(axis=1)

    @property
    def covered(self) -> tuple[float, float]:
        low, high = self.anchors["covered"]
        return low, high

    def _shift(self, kappa: float) -> float:
        return self.equation.gap(kappa)[0] if kappa else 0.0

    def _with_smooth_margins(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Across each margin, V'' turns into its mean. Then no step comes near the last nodes."""
        y, (below, above) = y.copy(), self.anchors.get("margins", (0.0, 0.0))
        for order, margin in ((-1, below * (not self.coordinates.even)), (1, above)):
            if margin:
                left = np.abs(x[::order][-1] - x[::order][1:]) / margin
                lost = np.cos(np.pi / 2 * np.clip(1.5 * left - 0.5, 0, 1)) ** 2 * (left < 1)
                y[::order][1:] -= np.cumsum(lost * np.diff(y[::order]))
        return y

    def _start(self) -> np.ndarray:
        coordinates, bare, shift = self.coordinates, self.equation.bare, self._shift(self.kappa_uv)
        x = coordinates.nodes[coordinates.even :]
        y = (
            self._bare_at(x)
            if bare.smooth
            else coordinates.averaged(self._bare_at)[coordinates.even :]
        )
        y = self._with_smooth_margins(x, y)
        graph = self.readout(np.append(y, [0.0, shift]))
        index = np.array([0.6 * len(x)])
        excess = (
            graph.height(index)
            - bare(coordinates.interpolate(graph.curve, index)[0])
            - self.constant
        )
        return np.append(y, excess / coordinates.stiffness)

    def _bare_at(self, x: np.ndarray) -> np.ndarray:
        """y at the first scale, for rising x."""
        coordinates, bare = self.coordinates, self.equation.bare
        (e, rest), phi, step = coordinates.share(self._shift(self.kappa_uv)), x, np.gradient(x)

        def pull(phi: np.ndarray) -> np.ndarray:
            return (bare(phi, 1) - coordinates.tilt) / coordinates.stiffness

        def miss(phi: np.ndarray, at: np.ndarray) -> np.ndarray:
            return rest * phi + e * pull(phi) - at

        if e:
            from scipy.optimize.elementwise import bracket_root, find_root

            around = bracket_root(miss, x - step, x + step, args=(x,))
            phi = find_root(miss, around.bracket, args=(x,), tolerances={"xatol": 0.0}).x
        # At a kink of V only the first form holds, and at a large scale only the second has digits.
        return np.asarray((phi - x) / e if e > (0.01 if bare.smooth else 1e-8) else phi - pull(phi))
