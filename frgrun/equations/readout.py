"""What a physicist reads off a potential."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.polynomial import Chebyshev

_LINEAR = 1e-4
"""Below this part of its own spread, an even theory's magnetization is chi times the source."""
_BISECTIONS = 60
"""Enough to reach round-off, should Newton's method never take hold."""
_DEGREE, _FEWEST_NODES, _NARROWING = 14, 18, 1.3
"""Of the fits for the vertices: their degree, their least size, and the ratio of their sizes."""


class Readout(Protocol):
    """A potential at one scale, with the fields at which it is stored."""

    @property
    def nodes(self) -> np.ndarray: ...

    @property
    def at_nodes(self) -> np.ndarray: ...

    def potential(self, phi: np.ndarray, order: int = 0) -> np.ndarray: ...

    def respond(self, source: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Curves:
    """The functions of one field value at one scale. `channels(phi, order)` is (point, channel)."""

    nodes: np.ndarray
    channels: Callable[[np.ndarray, int], np.ndarray]
    even: bool
    volume: float

    def potential(self, phi: np.ndarray, order: int = 0) -> np.ndarray:
        return self.channels(phi, order)[:, 0]

    @cached_property
    def at_nodes(self) -> np.ndarray:
        return self.potential(self.nodes)

    def respond(self, source: np.ndarray) -> np.ndarray:
        """m, where U - source * phi is least, and chi: by Newton's method, inside a bracket."""
        nodes = self.nodes
        best = np.argmin(self.at_nodes - source[:, None] * nodes, axis=1)
        low, high = nodes[np.maximum(best - 1, 0)], nodes[np.minimum(best + 1, len(nodes) - 1)]
        phi = (low + high) / 2
        for _ in range(_BISECTIONS):
            slope, curvature = self.potential(phi, 1) - source, self.potential(phi, 2)
            low, high = np.where(slope < 0, phi, low), np.where(slope > 0, phi, high)
            with np.errstate(all="ignore"):
                newton = phi - slope / curvature
            inside = (low <= newton) & (newton <= high)
            previous, phi = phi, np.where(inside, newton, (low + high) / 2)
            if np.abs(phi - previous).max() < 1e-10 * np.ptp(nodes):
                break
        if self.even:
            # There round-off in U' would swamp the source.
            linear = (curvature > 0) & (phi**2 * curvature * self.volume < _LINEAR**2)
            phi[linear] = source[linear] / curvature[linear]
            phi = np.where(source == 0, np.abs(phi), phi)
        return np.array([phi, 1 / curvature])

    def vertices(self) -> tuple[np.ndarray, np.ndarray]:
        """U'', U^(4) and U^(6) at 0, and their errors, from polynomial fits of U'' around it.

        A wide fit misses detail, and a narrow one amplifies noise. So each vertex comes from the
        range at which it changes least from the next wider and narrower ones.
        """
        nodes, curvature = self.nodes, self.potential(self.nodes, 2)
        # The field's own spread sets the scale on which U'' varies.
        spread = 1 / np.sqrt(abs(np.interp(0.0, nodes, curvature)) + 1e-300)
        count = max(2 * _FEWEST_NODES, np.sum(np.abs(nodes) < spread))
        steps = max(3, round(np.log(count / _FEWEST_NODES) / np.log(_NARROWING)))
        fits = []
        for size in np.geomspace(count, _FEWEST_NODES, steps + 1).round().astype(int):
            near = np.argsort(np.abs(nodes))[: size + size % 2]
            fit, _ = Chebyshev.fit(nodes[near], curvature[near], _DEGREE, full=True)
            fits.append([fit.deriv(order)(0.0) for order in (0, 2, 4)])
        changes = np.abs(np.diff(fits, axis=0))
        errors = np.maximum(changes[1:], changes[:-1])
        return np.array(fits)[1 + errors.argmin(axis=0), np.arange(3)], errors.min(axis=0)
