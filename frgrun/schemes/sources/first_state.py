"""The first state of the flow of two fields: the Legendre transform of the bare potential."""

from dataclasses import dataclass, replace

import numpy as np

from frgrun.inputs.two_fields import PairPotential
from frgrun.schemes.sources.axis import Axis

_NEWTON_STEPS, _SETTLED = 60, 1e-8
"""Newton's method ends after so many steps, or at one below this part of the window."""
_STUCK = 0.02
"""If only this part of its step leads uphill, it has met a kink."""
_CUTS, _FIRST_RADIUS = 120, 10.0
"""Of the ellipsoid method: its steps, and its first circle as a multiple of force / gap."""
_AT_ONCE = 20_000
"""Sources. A formula keeps all its intermediate results for them."""


def first_state(bare: PairPotential, gap: float, axes: list[Axis]) -> np.ndarray:
    """w at the nodes. If V has a kink these are local averages, since its value at a node says
    little of its integral around it, and the flow would inherit that error."""
    reach = np.array([[axis.a.reach] for axis in axes])

    def on_grid(places: list[np.ndarray]) -> np.ndarray:
        by_axis = list(zip(axes, np.meshgrid(*places, indexing="ij")))
        a = np.array([axis.a(x).ravel() for axis, x in by_axis])
        b = np.array([axis.b(x).ravel() for axis, x in by_axis])
        areas = sum(axis.area(x) for axis, x in by_axis)
        parts = np.array_split(np.arange(a.shape[1]), 1 + a.shape[1] // _AT_ONCE)
        tops = np.concatenate([_Hills(bare, gap, a[:, k], b[:, k], reach).tops() for k in parts])
        return np.asarray(tops.reshape(np.shape(areas)) - areas)

    fields = np.meshgrid(*(axis.a(np.linspace(-1, 1, 2 * axis.count)) for axis in axes))
    if not bare.beside_kinks(np.array(fields)).any():
        return on_grid([axis.x for axis in axes])
    (first, along), (second, across) = (axis.averaging() for axis in axes)
    return np.asarray(along @ on_grid([first, second]) @ across.T)


@dataclass(frozen=True)
class _Hills:
    """J phi - V - gap (phi^2 + a^2) / 2 at some sources J = gap a + b, as functions of the offset
    phi - a. They are concave. Arrays are (2, source)."""

    bare: PairPotential
    gap: float
    a: np.ndarray
    b: np.ndarray
    reach: np.ndarray
    """(2, 1): the size of the window."""

    def _only(self, chosen: np.ndarray) -> "_Hills":
        return replace(self, a=self.a[:, chosen], b=self.b[:, chosen])

    def _height(self, offset: np.ndarray) -> np.ndarray:
        free = np.sum(self.b * (self.a + offset) - self.gap * offset**2 / 2, axis=0)
        return np.asarray(free - self.bare(self.a + offset))

    def _beside(self, offset: np.ndarray) -> np.ndarray:
        """The fields, moved a little: a formula's derivatives are often undefined on an axis."""
        return np.asarray(self.a + offset + 1e-11 * self.reach)

    def _force(self, offset: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.b - self.gap * offset - self.bare.slopes(self._beside(offset)))

    def _newton_step(self, offset: np.ndarray) -> np.ndarray:
        force, gap = self._force(offset), self.gap
        h11, h12, h22 = self.bare.curvatures(self._beside(offset))
        h11, h22 = np.maximum(h11 + gap, gap / 100), np.maximum(h22 + gap, gap / 100)
        h12 = np.clip(h12, *np.multiply.outer([-0.999, 0.999], np.sqrt(h11 * h22)))
        step = np.array([h22 * force[0] - h12 * force[1], h11 * force[1] - h12 * force[0]])
        return np.nan_to_num(step / (h11 * h22 - h12**2))

    def tops(self) -> np.ndarray:
        """The greatest height of each: by Newton's method, or where that sticks by ellipsoids."""
        offset, share = np.zeros_like(self.a), np.ones(self.a.shape[1])
        best, active = self._height(offset), np.arange(len(share))
        for _ in range(_NEWTON_STEPS):
            step = (hills := self._only(active))._newton_step(offset[:, active])
            moved = offset[:, active] + share[active] * step
            is_better = (height := hills._height(moved)) >= best[active]
            offset[:, active[is_better]] = moved[:, is_better]
            best[active[is_better]] = height[is_better]
            share[active] = np.minimum(1, share[active] * np.where(is_better, 2, 0.25))
            moves = np.abs(step / self.reach).max(axis=0) > _SETTLED
            if not len(active := active[moves & (share[active] > _STUCK)]):
                break
        if len(stuck := np.union1d(active, np.flatnonzero(share <= _STUCK))):
            best[stuck] = self._only(stuck)._tops_on_kinks(offset[:, stuck])
        return best

    def _tops_on_kinks(self, offset: np.ndarray) -> np.ndarray:
        """The ellipsoid method, which needs no smoothness. The top lies in an ellipse around the
        offset. The force there rules out one half, and the next ellipse encloses the other."""
        radius = _FIRST_RADIUS * np.hypot(*self._force(offset)) / self.gap
        half_axes, best = np.eye(2)[..., None] * radius, self._height(offset)
        for _ in range(_CUTS):
            way = np.einsum("ijs,is->js", half_axes, self._force(offset))
            way /= np.hypot(*way) + 1e-300
            to_rim = np.einsum("ijs,js->is", half_axes, way)
            offset = offset + to_rim / 3
            half_axes = 2 / np.sqrt(3) * (half_axes - (1 - 1 / np.sqrt(3)) * to_rim[:, None] * way)
            best = np.fmax(best, self._height(offset))
        return best
