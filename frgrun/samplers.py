"""Collocation and test fields. Random ones are drawn from the generator that they are given."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Annotated, cast

import numpy as np
from pydantic import Field

from frgrun.equations import FlowEquation
from frgrun.equations.base import PotentialEquation, Theory
from frgrun.equations.interacting import Interacting
from frgrun.errors import ConfigError
from frgrun.features import Hartley, Lattice
from frgrun.parameters import Count, NonNegative, Positive
from frgrun.window import on_hump

Generator = np.random.Generator


@dataclass(frozen=True, kw_only=True)
class Sampler(ABC):
    """Fields are (field, coordinate)."""

    n: Count | None = None

    @classmethod
    def check(cls, equation: FlowEquation) -> None:
        """Refuse an equation that these fields cannot serve."""
        if isinstance(equation, PotentialEquation):
            raise ConfigError(
                "sampler: this equation is solved on constant fields. Use sampler=constant_grid, "
                "or equation=wetterich_lattice_fields for non-constant ones."
            )

    def count(self, equation: FlowEquation) -> int:
        return self.n or 1000

    @abstractmethod
    def draw(self, equation: FlowEquation, rng: Generator, n: int) -> np.ndarray: ...

    def held_out(self, equation: FlowEquation, rng: Generator, fields: np.ndarray) -> np.ndarray:
        """Fields of the same kind as the collocation `fields`, but not among them."""
        return self.draw(equation, rng, 100)


@dataclass(frozen=True, kw_only=True)
class IidGaussian(Sampler):
    """Normal modes times scale / max(shift + |p|, 1)^decay; for p != 0, also times `nonconstant`.

    With Hartley features p and -p share their coefficient, as in the paper.
    """

    scale: Positive = 1.0
    decay: NonNegative = 1.0
    shift: NonNegative = 0.0
    nonconstant: NonNegative = 1.0

    def draw(self, equation: FlowEquation, rng: Generator, n: int) -> np.ndarray:
        features = equation.features
        p = features.wavenumbers
        source = p if isinstance(features, Hartley) else np.arange(features.n_modes)
        envelope = self.scale / np.maximum(self.shift + p, 1) ** self.decay
        envelope[1:] *= self.nonconstant
        return features.from_modes(self._normal(rng, n, source.max() + 1)[:, source] * envelope)

    def _normal(self, rng: Generator, n: int, size: int) -> np.ndarray:
        return rng.standard_normal((n, size))


@dataclass(frozen=True, kw_only=True)
class CorrelatedGaussian(IidGaussian):
    """As `IidGaussian`, with the covariance A^T A of a standard normal square matrix A."""

    def _normal(self, rng: Generator, n: int, size: int) -> np.ndarray:
        mixing = rng.standard_normal((size, size))
        return rng.standard_normal((n, size)) @ mixing


@dataclass(frozen=True, kw_only=True)
class ConstantGrid(Sampler):
    """`n` constant fields on [-window, window], or on [0, window] if not `signed`.

    The window defaults to `preferred_window` if neither edge lies on a hump of V, and else to what
    the potential needs.
    """

    n: Annotated[int, Field(ge=24, le=10**15)] | None = None
    window: Positive | None = None
    preferred_window: Positive | None = None
    signed: bool = True

    @classmethod
    def check(cls, equation: FlowEquation) -> None:
        if not isinstance(equation, Theory):
            raise ConfigError(
                "sampler: constant fields do not determine this equation's other modes. "
                "Use sampler=correlated_gaussian or iid_gaussian."
            )

    def settled(self, equation: FlowEquation) -> "ConstantGrid":
        """With the preferred window as its own, if that serves."""
        if self.window or not (edge := self.preferred_window):
            return self
        bare = cast(Theory, equation).bare
        serves = not (on_hump(bare, -edge, edge) or on_hump(bare, edge, -edge))
        return replace(self, window=edge) if serves else self

    def count(self, equation: FlowEquation) -> int:
        return self.n or 200

    def draw(self, equation: FlowEquation, rng: Generator, n: int) -> np.ndarray:
        window = cast(Theory, equation).window()
        low, high = (-self.window, self.window) if self.window else window
        nodes = np.linspace(low if self.signed else 0.0, high, n)
        if self.signed and low == -high:
            nodes = (nodes - nodes[::-1]) / 2
        return equation.features.constant(nodes)

    def held_out(self, equation: FlowEquation, rng: Generator, fields: np.ndarray) -> np.ndarray:
        """Midway between nodes, where interpolation is at its worst."""
        nodes = equation.features.profiles(fields)[:, 0]
        midpoints = (nodes[1:] + nodes[:-1]) / 2
        return equation.features.constant(midpoints[:: 1 + len(nodes) // 200])


@dataclass(frozen=True, kw_only=True)
class RandomLattice(Sampler):
    """window * tanh(offset + amplitude * noise), with all three drawn anew for each field.

    The offset is uniform up to `offset` either way, and the amplitude up to `amplitude`. The noise
    has unit variance and a correlation length of a few sites. The defaults follow the potential:
    in deep wells the fields are smoother, and saturate near the minima, with kinks between.
    """

    window: Positive | None = None
    offset: NonNegative = 1.1
    amplitude: NonNegative | None = None

    @classmethod
    def check(cls, equation: FlowEquation) -> None:
        super().check(equation)
        if not (isinstance(equation, Interacting) and isinstance(equation.features, Lattice)):
            raise ConfigError(
                "sampler: random_lattice serves equation=wetterich_lattice_fields. "
                "Use sampler=correlated_gaussian or iid_gaussian here."
            )

    def count(self, equation: FlowEquation) -> int:
        # Each field of a long ring holds more patches, and costs more.
        return self.n or int(np.clip(900 * 32 / equation.features.n_modes, 400, 900))

    def draw(self, equation: FlowEquation, rng: Generator, n: int) -> np.ndarray:
        lattice, deep = equation.features, cast(Theory, equation).bare.deep
        largest = (1.2 if deep else 0.55) if self.amplitude is None else self.amplitude
        shortest, longest = np.log([1.0, 5.0] if deep else [0.6, 4.0])
        lengths = np.exp(rng.uniform(shortest, longest, (n, 1)))
        spectrum = (lattice.eigenvalues > 0) / (1 + lengths**2 * lattice.eigenvalues)
        spectrum /= np.sqrt(np.mean(spectrum**2, axis=1, keepdims=True)).clip(min=1e-300)
        noise = lattice.from_modes(spectrum * rng.standard_normal(spectrum.shape))
        offset, amplitude = rng.uniform(-1, 1, (n, 1)), rng.uniform(0, largest, (n, 1))
        return self._squash(equation, self.offset * offset + amplitude * noise)

    def held_out(self, equation: FlowEquation, rng: Generator, fields: np.ndarray) -> np.ndarray:
        """The zero field, a kink-antikink pair, then random fields."""
        x = np.arange(equation.features.n_modes) - (equation.features.n_modes - 1) / 2
        pair = 0.8 * self.offset * np.tanh((len(x) / 4 - np.abs(x)) / 1.5)
        return np.vstack([0 * x, self._squash(equation, pair), self.draw(equation, rng, 30)])

    def _squash(self, equation: FlowEquation, raw: np.ndarray) -> np.ndarray:
        low, high = (-self.window, self.window) if self.window else cast(Theory, equation).window()
        return (high + low) / 2 + (high - low) / 2 * np.tanh(raw)
