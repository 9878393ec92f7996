"""A quadratic model of some functions of a few keys, from their values around one point.

The first function is the one whose stationary point is sought. Distances are counted in the steps
of the stencil, which differ from key to key.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np

_CLEAR = 100.0
"""A difference means something if it is above this multiple of the noise."""
_SINGULAR = 1e-5
"""An eigenvalue of the balanced Hessian below this is within the error of its differences."""


@cache
def offsets(n_keys: int, is_wide: bool) -> np.ndarray:
    """(point, key): the centre, a step either way in each key, and a step in each pair. A wide
    stencil adds double steps, and the opposite step in each pair."""
    unit = np.eye(n_keys)
    pairs = np.add(*unit[np.array(np.triu_indices(n_keys, 1))])
    further = [2 * unit, -2 * unit, -pairs] if is_wide else []
    return np.vstack([np.zeros(n_keys), unit, -unit, pairs, *further])


@dataclass(frozen=True)
class Quadratic:
    """`samples` is (point, function), at the `centre` plus the `offsets` times the `steps`. `noise`
    is that of the first function."""

    centre: np.ndarray
    steps: np.ndarray
    samples: np.ndarray
    noise: float = 0.0

    @cached_property
    def _changes(self) -> list[np.ndarray]:
        """From the centre, in the groups of `offsets`. Those that a narrow stencil lacks are
        empty."""
        n = len(self.centre)
        ends = np.cumsum([n, n, n * (n - 1) // 2, n, n])
        with np.errstate(invalid="ignore"):
            return np.split(self.samples[1:] - self.samples[0], ends)

    @cached_property
    def higher_differences(self) -> np.ndarray:
        """(2, key, function): the third and the fourth. They are 0 on a narrow stencil."""
        up, down, _, far_up, far_down, _ = self._changes
        if not len(far_up):
            return np.zeros((2, *up.shape))
        return np.array([(far_up - far_down) / 2 - up + down, far_up + far_down - 4 * (up + down)])

    @cached_property
    def slopes(self) -> np.ndarray:
        """(key, function)."""
        up, down = self._changes[:2]
        return np.asarray((up - down) / 2 - self.higher_differences[0] / 6)

    @cached_property
    def hessians(self) -> np.ndarray:
        """(key, key, function)."""
        up, down, both_up, _, _, both_down = self._changes
        found = np.eye(len(up))[:, :, None] * (up + down)
        for k, (i, j) in enumerate(combinations(range(len(up)), 2)):
            mixed = [both_up[k] - up[i] - up[j]]
            mixed += [both_down[k] - down[i] - down[j]] if len(both_down) else []
            found[i, j] = found[j, i] = np.mean(mixed, axis=0)
        return found

    def at(self, shift: np.ndarray) -> np.ndarray:
        """(function,): the values at that many steps from the centre."""
        return np.asarray(self.samples[0] + shift @ (self.slopes + shift @ self.hessians / 2))

    def place(self, shift: np.ndarray) -> np.ndarray:
        return np.asarray(self.centre + shift * self.steps)

    # The stationary point of the first function.

    @cached_property
    def curvatures(self) -> np.ndarray:
        """(key,): the largest second difference that each takes part in."""
        return np.asarray(np.abs(self.hessians[..., 0]).max(axis=1))

    @cached_property
    def scatter(self) -> np.ndarray:
        """(key,): the larger of its higher differences."""
        return np.asarray(np.abs(self.higher_differences[..., 0]).max(axis=0))

    @cached_property
    def roughness(self) -> np.ndarray:
        """(key,): the higher differences over the second. It is about the step over the distance
        on which the Hessian changes, and of order 1 at a kink."""
        higher = self.scatter - _CLEAR * self.noise
        return np.asarray(higher.clip(min=0) / (self.curvatures + self.noise + 1e-300))

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Hessian's eigenvalues once its rows are balanced; their directions (key, mode); and
        which of them are too small to be known."""
        weights = 1 / np.sqrt(self.curvatures + self.noise + 1e-300)
        values, vectors = np.linalg.eigh(self.hessians[..., 0] * np.outer(weights, weights))
        directions = weights[:, None] * vectors
        least = _SINGULAR + _CLEAR * self.noise * np.sum(directions**2, axis=0)
        return values, directions, np.abs(values) <= least

    @cached_property
    def inverse(self) -> np.ndarray:
        """Of the Hessian, in the directions in which it is known."""
        values, directions, is_flat = self._modes
        return np.asarray(directions[:, ~is_flat] / values[~is_flat] @ directions[:, ~is_flat].T)

    @cached_property
    def newton(self) -> np.ndarray:
        """The shift to the stationary point. It leaves out the flat directions."""
        return np.asarray(-self.inverse @ self.slopes[:, 0])

    @property
    def flat_directions(self) -> np.ndarray:
        """Those of the `directions` that have no curvature."""
        return np.asarray(self.directions[self._modes[2]])

    @property
    def rises_without_end(self) -> bool:
        """Whether the function has a slope in a flat direction."""
        slopes = self.slopes[:, 0]
        least = _CLEAR * self.noise + _SINGULAR**0.5 * np.abs(slopes).max() * (len(slopes) > 1)
        return bool(np.any(np.abs(self.flat_directions @ slopes) > least))

    def signature(self, count: int) -> np.ndarray:
        """In how many directions among the last `count` keys it clearly curves up, and down."""
        last = slice(len(self.centre) - count, None)
        values = np.linalg.eigvalsh(self.hessians[last, last, 0])
        return np.array([np.sum(side * values > _CLEAR * self.noise) for side in (1, -1)])

    @property
    def directions(self) -> np.ndarray:
        """(direction, key), with a largest entry of 1: the Hessian's own."""
        return np.asarray((self._modes[1] / np.abs(self._modes[1]).max(axis=0)).T)

    @property
    def kind(self) -> str:
        is_rising = self._modes[0] > 0
        return "minimum" if is_rising.all() else "saddle" if is_rising.any() else "maximum"
