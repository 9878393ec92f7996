"""Random lattice fields: correlated Gaussian noise, squashed by tanh into a range of values."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from frgrun.equations import Model, WetterichLatticeFields
from frgrun.errors import ConfigError
from frgrun.features import Lattice
from frgrun.parameters import NonNegative, Positive
from frgrun.samplers.base import Generator, Sampler


def check_lattice_fields(name: str, equation: Model) -> None:
    """Refuse the sampler `name` for any equation but that on non-constant lattice fields."""
    if not isinstance(equation, WetterichLatticeFields):
        raise ConfigError(
            f"sampler: {name} serves equation=wetterich_lattice_fields. "
            "Use sampler=correlated_gaussian or iid_gaussian here."
        )


def correlated_noise(
    lattice: Lattice, rng: Generator, n: int, shortest: float, longest: float
) -> np.ndarray:
    """(field, site): `n` Gaussian fields of unit variance, without a constant part.

    Each has its own correlation length, log-uniform from `shortest` to `longest`, in sites.
    """
    lengths = np.exp(rng.uniform(np.log(shortest), np.log(longest), (n, 1)))
    spectrum = (lattice.eigenvalues > 0) / (1 + lengths**2 * lattice.eigenvalues)
    spectrum /= np.sqrt(np.mean(spectrum**2, axis=1, keepdims=True)).clip(min=1e-300)
    return lattice.from_modes(spectrum * rng.standard_normal(spectrum.shape))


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

    widening: ClassVar[str] = "raise sampler.window or sampler.amplitude, or use kernel=cluster"

    @classmethod
    def check(cls, equation: Model) -> None:
        super().check(equation)
        check_lattice_fields("random_lattice", equation)

    def count(self, equation: Model) -> int:
        # Each field of a long ring holds more patches, and costs more.
        return self.n or int(np.clip(900 * 32 / equation.features.n_modes, 400, 900))

    def draw(self, equation: WetterichLatticeFields, rng: Generator, n: int) -> np.ndarray:
        lattice, deep = equation.lattice, equation.bare.deep
        largest = (1.2 if deep else 0.55) if self.amplitude is None else self.amplitude
        noise = correlated_noise(lattice, rng, n, *((1.0, 5.0) if deep else (0.6, 4.0)))
        offset, amplitude = rng.uniform(-1, 1, (n, 1)), rng.uniform(0, largest, (n, 1))
        return self._squash(equation, self.offset * offset + amplitude * noise)

    def held_out(
        self, equation: WetterichLatticeFields, rng: Generator, fields: np.ndarray
    ) -> np.ndarray:
        """The zero field, a kink-antikink pair, then random fields."""
        lattice = equation.lattice
        x = np.indices(lattice.shape)[0].ravel() - (lattice.n_sites - 1) / 2
        pair = 0.8 * self.offset * np.tanh((lattice.n_sites / 4 - np.abs(x)) / 1.5)
        return np.vstack([0 * x, self._squash(equation, pair), self.draw(equation, rng, 30)])

    def _squash(self, equation: WetterichLatticeFields, raw: np.ndarray) -> np.ndarray:
        low, high = (-self.window, self.window) if self.window else equation.usual_fields()
        return (high + low) / 2 + (high - low) / 2 * np.tanh(raw)
