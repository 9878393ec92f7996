"""The surrogate of a flow of the slope: a GP along the graph of U'."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.optimize.elementwise import bracket_root, find_root

from frgrun.engine.surrogates.ansatz import LocalAnsatz
from frgrun.engine.surrogates.base import ReadOff, Surrogate
from frgrun.engine.surrogates.frame import Frame, stencils_of
from frgrun.engine.surrogates.graph import Graph, unsettled
from frgrun.engine.surrogates.slope_collocation import SlopeCollocation
from frgrun.equations import FlowEquation
from frgrun.equations.slope import SlopeEquation
from frgrun.errors import ConfigError
from frgrun.kernels import Matern, Prior
from frgrun.kernels.base import Anchors
from frgrun.results.metrics import Datasets

_COARSER = 1.5
"""The factor on the spacing of a grid to compare with. Its integrator's tolerance grows as the
fourth power of that."""
_LEAST_KAPPA = 1e-30
"""It stands for 0, where a rate can be undefined."""


class SlopeSurrogate(LocalAnsatz):
    """Its fields are the nodes x of a `Frame`, which whoever lays them describes in the anchors.

    The weights are the state, and then the shift at their scale.
    """

    equation: SlopeEquation
    kernel: Matern

    on_line = True
    has_residual = False
    patience = 1500

    @staticmethod
    def serves(equation: FlowEquation, kernel: Prior) -> bool:
        return isinstance(equation, SlopeEquation) and equation.flows_as_slope(
            kernel.line_reach > 0
        )

    @staticmethod
    def wrote(anchors: Anchors) -> bool:
        return "stiffness" in anchors

    @staticmethod
    def check(equation: SlopeEquation, kernel: Prior) -> None:
        if not isinstance(kernel, Matern):
            raise ConfigError("kernel: flows in infinite volume need kernel=matern.")

    @staticmethod
    def floats(equation: SlopeEquation, kernel: Prior, n_fields: int, n_scales: int) -> float:
        return n_fields * (2000 + 3 * n_scales + 2 * equation.features.n_modes)

    @staticmethod
    def changes(coarse: Datasets, fine: Datasets) -> dict[str, np.ndarray]:
        """For the values, that of U' in the L2 norm, since a large constant can hide U's."""
        inside = (coarse["phi"][0] <= fine["phi"]) & (fine["phi"] <= coarse["phi"][-1])
        before = np.interp(fine["phi"][inside], coarse["phi"], coarse["slope"])
        change = np.sqrt(np.mean((before - fine["slope"][inside]) ** 2))
        return Surrogate.changes(coarse, fine) | {"values": change / np.std(fine["slope"])}

    @staticmethod
    def idle_keys(equation: SlopeEquation, kernel: Prior) -> dict[str, str]:
        why = "in large and infinite volumes the GP uses only kernel.nu and kernel.neighbours"
        idle = {f"kernel.{key}": why for key in ("length", "nugget", "mean", "rank")}
        return idle | {"features.*": "the equation says where the field lives"}

    @staticmethod
    def errs_steadily(equation: SlopeEquation) -> bool:
        return equation.bare.smooth

    @cached_property
    def frame(self) -> Frame:
        nodes, even = self.fields[:, 0], self.equation.even
        stiffness, tilt, softest = (
            float(self.anchors[k]) for k in ("stiffness", "tilt", "softest")
        )
        in_source = bool(self.anchors["in_source"])
        own = nodes[len(nodes) // 2 :] if even else nodes
        return Frame(
            own.copy(), even, in_source, stiffness, tilt, softest, stencils_of(self.kernel)
        )

    @cached_property
    def collocation(self) -> SlopeCollocation:  # type: ignore[override]
        return SlopeCollocation(
            self.equation,
            self.frame,
            self._start(),
            float(self.anchors["enough"]),
            self.anchors["swept"],
        )

    def restarts(self) -> np.ndarray:
        return self.equation.slope_restarts()

    def project(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def weights(self, state: np.ndarray) -> np.ndarray:
        return state

    def stored(self, states: np.ndarray, scales: np.ndarray) -> np.ndarray:
        return np.column_stack([states, [self._shift(kappa) for kappa in scales]])

    def state(self, weights: np.ndarray) -> np.ndarray:
        return weights[:-1]

    def curves(self, weights: np.ndarray) -> Graph:
        frame, (end, shift) = self.frame, weights[-2:]
        y, depth = np.append([0.0] * frame.even, weights[:-2]), float(self.anchors["depth"])
        gone = shift * frame.nodes[-1] < frame.stiffness * depth
        covered, soft = self.anchors["covered"], self.equation.soft_goldstones
        return Graph(frame, y, end, shift, covered, depth * gone, soft)

    def channels(self, phi: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        return self.curves(weights).potential(phi, order)[:, None]

    def potentials(self, phi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.array([self.curves(row).potential(phi) for row in weights])

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        graph = self.curves(weights)
        found = self.equation.observables(graph) | {"slope": graph.sampled[1]}
        if graph.depth and np.any(zero := self.equation.source == 0):
            errors = np.outer(graph.limit.errors, zero)
            found |= {"magnetization_error": errors[0], "susceptibility_error": errors[1]}
        return found

    def misses_detail(
        self, weights: np.ndarray, coarse: Any, its_weights: np.ndarray, tolerance: float
    ) -> bool:
        return len(unsettled(coarse.curves(its_weights), self.curves(weights), tolerance)) > 0

    def read_off(self, source: np.ndarray, weights: np.ndarray) -> ReadOff:
        graph, (low, high) = self.curves(weights), self.covered
        (m, chi), above = graph.respond(source), graph.sampled[1] > source[:, None]
        minima = np.sum(above[:, 1:] > above[:, :-1], axis=1)
        error = (source == 0) * (graph.limit.errors[0] if graph.depth and 0 in source else 0.0)
        m, chi = np.where((low <= m) & (m <= high), [m, chi], np.nan)
        # With the regulator gone U is convex, and only the ripples in a flat part make minima.
        return ReadOff(m, chi, (minima > 1) & (graph.shift > 0) & (not graph.depth), error)

    def coarser(self) -> tuple[np.ndarray, Anchors]:
        nodes = self.fields[:, 0]
        index = np.linspace(0, len(nodes) - 1, 2 * round(len(nodes) / _COARSER / 2) + 1)
        fewer = make_interp_spline(np.arange(len(nodes)), nodes, k=7)(index)
        fewer = (fewer - fewer[::-1]) / 2 if self.equation.even else fewer
        looser = {"enough": _COARSER**4 * self.anchors["enough"]}
        return self.equation.features.constant(fewer), self.anchors | looser

    def examined(self, states: dict[float, np.ndarray]) -> dict[str, np.ndarray]:
        scales, collocation = np.array(list(states)), self.collocation
        path = list(zip(scales.clip(min=_LEAST_KAPPA).tolist(), states.values()))
        with np.errstate(all="ignore"):
            residuals, rates = np.stack([collocation.residual(*at) for at in path], axis=1)
            smallest = [collocation.smallest_eigenvalues(*at).min() for at in path]
        added_up = cumulative_trapezoid(residuals, scales, axis=0, initial=0)
        return {
            "probe": scales,
            "residual": residuals.std(axis=1) / (rates.std(axis=1) + 1e-300),
            "value_error": added_up.std(axis=1) / np.std(self.frame.nodes**2 / 2),
            "smallest_eigenvalue": np.array(smallest),
        }

    def std(self, fields: np.ndarray) -> np.ndarray:
        """That of the GP on the nodes' index, where the fields lie at the first scale."""
        nodes = self.curves(
            np.append(self.collocation.initial(), self._shift(self.kappa_uv))
        ).curve[0]
        index = np.arange(len(nodes), dtype=float)
        phi, where = np.unique(np.abs(fields) if self.frame.even else fields, return_inverse=True)
        place = make_interp_spline(nodes, index, k=1)(phi)
        kernel = replace(self.kernel, length=None, nugget=None)  # The flow uses neither.
        basis = kernel.line_basis(kernel.anchor_line(index, False))
        return np.sqrt(basis.unexplained(place))[where].reshape(fields.shape).sum(axis=1)

    @property
    def covered(self) -> tuple[float, float]:
        low, high = self.anchors["covered"]
        return low, high

    def _shift(self, kappa: float) -> float:
        return self.equation.shift(kappa)[0] if kappa else 0.0

    def _calmed(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Across each margin, V'' turns into its mean. Then no step comes near the last nodes."""
        y, (below, above) = y.copy(), self.anchors.get("margins", (0.0, 0.0))
        for order, margin in ((-1, below * (not self.frame.even)), (1, above)):
            if margin:
                left = np.abs(x[::order][-1] - x[::order][1:]) / margin
                lost = np.cos(np.pi / 2 * np.clip(1.5 * left - 0.5, 0, 1)) ** 2 * (left < 1)
                y[::order][1:] -= np.cumsum(lost * np.diff(y[::order]))
        return y

    def _start(self) -> np.ndarray:
        frame, bare, shift = self.frame, self.equation.bare, self._shift(self.kappa_uv)
        x = frame.nodes[frame.even :]
        y = self._bare_at(x) if bare.smooth else frame.averaged(self._bare_at)[frame.even :]
        y = self._calmed(x, y)
        graph = self.curves(np.append(y, [0.0, shift]))
        index = np.array([0.6 * len(x)])
        excess = (
            graph.height(index) - bare(frame.interpolate(graph.curve, index)[0]) - self.constant
        )
        return np.append(y, excess / frame.stiffness)

    def _bare_at(self, x: np.ndarray) -> np.ndarray:
        """y at the first scale, for rising x."""
        frame, bare = self.frame, self.equation.bare
        (e, rest), phi, step = frame.share(self._shift(self.kappa_uv)), x, np.gradient(x)

        def pull(phi: np.ndarray) -> np.ndarray:
            return (bare(phi, 1) - frame.tilt) / frame.stiffness

        def miss(phi: np.ndarray, at: np.ndarray) -> np.ndarray:
            return rest * phi + e * pull(phi) - at

        if e:
            around = bracket_root(miss, x - step, x + step, args=(x,))
            phi = find_root(miss, around.bracket, args=(x,), tolerances={"xatol": 0.0}).x
        # At a kink of V only the first form holds, and at a large scale only the second has digits.
        return np.asarray((phi - x) / e if e > (0.01 if bare.smooth else 1e-8) else phi - pull(phi))
