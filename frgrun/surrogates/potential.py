"""The surrogate on constant fields: the potential, and any further channels, as GPs in phi."""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.interpolate import CubicSpline

from frgrun.equations.base import PotentialEquation
from frgrun.errors import ConfigError
from frgrun.kernels import Matern, Patch, Prior, Quadratic
from frgrun.kernels.base import Anchors, LineBasis
from frgrun.kernels.nearest import NearestNodes
from frgrun.surrogates.base import Collocation, Surrogate
from frgrun.surrogates.conditioning import Conditioning
from frgrun.window import edge_curvature

_DEFAULT_NUGGET = 1e-11
_CHUNK = 20000
_SLACK = 1e4


class PotentialSurrogate(Surrogate):
    """Gamma = sum over sites of (grad phi)^2 / 2 + U(phi), with U = prior mean + a GP.

    If the theory is even, the flow runs on the nodes at phi >= 0, which stand for their mirror
    images too. Further channels D_p add D_p(mean of phi) |phi_p|^2 / 2, so that the Hessian at a
    constant field is the equation's Gamma2(p, phi).
    """

    equation: PotentialEquation
    kernel: Prior

    patience = 500

    @staticmethod
    def check(equation: PotentialEquation, kernel: Prior) -> None:
        name, nearest = type(kernel).__name__, isinstance(kernel, Matern)
        if isinstance(kernel, Quadratic | Patch):
            raise ConfigError(
                f"kernel: {name} cannot represent a potential on constant fields. "
                "Use kernel=matern or spectral_cos."
            )
        if equation.kind == "bmw" and not nearest:
            raise ConfigError(
                f"kernel: {name} would give this equation a dense Jacobian. Use kernel=matern."
            )
        if nearest and kernel.mean not in (None, "bare"):
            raise ConfigError(
                "kernel.mean: on constant fields matern takes the curvature at the window's edge "
                "from the prior mean. Use bare."
            )

    @staticmethod
    def floats(equation: PotentialEquation, kernel: Prior, n_fields: int, n_scales: int) -> float:
        channels = 1
        if equation.kind == "bmw":
            channels = int(np.prod(1 + equation.n_sites // 2 / np.arange(1, equation.dim + 1)))
        sites = equation.features.n_modes
        matrices = 60 * channels**2 + 1500 if isinstance(kernel, Matern) else 4 * n_fields + 6000
        return n_fields * (matrices + 3 * n_scales * channels + 2 * sites) + 8 * channels * sites

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.fields[:, 0].copy()

    @cached_property
    def points(self) -> np.ndarray:
        """The nodes at which the flow runs."""
        return self.nodes[len(self.nodes) // 2 :] if self.equation.even else self.nodes

    def _anchor(self) -> Anchors:
        # Sampled at the nodes, a kink or a logarithm in V would spoil the order of convergence.
        rough = self.equation.bare.has_gap or not self.equation.bare.smooth
        anchors = self.kernel.anchor_line(self.nodes, self.equation.even)
        return anchors | {"rough": np.array(float(rough))}

    @cached_property
    def basis(self) -> LineBasis:
        return self.kernel.line_basis(self.anchors)

    @cached_property
    def conditioning(self) -> Conditioning | None:
        """None if the basis is already a posterior, whose weights are the values."""
        if isinstance(self.basis, NearestNodes):
            return None
        return self.condition(self.basis.design(self.points, 0))

    def condition(self, design: np.ndarray) -> Conditioning:
        nugget = _DEFAULT_NUGGET if self.kernel.nugget is None else self.kernel.nugget
        return Conditioning(design, nugget, 1.0 + self.equation.even * (self.points != 0))

    @cached_property
    def collocation(self) -> Collocation:  # type: ignore[override]
        return _Collocation(self, self.points)

    def collocate(self, fields: np.ndarray) -> Collocation:
        return _Collocation(self, fields[:, 0])

    def project(self, rows: np.ndarray) -> np.ndarray:
        return self.conditioning.project(rows) if self.conditioning else rows

    def weights(self, state: np.ndarray) -> np.ndarray:
        return self.conditioning.readout @ state if self.conditioning else state

    def state(self, weights: np.ndarray) -> np.ndarray:
        return self.conditioning.state(weights) if self.conditioning else weights

    @cached_property
    def mean(self) -> Callable[[np.ndarray, int], np.ndarray]:
        """phi, order -> that derivative of the prior mean."""
        bare, ends = self.equation.bare, self.nodes[[0, -1]]
        if self.kernel.mean not in (None, "bare"):
            return lambda phi, order: np.zeros_like(phi)
        if not self.anchors["rough"]:
            return bare
        # A kinked potential has no curvature to offer, except at the edges, where it is needed.
        curvature = bare(ends, 2)
        slope = (curvature[1] - curvature[0]) / (ends[1] - ends[0])
        cubic = Polynomial([curvature[0] - slope * ends[0], slope]).integ(2)
        return lambda phi, order: cubic.deriv(order)(phi)

    def channels(self, phi: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        """(point, channel): the derivative of that order."""
        columns = weights.reshape(-1, self.equation.n_channels)
        result = self._chunked(phi, lambda part: self.basis.design(part, order) @ columns)
        result[:, 0] += self.mean(phi, order)
        return result

    def values(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        by_channel = weights.reshape(len(weights), -1, self.equation.n_channels)
        volume, first = self.equation.features.volume, fields[:, 0]
        design = self.basis.design(first, 0)
        values = volume * ((design @ by_channel[:, :, 0].T).T + self.mean(first, 0))
        varying = np.flatnonzero(fields.min(axis=1) != fields.max(axis=1))
        if len(varying):
            sites = fields[varying]
            power = self.equation.features.to_modes(sites) ** 2
            for scale, row in enumerate(weights):
                potential = self._at_sites(sites, row, 0).sum(axis=1)
                values[scale, varying] = (
                    potential + np.sum(self._kinetic(sites, row) * power, 1) / 2
                )
        return values

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        features = self.equation.features
        modes = features.to_modes(fields)
        by_mean = np.sum(self._kinetic(fields, weights, 1) * modes**2, axis=1, keepdims=True) / 2
        kinetic = features.from_modes(self._kinetic(fields, weights) * modes)
        return self._at_sites(fields, weights, 1) + kinetic + by_mean / features.volume

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        features = self.equation.features
        modes, basis, volume = features.to_modes(fields), features.quadrature, features.volume
        hessian = (basis * self._kinetic(fields, weights)[:, None, :]) @ basis.T
        mixed = features.from_modes(self._kinetic(fields, weights, 1) * modes) / volume
        by_mean = np.sum(self._kinetic(fields, weights, 2) * modes**2, axis=1) / (2 * volume**2)
        hessian += mixed[:, :, None] + mixed[:, None, :] + by_mean[:, None, None]
        return hessian + self._at_sites(fields, weights, 2)[:, :, None] * np.eye(len(basis))

    def std(self, fields: np.ndarray) -> np.ndarray:
        variances = []
        for field in fields:
            phi, counts = np.unique(field, return_counts=True)
            # Adding standard deviations is exact for a constant field, and a bound otherwise.
            variance = (counts @ np.sqrt(self._chunked(phi, self.basis.unexplained))) ** 2
            if self.conditioning:
                design = counts @ self.basis.design(phi, 0)
                variance += self.conditioning.variance(design[None])[0]
            variances.append(variance)
        return np.sqrt(variances)

    def outside(self, fields: np.ndarray) -> np.ndarray:
        return (fields.min(axis=1) < self.nodes[0]) | (fields.max(axis=1) > self.nodes[-1])

    def _at_sites(self, fields: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        phi, where = np.unique(fields, return_inverse=True)
        return self.channels(phi, weights, order)[where, 0].reshape(fields.shape)

    def _kinetic(self, fields: np.ndarray, weights: np.ndarray, order: int = 0) -> np.ndarray:
        """(field, mode): eigenvalue + D_p at the mean of each field, or a derivative of that."""
        channels = self.channels(fields.mean(axis=1), weights, order)
        channels[:, 0] = 0.0
        free = self.equation.features.eigenvalues * (order == 0)
        return free + channels[:, self.equation.channel_of_mode]

    @staticmethod
    def _chunked(phi: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        parts = np.split(phi, range(_CHUNK, len(phi), _CHUNK))
        return np.concatenate([function(part) for part in parts])


class _Collocation(Collocation):
    def __init__(self, surrogate: PotentialSurrogate, phi: np.ndarray) -> None:
        self._surrogate, self._equation, self._phi = surrogate, surrogate.equation, phi
        orders = self._equation.orders
        self._shape = (len(orders), len(phi), self._equation.n_channels)
        self._maps = [self._map(order) for order in orders]
        self._stacked: Any = (np.vstack if surrogate.conditioning else sparse.vstack)(self._maps)
        if not surrogate.conditioning and np.prod(self._shape) * len(phi) < 40_000:
            self._stacked = sparse.csr_array(
                self._stacked
            ).toarray()  # Small dense products have less overhead.
        self._mean = np.zeros(self._shape)
        self._mean[:, :, 0] = [surrogate.mean(phi, order) for order in orders]
        if self._shape[2] > 1:
            # Gamma^(2) holds the second derivative of U, but the other channels as they are.
            self.slack = np.tile(np.where(np.arange(self._shape[2]), _SLACK, 1.0), len(phi))
        if isinstance(surrogate.basis, NearestNodes):
            self._hold_edges(self._mean[orders.index(2), :, 0])
            self._reach = surrogate.basis.neighbours
            self.bandwidth = (self._reach + 1) * self._equation.n_channels - 1

    def initial(self) -> np.ndarray:
        surrogate, bare = self._surrogate, self._equation.bare
        values = np.zeros(self._shape[1:])
        values[:, 0] = (
            _average(bare, self._phi, surrogate.nodes)
            if surrogate.anchors["rough"]
            else bare(self._phi)
        )
        values[:, 0] += surrogate.constant - surrogate.mean(self._phi, 0)
        return values.ravel()

    def remainder(self, state: np.ndarray) -> np.ndarray:
        return (self._values @ state.reshape(-1, self._shape[2])).ravel()

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._equation.rates(kappa, self._phi, self._jets(state)).ravel()

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        slopes = self._equation.sensitivities(kappa, self._phi, self._jets(state))
        if self.bandwidth is None:
            return reduce(np.add, map(np.multiply, slopes[:, :, 0], self._maps))
        stencils, inside, places = self._band
        _, count, channels = self._shape
        blocks = stencils @ slopes.reshape(len(slopes), count, -1).transpose(1, 0, 2)
        packed = np.zeros((2 * self.bandwidth + 1, count * channels))
        packed.ravel()[places] = blocks[inside].ravel()
        return packed

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return self._equation.smallest_eigenvalues(kappa, self._phi, self._jets(state))

    def _hold_edges(self, curvature: np.ndarray) -> None:
        """At an edge the GP has no curvature, so U'' is what the prior mean is given there."""
        ends = self._surrogate.nodes[[0, -1]]
        for inner, edge in (ends, ends[::-1]):
            if np.any(at_edge := self._phi == edge):
                curvature[at_edge] = edge_curvature(self._equation.bare, inner, edge)

    def _jets(self, state: np.ndarray) -> np.ndarray:
        channels = self._shape[2]
        columns = state if channels == 1 else state.reshape(-1, channels)
        return (self._stacked @ columns).reshape(self._shape) + self._mean

    def _map(self, order: int) -> Any:
        """From the state to that derivative."""
        design, conditioning = (
            self._surrogate.basis.design(self._phi, order),
            self._surrogate.conditioning,
        )
        return design @ conditioning.readout if conditioning else design

    @cached_property
    def _values(self) -> Any:
        return self._map(0)

    @cached_property
    def _band(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stencils (point, offset, order), the offsets that exist, and their packed places."""
        _, count, channels = self._shape
        offsets = np.arange(-self._reach, self._reach + 1)
        stencils = np.zeros((count, len(offsets), len(self._maps)))
        for k, matrix in enumerate(self._maps):
            entries = matrix.tocoo()
            stencils[entries.row, entries.col - entries.row + self._reach, k] = entries.data
        neighbours = np.arange(count)[:, None] + offsets
        inside = (neighbours >= 0) & (neighbours < count)
        channel = np.arange(channels)
        rows = np.nonzero(inside)[0][:, None, None] * channels + channel[:, None]
        columns = neighbours[inside][:, None, None] * channels + channel
        places = ((self._reach + 1) * channels - 1 + rows - columns) * count * channels + columns
        return stencils, inside, places.ravel()


def _average(
    bare: Callable[[np.ndarray], np.ndarray], phi: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """Local averages that reproduce cubics.

    The value of a kinked potential at a node says little of the weight around the node, and the
    flow would inherit that error. These averages keep the weight.
    """
    abscissae, weights = np.polynomial.legendre.leggauss(64)
    t = (np.arange(-2, 2)[:, None] + (abscissae + 1) / 2).ravel()
    s = np.abs(t)
    cardinal = np.where(s < 1, (1 - s**2) * (2 - s) / 2, (1 - s) * (2 - s) * (3 - s) / 6)
    padded = np.pad(nodes, 2, mode="reflect", reflect_type="odd")
    position = CubicSpline(np.arange(len(padded)), padded)
    index = np.interp(phi, padded, np.arange(len(padded)))
    index -= (position(index) - phi) / position(index, 1)
    return bare(position(index[:, None] + t)) @ (cardinal * np.tile(weights, 4) / 2)
