"""Lattice fields that are the mean fields of random sources, in the local potential approximation.

Responses are read off Gamma at such fields, so that is where it has to be accurate. A preliminary
flow in that approximation, LPA, gives the potential U. The mean field of a source J then solves
-Laplacian phi + U'(phi) = J. The "natural source" is the constant J for which J phi = 1.
"""

from copy import copy
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from frgrun.equations import Model, WetterichLattice, WetterichLatticeFields
from frgrun.features import Lattice
from frgrun.numerics.readout import Readout
from frgrun.parameters import NonNegative, Positive
from frgrun.samplers.base import Generator, Sampler
from frgrun.samplers.random_lattice import check_lattice_fields, correlated_noise

_AMPLITUDE, _SIZE_POWER, _LENGTHS = 1.5, 1.3, (0.25, 4.0)
"""The noise has the size `_AMPLITUDE` x natural source x u^`_SIZE_POWER`, for u uniform in [0, 1].
`_LENGTHS` is the range of its correlation lengths, in sites."""
_TAIL, _MARGIN = 0.1, 1.15
"""The fraction `_TAIL` of the fields reaches beyond `offset`: to `_MARGIN` times the run's own
sources, and as far as a site fluctuates, since errors diffuse in from there."""
_TO_ZERO = 5.0
"""The zero field is covered too, if that takes less than this multiple of the natural source."""
_TABLE_POINTS, _ITERATIONS = 4001, 60
"""U' is tabulated at `_TABLE_POINTS` fields, and a mean field takes `_ITERATIONS` steps of
descent."""


@dataclass(frozen=True, kw_only=True)
class Responses(Sampler):
    """Each source is a constant up to `offset` either way, plus noise up to `amplitude`.

    The constants are spaced so that their responses are uniform. Both sizes default to multiples of
    the natural source, whose product with its response is 1.
    """

    amplitude: NonNegative | None = None
    offset: Positive | None = None

    lpa: "_Lpa" = field(init=False, repr=False, compare=False)

    widening: ClassVar[str] = (
        "set sampler.offset to the largest mean of your sources, and sampler.amplitude to twice "
        "their largest deviation from it"
    )

    @classmethod
    def check(cls, equation: Model) -> None:
        super().check(equation)
        check_lattice_fields("responses", equation)

    def pilot(self, equation: WetterichLatticeFields) -> WetterichLattice:
        """The equation of the preliminary flow on constant fields."""
        largest = _MARGIN * (self.offset or 0.0) + (self.amplitude or 0.0)
        return equation.in_lpa(largest)

    def guided(self, potential: Readout) -> "Responses":
        """This sampler, ready to draw with the potential that the `pilot` flow found."""
        object.__setattr__(other := copy(self), "lpa", _Lpa(potential))
        return other

    def count(self, equation: Model) -> int:
        # Without the symmetry a kernel has twice the features.
        return self.n or (800 if equation.even else 1300)

    def draw(self, equation: WetterichLatticeFields, rng: Generator, n: int) -> np.ndarray:
        lpa = self.lpa
        usual, widest = self._ranges(equation)
        low, high = np.where(rng.random(n) < _TAIL, widest[:, None], usual[:, None])
        constants = rng.uniform(low, high)[:, None]
        largest = self.amplitude
        if largest is None:
            largest = max(_AMPLITUDE * lpa.natural_source, 2 * equation.step_source[0])
        noise = correlated_noise(equation.lattice, rng, n, *_LENGTHS)
        sources = lpa.source(constants) + largest * rng.random((n, 1)) ** _SIZE_POWER * noise
        return lpa.respond(equation.lattice, sources)

    def held_out(
        self, equation: WetterichLatticeFields, rng: Generator, fields: np.ndarray
    ) -> np.ndarray:
        """The covered constant field nearest to zero, a kink-antikink pair, then random fields."""
        zero = equation.features.constant(np.clip([0.0], *self._ranges(equation)[1]))
        pair = self.lpa.respond(equation.lattice, equation.step_source[None])
        return np.vstack([zero, pair, self.draw(equation, rng, 30)])

    def _ranges(self, equation: WetterichLatticeFields) -> np.ndarray:
        """(2, 2): the lowest and highest constant field, for most fields and then for the tail."""
        lpa, sides = self.lpa, np.array([-1.0, 1.0])
        usual = sides * (self.offset or max(lpa.natural_source, equation.step_source[0]))
        to_zero = lpa.source(np.zeros(1))
        to_zero = to_zero[np.abs(to_zero) < _TO_ZERO * lpa.natural_source]
        twice = 2 * lpa.natural_source * sides
        wanted = _MARGIN * np.concatenate([twice, usual, equation.source, to_zero])
        wanted = np.append(wanted, -wanted) if equation.even else wanted
        ends = [*lpa.field(wanted), *equation.usual_fields()]
        return np.array([lpa.field(usual), [min(ends), max(ends)]])


class _Lpa:
    """LPA's convex potential U, as a table of U'."""

    def __init__(self, potential: Readout) -> None:
        low, high = potential.nodes[[0, -1]].tolist()
        self._phi, self._step = np.linspace(low, high, _TABLE_POINTS, retstep=True)
        self._slope = np.maximum.accumulate(potential.potential(self._phi, 1))
        sources = np.geomspace(1e-8, 1e8, 1000)
        work = sources * (self.field(sources) - self.field(-sources)) / 2
        self.natural_source = float(np.interp(1.0, work, sources))

    def source(self, phi: np.ndarray) -> np.ndarray:
        """The constant source whose mean field is `phi`, which is U'(phi)."""
        return np.asarray(np.interp(phi, self._phi, self._slope))

    def field(self, source: np.ndarray) -> np.ndarray:
        """The mean field of a constant source."""
        return np.asarray(np.interp(source, self._slope, self._phi))

    def respond(self, lattice: Lattice, sources: np.ndarray) -> np.ndarray:
        """(field, site): the mean fields of `sources`, roughly, by Nesterov's accelerated gradient
        descent, whose cost is linear in the sites."""
        low, high = self.field(np.array([sources.min(axis=1), sources.max(axis=1)]))[..., None]
        within = (low - self._step <= self._phi) & (self._phi <= high + self._step)
        curvature = np.gradient(self._slope, self._step) + 1e-6 * self.natural_source**2
        stiffest = np.max(within * curvature, axis=1, keepdims=True)
        fields = ahead = self.field(sources.mean(axis=1, keepdims=True)) + 0 * sources
        for k in range(_ITERATIONS):
            force = lattice.to_modes(sources - self.source(ahead) + stiffest * ahead)
            before, fields = fields, lattice.from_modes(force / (lattice.eigenvalues + stiffest))
            ahead = fields + k / (k + 3) * (fields - before)
        return fields.clip(self._phi[0], self._phi[-1])
