"""Reading a potential U(phi) at one scale: the response to a source, and the vertices.

At the source c the magnetization m is where U - c phi is least, and the susceptibility is
chi = 1 / U''(m).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev

from frgrun.numerics.roots import safeguarded_newton

_LINEAR_RESPONSE = 1e-4
"""Below this part of the field's fluctuation, an even theory's m is taken as chi times the source.
Round-off in U' would swamp so small a source."""
_FIT_DEGREE = 14
"""Of the polynomials that are fitted to U'' for the vertices."""
_FEWEST_NODES = 18
"""In the narrowest such fit."""
_NARROWING = 1.3
"""Each fit has this factor fewer nodes than the one before."""


class Readout(ABC):
    """The flowing functions at one scale, with U first."""

    nodes: np.ndarray
    """The values of phi at which U is stored."""

    @abstractmethod
    def functions(self, phi: np.ndarray, order: int) -> np.ndarray:
        """(point, function): their derivatives of that order."""

    @abstractmethod
    def respond(self, source: np.ndarray) -> np.ndarray:
        """(2, source): m and chi."""

    def potential(self, phi: np.ndarray, order: int = 0) -> np.ndarray:
        return self.functions(phi, order)[:, 0]

    @cached_property
    def at_nodes(self) -> np.ndarray:
        return self.potential(self.nodes)

    def observables(self, source: np.ndarray) -> dict[str, np.ndarray]:
        """U, and the responses to any sources, under their names in `/observables`."""
        found = {"phi": self.nodes, "potential": self.at_nodes}
        if len(source):
            m, chi = self.respond(source)
            found |= {"source": source, "magnetization": m, "susceptibility": chi}
        return found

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
            fit, _ = Chebyshev.fit(nodes[near], curvature[near], _FIT_DEGREE, full=True)
            fits.append([fit.deriv(order)(0.0) for order in (0, 2, 4)])
        changes = np.abs(np.diff(fits, axis=0))
        errors = np.maximum(changes[1:], changes[:-1])
        return np.array(fits)[1 + errors.argmin(axis=0), np.arange(3)], errors.min(axis=0)


@dataclass
class SmoothReadout(Readout):
    """For a potential without a flat part, in the finite `volume`. `evaluate` is `functions`."""

    nodes: np.ndarray
    evaluate: Callable[[np.ndarray, int], np.ndarray]
    even: bool
    volume: float

    def functions(self, phi: np.ndarray, order: int) -> np.ndarray:
        return self.evaluate(phi, order)

    def respond(self, source: np.ndarray) -> np.ndarray:
        nodes = self.nodes
        best = np.argmin(self.at_nodes - source[:, None] * nodes, axis=1)
        low, high = nodes[np.maximum(best - 1, 0)], nodes[np.minimum(best + 1, len(nodes) - 1)]
        m = safeguarded_newton(
            lambda phi: (self.potential(phi, 1) - source, self.potential(phi, 2)),
            (low + high) / 2, low, high, 1e-10 * np.ptp(nodes),
        )  # fmt: skip
        curvature = self.potential(m, 2)
        if self.even:
            linear = (curvature > 0) & (m**2 * curvature * self.volume < _LINEAR_RESPONSE**2)
            m[linear] = source[linear] / curvature[linear]
            m = np.where(source == 0, np.abs(m), m)
        return np.array([m, 1 / curvature])
