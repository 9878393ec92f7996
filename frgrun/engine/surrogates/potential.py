"""The surrogate on constant fields: the potential, and any further channels, as GPs in phi."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from frgrun.engine.surrogates import rough
from frgrun.engine.surrogates.ansatz import LocalAnsatz
from frgrun.engine.surrogates.conditioning import Conditioning
from frgrun.engine.surrogates.line_collocation import (
    BandedCollocation,
    DenseCollocation,
    Line,
    LineCollocation,
)
from frgrun.equations import FlowEquation
from frgrun.equations.constant_fields import PotentialEquation
from frgrun.equations.readout import Curves
from frgrun.errors import ConfigError
from frgrun.inputs.window import edge_error
from frgrun.kernels import Prior
from frgrun.kernels.base import Anchors, LineBasis

_DEFAULT_NUGGET = 1e-11
"""The paper's."""
_CHUNK = 20000
"""Points that are evaluated at once, which bounds the memory."""


class PotentialSurrogate(LocalAnsatz):
    """U = prior mean + a GP. If the theory is even, the flow runs on the nodes at phi >= 0, which
    stand for their mirror images too."""

    equation: PotentialEquation
    kernel: Prior

    on_line = True
    patience = 500

    @staticmethod
    def serves(equation: FlowEquation, kernel: Prior) -> bool:
        return isinstance(equation, PotentialEquation)

    @staticmethod
    def check(equation: PotentialEquation, kernel: Prior) -> None:
        name = type(kernel).__name__
        if not kernel.serves_line:
            raise ConfigError(
                f"kernel: {name} cannot represent a potential on constant fields. "
                "Use kernel=matern or spectral_cos."
            )
        if not kernel.line_reach and equation.n_channels > 1:
            raise ConfigError(
                f"kernel: {name} would give this equation a dense Jacobian. Use kernel=matern."
            )
        if kernel.line_reach and kernel.mean not in (None, "bare"):
            raise ConfigError(
                "kernel.mean: on constant fields matern takes the curvature at the window's edge "
                "from the prior mean. Use bare."
            )

    @staticmethod
    def idle_keys(equation: PotentialEquation, kernel: Prior) -> dict[str, str]:
        why = "on constant fields this kernel conditions on kernel.neighbours, and picks no centres"
        return {"kernel.rank": why} if kernel.line_reach else {}

    @staticmethod
    def floats(equation: PotentialEquation, kernel: Prior, n_fields: int, n_scales: int) -> float:
        channels, sites = equation.n_channels, equation.features.n_modes
        # For each node: the Jacobian, its factors and the kernel's own work arrays.
        matrices = 60 * channels**2 + 1500 if kernel.line_reach else 4 * n_fields + 6000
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
        is_rough = self.equation.bare.has_gap or not self.equation.bare.smooth
        anchors = self.kernel.anchor_line(self.nodes, self.equation.even)
        return anchors | {"rough": np.array(float(is_rough))}

    @cached_property
    def basis(self) -> LineBasis:
        return self.kernel.line_basis(self.anchors)

    @cached_property
    def conditioning(self) -> Conditioning | None:
        """None if the basis is already a posterior, whose weights are the values."""
        return None if self.kernel.line_reach else self.condition(self.basis.design(self.points, 0))

    def condition(self, design: np.ndarray) -> Conditioning:
        nugget = _DEFAULT_NUGGET if self.kernel.nugget is None else self.kernel.nugget
        return Conditioning(design, nugget, 1.0 + self.equation.even * (self.points != 0))

    @cached_property
    def mean(self) -> Callable[[np.ndarray, int], np.ndarray]:
        """phi, order -> that derivative of the prior mean."""
        if self.kernel.mean not in (None, "bare"):
            return lambda phi, order: np.zeros_like(phi)
        bare = self.equation.bare
        return rough.mean(bare, self.nodes[[0, -1]]) if self.anchors["rough"] else bare

    @cached_property
    def collocation(self) -> LineCollocation:  # type: ignore[override]
        return self.collocate(self.points[:, None])

    def collocate(self, fields: np.ndarray) -> LineCollocation:
        line = Line(self.nodes, self._from_state, self.mean, self._start)
        if reach := self.kernel.line_reach:
            return BandedCollocation(self.equation, line, fields[:, 0], reach)
        return DenseCollocation(self.equation, line, fields[:, 0])

    def project(self, rows: np.ndarray) -> np.ndarray:
        return self.conditioning.project(rows) if self.conditioning else rows

    def weights(self, state: np.ndarray) -> np.ndarray:
        return self.conditioning.readout @ state if self.conditioning else state

    def state(self, weights: np.ndarray) -> np.ndarray:
        return self.conditioning.state(weights) if self.conditioning else weights

    def channels(self, phi: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        columns = weights.reshape(-1, self.equation.n_channels)
        result = _chunked(phi, lambda part: self.basis.design(part, order) @ columns)
        result[:, 0] += self.mean(phi, order)
        return result

    def potentials(self, phi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        of_potential = weights.reshape(len(weights), -1, self.equation.n_channels)[:, :, 0]
        return (self.basis.design(phi, 0) @ of_potential.T).T + self.mean(phi, 0)

    def curves(self, weights: np.ndarray) -> Curves:
        def channels(phi: np.ndarray, order: int) -> np.ndarray:
            return self.channels(phi, weights, order)

        return Curves(self.nodes, channels, self.equation.even, self.equation.features.volume)

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        return self.equation.observables(self.curves(weights))

    def edge_errors(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The flow holds U'' fixed at an edge. That error reaches a field phi by the weight that
        the edge has under the source U'(phi)."""
        ends, bare, n = self.nodes[[0, -1]], self.equation.bare, self.equation.n_components
        phi = np.array([fields.min(axis=1), fields.max(axis=1)]).clip(*ends)
        values, slopes = (
            self.channels(phi.ravel(), weights, k).reshape(*phi.shape, -1)[..., 0] for k in (0, 1)
        )
        rise = self.channels(ends, weights, 0)[:, :1] - values - slopes * (ends[:, None] - phi)
        missed, length = np.transpose([edge_error(bare, a, b, n) for a, b in (ends[::-1], ends)])
        of_hessian = missed[:, None] * np.exp(-rise.clip(min=0))
        of_gradient = of_hessian * length[:, None] / (np.ptp(ends) / 2)
        return np.array([of_gradient.max(axis=0), of_hessian.max(axis=0)])

    def std(self, fields: np.ndarray) -> np.ndarray:
        variances = []
        for field in fields:
            phi, counts = np.unique(field, return_counts=True)
            # Adding standard deviations is exact for a constant field, and a bound otherwise.
            variance = (counts @ np.sqrt(_chunked(phi, self.basis.unexplained))) ** 2
            if self.conditioning:
                design = counts @ self.basis.design(phi, 0)
                variance += self.conditioning.variance(design[None])[0]
            variances.append(variance)
        return np.sqrt(variances)

    @property
    def covered(self) -> tuple[float, float]:
        return self.nodes[0], self.nodes[-1]

    def _from_state(self, phi: np.ndarray, order: int) -> Any:
        design = self.basis.design(phi, order)
        return design @ self.conditioning.readout if self.conditioning else design

    def _start(self, phi: np.ndarray) -> np.ndarray:
        bare = self.equation.bare
        values = rough.average(bare, phi, self.nodes) if self.anchors["rough"] else bare(phi)
        return values + self.constant


def _chunked(phi: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    if len(phi) <= _CHUNK:
        return function(phi)
    return np.concatenate(
        [function(part) for part in np.split(phi, range(_CHUNK, len(phi), _CHUNK))]
    )
