"""The grid along one source, which moves with the scale.

Its nodes are evenly spaced in x, from -1 to 1; for an even field only those from 0 are unknowns. At
a node the source is

    J = gap a(x) + b(x)

At large scales J is about gap phi, so the nodes lie at the fields a. At small scales they lie at
the sources b. Both crowd towards the centre, where a broken phase has all its structure.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from frgrun.kernels import Matern

_IN_A_CELL = 18
"""The posterior between two nodes is held as a polynomial with so many coefficients."""
_AVERAGED_CELLS = 4
"""A local average reaches so many cells to either side."""
_GAUSS_POINTS, _GAUSS_POINTS_IN_A_CELL = 600, (4, 16)
"""Of those averages: about so many along a whole axis, but within these bounds in each cell."""


class Stencils(NamedTuple):
    """On the unknowns of one axis, in units of its spacing."""

    first: Any
    second: Any
    """Sparse matrices of the derivatives at the nodes."""
    damping: Any
    """The highest even difference that fits the stencil, scaled as upwinding would add it."""
    padding: Any
    """From the unknowns to the values at all nodes, and at the ghosts past the ends."""
    in_a_cell: np.ndarray
    """(order, degree, neighbour): Chebyshev series of the weights for a point between nodes."""


class Stretch(NamedTuple):
    """centre + unit sinh(rate x)."""

    centre: float
    unit: float
    rate: float

    def __call__(self, x: Any) -> Any:
        return self.centre + self.unit * np.sinh(self.rate * x)

    def slope(self, x: Any) -> Any:
        return self.unit * self.rate * np.cosh(self.rate * x)

    def bend(self, x: Any) -> Any:
        return self.unit * self.rate**2 * np.sinh(self.rate * x)

    @property
    def reach(self) -> float:
        return float(self.unit * np.sinh(self.rate))


@dataclass(frozen=True)
class Axis:
    """`count` nodes lie from x = 0 to 1."""

    count: int
    even: bool
    a: Stretch
    b: Stretch

    @classmethod
    def stored(cls, numbers: np.ndarray) -> "Axis":
        a, b = numbers[2:].reshape(2, 3).tolist()
        return cls(round(numbers[0]), bool(numbers[1]), Stretch(*a), Stretch(*b))

    @property
    def numbers(self) -> np.ndarray:
        return np.array([self.count, self.even, *self.a, *self.b], float)

    @cached_property
    def x(self) -> np.ndarray:
        """At the unknowns."""
        return np.arange(0 if self.even else 1 - self.count, self.count) * self.spacing

    @property
    def spacing(self) -> float:
        return 1 / (self.count - 1)

    def area(self, x: Any) -> Any:
        """The integral of a db from x = 0."""
        a, b = self.a, self.b
        rates = a.rate + b.rate, a.rate - b.rate or 1e-30
        parts = sum(np.sinh(rate * x / 2) ** 2 / rate for rate in rates)
        return a.centre * (b(x) - b.centre) + a.unit * b.unit * b.rate * parts

    def sources(self, x: Any, gap: float) -> tuple[Any, Any, Any]:
        """J, and its first two derivatives by x."""
        a, b = self.a, self.b
        return gap * a(x) + b(x), gap * a.slope(x) + b.slope(x), gap * a.bend(x) + b.bend(x)

    def place(self, source: np.ndarray, gap: float) -> np.ndarray:
        """The x of these sources, or the nearer end."""
        fine = np.linspace(-1, 1, 401)
        x = np.interp(source, self.sources(fine, gap)[0], fine)
        for _ in range(3):
            found, slope, _ = self.sources(x, gap)
            x = np.clip(x - (found - source) / slope, -1, 1)
        return np.asarray(x)

    def averaging(self) -> tuple[np.ndarray, np.ndarray]:
        """Places x, and the matrix (unknown, place) that averages around each node.

        Its weight is the cardinal function of piecewise interpolation. So the averages keep the
        integral of any function, and leave a polynomial of degree 7 unchanged.
        """
        count = np.clip(_GAUSS_POINTS // len(self.x), *_GAUSS_POINTS_IN_A_CELL)
        points, weights = scipy.special.roots_legendre(count)
        cells = np.arange(-_AVERAGED_CELLS, len(self.x) - 1 + _AVERAGED_CELLS)
        # One cell reaches from 0 to 1, and is interpolated from these nodes.
        nodes = np.arange(1 - _AVERAGED_CELLS, 1 + _AVERAGED_CELLS)
        within = (1 + points) / 2
        cardinals = scipy.interpolate.BarycentricInterpolator(nodes, np.eye(len(nodes)))(within)
        is_node = np.arange(len(self.x))[:, None, None] == cells[:, None] + nodes
        matrix = is_node @ (cardinals.T * weights / 2)
        places = self.x[0] + self.spacing * (cells[:, None] + within)
        return places.ravel(), matrix.reshape(len(self.x), -1)

    def weights(self, x: np.ndarray, stencils: Stencils) -> tuple[np.ndarray, np.ndarray]:
        """For each point: the places among the padded values, (point, neighbour), and their
        weights for the derivatives 0 to 2 by x, (order, point, neighbour)."""
        cell = np.clip(np.floor(position := (x + 1) / self.spacing), 0, 2 * self.count - 3)
        series = chebyshev.chebvander(2 * (position - cell) - 1, _IN_A_CELL - 1)
        weights = series @ stencils.in_a_cell / self.spacing ** np.arange(3)[:, None, None]
        return cell.astype(int)[:, None] + np.arange(weights.shape[-1]), weights


@lru_cache(32)
def stencils(kernel: Matern, count: int, even: bool) -> Stencils:
    """Those of the `kernel`'s posterior, given the nearest nodes. Its unit of length is x."""
    reach, nodes = kernel.neighbours, np.linspace(-1, 1, 2 * count - 1)
    basis: Any = kernel.line_basis(kernel.anchor_line(nodes, even))
    unknowns, spacing = nodes[count - 1 :] if even else nodes, nodes[1] - nodes[0]
    first, second = (basis.design(unknowns, order) * spacing**order for order in (1, 2))
    pattern = scipy.special.comb(2 * reach, k := np.arange(2 * reach + 1)) * (-1.0) ** (k - reach)
    shape = len(nodes), len(nodes) + 2 * reach
    highest = scipy.sparse.diags_array(pattern, offsets=k, shape=shape) @ basis.extension
    damping = highest.tocsr()[-len(unknowns) :] / (reach * scipy.special.comb(2 * reach, reach))
    # One node's posterior gives way smoothly to the next one's, so that no derivative jumps.
    t = (1 + (points := chebyshev.chebpts1(_IN_A_CELL))) / 2
    on_right = (t**3 * (10 - 15 * t + 6 * t**2))[:, None]
    in_a_cell = []
    for order in range(3):
        left, right = basis.beside(spacing * t, order)[1] * spacing**order
        blended = left + on_right * (right - left)
        in_a_cell.append(np.linalg.solve(chebyshev.chebvander(points, _IN_A_CELL - 1), blended))
    return Stencils(first, second, damping, basis.extension, np.array(in_a_cell))
