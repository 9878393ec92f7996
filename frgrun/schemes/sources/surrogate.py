"""The surrogate of a potential of two fields: a GP for its Legendre transform.

The kernel is a product of one Matern kernel for each source, and the nodes form a tensor grid. So
the posterior's weights are products too, of those along each axis.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy

from frgrun.engine.findings import in_group
from frgrun.engine.surrogate import Minima, Surrogate
from frgrun.equations.base.pair import PairEquation
from frgrun.kernels import Matern
from frgrun.numerics.least_sizes import of_field
from frgrun.schemes.sources.axis import Axis, stencils
from frgrun.schemes.sources.collocation import InSources
from frgrun.schemes.sources.transform import At, Transform, inverse
from frgrun.solvers.ode import least_scale

NEAR_EDGE = 0.9
"""Beyond this part of the way to the grid's edge, that is felt."""
_FOR_VALUES = 1e-3
"""A last step of this part of a cell leaves an error of its fourth power in U."""
_AROUND = np.exp(np.append(np.outer([-1, 1], 2.0 ** -np.arange(-2, 22)), 0.0))
"""The edges of the panels around a landmark, as multiples of it."""
_SHOWN = 61
"""The potential is stored at so many values of each field, for the figure."""


class PairSurrogate(Surrogate):
    """Its collocation fields are the nodes' a(x), which are their phi at a large scale. The weights
    are the state, then the constant that the state lacks, and then kappa."""

    equation: PairEquation
    kernel: Matern
    patience = 100

    @cached_property
    def axes(self) -> list[Axis]:
        return [Axis.stored(numbers) for numbers in self.anchors["axes"]]

    @cached_property
    def collocation(self) -> InSources:  # type: ignore[override]
        along = [stencils(self.kernel, axis.count, axis.even) for axis in self.axes]
        return InSources(
            self.equation, self.axes, along, self.kappa_uv, float(self.anchors["curvature"])
        )

    def stored(self, states: np.ndarray, scales: np.ndarray) -> np.ndarray:
        ends = [self.kappa_uv, *scales]
        constants = np.cumsum([self._integral(*pair) for pair in pairwise(ends)]) - self.constant
        return np.column_stack([states, constants, scales])

    def state(self, weights: np.ndarray) -> np.ndarray:
        return weights[:-2]

    def _integral(self, start: float, end: float) -> float:
        """Of the constant rate, by Gauss's rule on panels of asinh(kappa / knee). They shrink
        towards each of the equation's landmarks, where a narrow pulse may lie."""
        knee = self.collocation.knee ** (1 / self.equation.power)
        first, last = np.arcsinh(np.array([start, end]) / knee)
        edges = np.linspace(first, last, 2 + int(2 * abs(last - first)))
        graded = np.arcsinh(np.outer(self.equation.landmarks(), _AROUND) / knee).ravel()
        edges = np.union1d(edges, graded[(edges.min() < graded) & (graded < edges.max())])
        (nodes, weights), widths = scipy.special.roots_legendre(8), np.diff(edges)[:, None]
        t = edges[:-1, None] + widths * (1 + nodes) / 2
        rates = np.vectorize(self.collocation.constant_rate, otypes=[float])(knee * np.sinh(t))
        return float(
            np.sign(last - first) * np.sum(rates * knee * np.cosh(t) * weights * widths) / 2
        )

    def transform(self, weights: np.ndarray) -> Transform:
        """It lacks the constant."""
        gap = self.equation.gap(max(weights[-1], least_scale(self.equation.power)))[0]
        return Transform(self.collocation, weights[:-2], gap)

    def values(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.array(
            [
                self.transform(row).of_fields(fields, _FOR_VALUES).potential - row[-2]
                for row in weights
            ]
        )

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        transform = self.transform(weights)
        return np.asarray(transform.of_fields(fields).source - transform.gap * fields)

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        transform = self.transform(weights)
        return transform.hessian(transform.of_fields(fields))

    def lowest_minima(self, sources: np.ndarray, weights: np.ndarray) -> Minima:
        found, rivalled = (transform := self.transform(weights)).minima(sources)
        fields = np.where(np.any(np.abs(found.x) >= 1, axis=1)[:, None], np.nan, found.phi)
        chi = np.trace(inverse(transform.hessian(found)), axis1=1, axis2=2)
        count = len(sources)
        return Minima(fields, rivalled, chi, np.zeros(count), is_open=np.zeros(count, bool))

    def edge_errors(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        places = self._towards_edge(self.transform(weights).of_fields(fields))
        return np.where(places.max(axis=1) > NEAR_EDGE, np.inf, np.zeros((2, 1)))

    def _towards_edge(self, at: At) -> np.ndarray:
        """(point, 2): the part of the way to the edge, of the sources or else of the fields."""
        return np.asarray(np.maximum(np.abs(at.x), self._part_of_window(at.phi)))

    def _part_of_window(self, fields: np.ndarray) -> np.ndarray:
        """(field, 2): 0 at its centre, and 1 at its edge."""
        centre, reach = np.transpose([(axis.a.centre, axis.a.reach) for axis in self.axes])
        return np.asarray(np.abs(fields - centre) / reach)

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        source, transform = self.equation.source, self.transform(weights)
        at, hessian = self._at_minima(transform)
        return {
            "source": source,
            "magnetization": at.phi,
            "susceptibility": inverse(hessian) + 0.0,
            **self.equation.masses(at.phi, source, hessian),
            "pressure": np.sum(source * at.phi, axis=1) - at.potential + weights[-2],
        }

    def _at_minima(self, transform: Transform) -> tuple[At, np.ndarray]:
        """The lowest minimum at each of the equation's sources, and the Hessian of U there."""
        at = transform.minima(self.equation.source)[0]
        # A field that vanishes by symmetry does not mix with the other.
        is_unmixed = np.any((at.x == 0) & self.equation.symmetric, axis=1)
        return at, transform.hessian(at) * np.where(is_unmixed[:, None, None], np.eye(2), 1)

    def least_sizes(
        self, weights: np.ndarray, found: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        sizes = [0.0 if axis.even else of_field((axis.a(-1.0), axis.a(1.0))) for axis in self.axes]
        return {"magnetization": np.tile(sizes, (len(found["magnetization"]), 1))}

    def places(self, weights: np.ndarray) -> np.ndarray:
        """(source, 2): the part of the way to the grid's edge at which the minima lie."""
        return self._towards_edge(self.transform(weights).minima(self.equation.source)[0])

    def path(self, weights: np.ndarray) -> np.ndarray:
        """(scale, source, 2): the minima."""
        return np.array(
            [self.transform(row).minima(self.equation.source)[0].phi for row in weights]
        )

    def along_flow(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The minimum's path and the masses on it; and U around it at the last scale that was
        reached."""
        with np.errstate(all="ignore"):
            minima = [self._at_minima(self.transform(row)) for row in weights]
            masses = [self._masses(at, hessian) for at, hessian in minima]
        running = {name: np.array([row[name] for row in masses]) for name in masses[0]}
        running["source"] = self.equation.source
        path, shown = np.array([at.phi for at, _ in minima]), []
        for axis, visited in zip(self.axes, path.reshape(-1, 2).T):
            reach = 1.3 * np.abs(visited - axis.a.centre).max()
            reach = np.clip(reach, axis.a(0.6) - axis.a.centre, axis.a.reach)
            low = 0.0 if axis.even and visited.min() >= 0 else -reach
            shown.append(axis.a.centre + np.linspace(low, reach, _SHOWN))
        fields = np.stack(np.meshgrid(*shown, indexing="ij"), axis=-1).reshape(-1, 2)
        at = self.transform(weights[-1]).of_fields(fields, _FOR_VALUES)
        potential = np.where(np.abs(at.x).max(axis=1) < 1, at.potential - weights[-1, -2], np.nan)
        found = {"path": path, "phi1": shown[0], "phi2": shown[1]}
        found["surface"] = potential.reshape(_SHOWN, _SHOWN)
        return in_group("landscape", found) | in_group("running", running)

    def _masses(self, at: At, hessian: np.ndarray) -> dict[str, np.ndarray]:
        """NaN where the Hessian is not finite, as on a flow that is about to fail."""
        is_finite = np.isfinite(hessian).all(axis=(1, 2))
        finite = np.where(is_finite[:, None, None], hessian, 0.0)
        masses = self.equation.masses(at.phi, self.equation.source, finite)
        return {name: np.where(is_finite, mass, np.nan) for name, mass in masses.items()}

    def std(self, fields: np.ndarray) -> np.ndarray:
        """That of w, at the nodes' places at a large scale. The kernels' variances multiply."""
        variance = np.zeros(len(fields))
        for axis, phi in zip(self.axes, fields.T):
            nodes = np.linspace(-1, 1, 2 * axis.count - 1)
            basis = self.kernel.line_basis(self.kernel.anchor_line(nodes, axis.even))
            left = basis.unexplained(np.arcsinh((phi - axis.a.centre) / axis.a.unit) / axis.a.rate)
            variance += (1 - variance) * left
        return np.sqrt(variance)

    @property
    def covered(self) -> tuple[float, float]:
        return min(axis.a(-1.0) for axis in self.axes), max(axis.a(1.0) for axis in self.axes)

    def outside(self, fields: np.ndarray) -> np.ndarray:
        return np.asarray(np.any(self._part_of_window(fields) > 1 + 1e-12, axis=1))
