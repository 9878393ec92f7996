"""A stationary point of a costly function of a few keys, which may be a saddle.

It is Newton's method on finite differences, with a bound on the step. A step counts as progress if
Newton's next one, with the old Hessian, would be shorter (Deuflhard's natural monotonicity test).
That needs no function that falls, and does not depend on the keys' units.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from frgrun.numerics.quadratic import Quadratic, offsets

Sample = Callable[[np.ndarray], tuple[np.ndarray, float] | None]
"""(point, key) -> the values (point, function), and the noise in the first function; or None if
they cannot be computed."""

FIRST_STEP = 1e-3
"""Of the differences, as a part of a key's size."""
NEAR = 3.0
"""Within so many steps the quadratic model places the stationary point."""
_ROUGH, _ABOVE_NOISE = 1e-2, 1e5
"""A step is shortened above this `roughness`, and lengthened if its second difference is below this
multiple of the noise."""
_FALL = 4.0
"""With a tenth of the step, higher differences fall by more than this, even at a kink."""
_TRIES = 6
"""The most stencils at one point."""
_FIRST_REACH, _GROWTH = 0.5, 4.0
"""The longest first move, as a part of the keys' sizes; and the factor on it after each move. After
a move that the model foresaw well, it grows by the cube of that."""
_LEAST_SHARE = 0.02
"""The search has stalled if so small a part of Newton's step makes no progress."""
_MOST_POINTS = 30
_PAST_A_STALL = (1.0, -1.0, 3.0, -3.0)
"""In sizes of the keys."""
_IF_UNDEFINED = (1.0, 1e-3, 1e-6)
"""The factors on the sizes that are tried in turn, while the first stencil cannot be computed."""
_ZOOMS, _PIECES = 3, 8
_SMALL_JUMP, _STEEP = 0.01, 1.5
"""A change is not examined if it is below the first part of the value, or within the second
multiple of what the slopes at its ends give."""


def fitted(
    sample: Sample, centre: np.ndarray, steps: np.ndarray, noise: float = 0.0
) -> Quadratic | None:
    """The model at the `centre`, with these steps or better ones. None if there is none.

    A rough stencil is shortened. If its higher differences do not fall then, they are noise, above
    the `noise` that was known, and the steps must be longer instead.
    """
    found, is_long = None, np.zeros(len(centre), bool)
    may_grow = ~is_long
    for _ in range(_TRIES):
        sampled = sample(centre + offsets(len(centre), True) * steps)
        if sampled is None or not np.isfinite(sampled[0][:, 0]).all():
            break
        before, found = found, Quadratic(centre, steps, sampled[0], max(sampled[1], noise))
        if before and np.any(is_noisy := is_long & (found.scatter > before.scatter / _FALL)):
            noise = float(np.maximum(found.scatter, before.scatter)[is_noisy].max()) / 10
            found, may_grow = replace(before, noise=noise), may_grow | is_noisy
        signal = (found.curvatures + found.noise) / (found.noise + 1e-300)
        is_long = found.roughness > _ROUGH
        is_short = (signal < _ABOVE_NOISE) & (found.roughness < _ROUGH / 10) & may_grow
        if not np.any(is_long | is_short):
            break
        may_grow = may_grow & ~is_long
        longer = np.sqrt(10 * _ABOVE_NOISE / signal.clip(min=1.0)).clip(max=100.0)
        steps = found.steps * np.where(is_long, 0.1, np.where(is_short, longer, 1.0))
    return found


@dataclass
class Walk:
    """The way from one start. `path` has the points that made progress, and `tried` all of them."""

    sizes: np.ndarray
    path: list[Quadratic] = field(default_factory=list)
    tried: list[Quadratic] = field(default_factory=list)
    has_arrived: bool = False

    @property
    def end(self) -> np.ndarray:
        """The stationary point, if it has arrived."""
        return self.path[-1].place(self.path[-1].newton)

    @property
    def value(self) -> float:
        return float(self.path[-1].at(self.path[-1].newton)[0])

    def further_starts(self) -> Iterator[np.ndarray]:
        """After a stall at a fold, where the Hessian is singular: points well to either side."""
        last = self.path[-1]
        direction = (
            last.flat_directions[0] if last.rises_without_end else last.newton
        ) * last.steps
        return self._along(direction)

    def starts_around(self) -> Iterator[np.ndarray]:
        """Points well away from where it has arrived, from which others may be reached."""
        for direction in self.path[-1].directions:
            yield from self._along(direction * self.path[-1].steps)

    def _along(self, direction: np.ndarray) -> Iterator[np.ndarray]:
        here = self.path[-1].centre
        sizes = np.maximum(self.sizes, np.abs(here - self.path[0].centre))
        if length := np.abs(direction / sizes).max():
            yield from (here + each * direction / length for each in _PAST_A_STALL)


def walk(sample: Sample, start: np.ndarray, sizes: np.ndarray) -> Walk:
    """`sizes` are the distances on which the function is expected to change."""
    for smaller in _IF_UNDEFINED:
        if here := fitted(sample, start, FIRST_STEP * smaller * sizes):
            sizes = smaller * sizes
            break
    else:
        return Walk(sizes)
    found, reach = Walk(np.maximum(sizes, here.steps / FIRST_STEP), [here], [here]), _FIRST_REACH
    for _ in range(_MOST_POINTS):
        if here.rises_without_end:
            break
        if np.abs(here.newton).max() <= NEAR:
            found.has_arrived = bool(here.roughness.max() < 10 * _ROUGH)
            if found.has_arrived or not here.newton.any():
                break
        length = float(np.abs(here.newton * here.steps / found.sizes).max())
        share = min(1.0, reach / length)
        there = fitted(sample, here.place(share * here.newton), here.steps, here.noise)
        found.tried += [there] if there else []
        following = _following_step(here, there) if there else np.inf
        if there and np.linalg.norm(following) < (1 - share / 4) * np.linalg.norm(here.newton):
            miss = np.linalg.norm(following - (1 - share) * here.newton)
            was_foreseen = miss < share * np.linalg.norm(here.newton) / _GROWTH**3
            here, reach = there, max(reach, _GROWTH ** (3 if was_foreseen else 1) * share * length)
            found.path.append(here)
        elif share < _LEAST_SHARE:
            break
        else:
            reach = share * length / _GROWTH
    return found


def _following_step(here: Quadratic, there: Quadratic) -> np.ndarray:
    """Newton's step from `there`, with the Hessian and in the steps of `here`."""
    return np.asarray(-here.inverse @ (there.slopes[:, 0] * here.steps / there.steps))


def jump_between(sample: Sample, one: Quadratic, other: Quadratic) -> np.ndarray | None:
    """A place between two points at which any function but the first jumps; or None.

    A steep rise shrinks when it is cut into ever smaller pieces, and a jump does not.
    """
    ends, values = np.array([one.centre, other.centre]), np.array([one.samples, other.samples])
    change, size = np.ptp(values[:, 0, 1:], axis=0).max(), np.abs(values[:, 0, 1:]).max()
    by_slope = (np.abs((ends[1] - ends[0]) / at.steps @ at.slopes[:, 1:]) for at in (one, other))
    if change <= max(_SMALL_JUMP * size, _STEEP * max(each.max() for each in by_slope)):
        return None
    for _ in range(_ZOOMS):
        points = np.linspace(ends[0], ends[1], _PIECES + 1)
        if (sampled := sample(points)) is None:
            return None
        changes = np.abs(np.diff(sampled[0][:, 1:], axis=0)).max(axis=1)
        before, change, k = change, changes.max(), int(changes.argmax())
        if change < max(2 / _PIECES * before, _SMALL_JUMP * size):
            return None
        ends = points[k : k + 2]
    return np.asarray(ends.mean(axis=0)) if change > before / 2 else None
