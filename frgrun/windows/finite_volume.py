"""The window on a finite lattice, from the weight exp(source phi - V) of a single site."""

from functools import cache

import numpy as np

from frgrun.equations.base import FiniteVolumeEquation
from frgrun.windows.edges import widened

_DROPS = {2: 20.0, 6: 30.0}
"""By the highest moment of the field that is wanted: the e-folds by which a site's weight falls
inside the window. What is left is far below any tolerance."""


class FiniteVolumeWindow:
    def __init__(self, equation: FiniteVolumeEquation) -> None:
        self._equation, self.ends = equation, cache(self._ends)

    def edge_sources(self) -> tuple[float, float]:
        low, high = self._equation.bare(np.array(self.ends(None)), 1)
        return low, high

    def _ends(self, drop: float | None) -> tuple[float, float]:
        equation, sources = self._equation, self._equation.sources_that_matter
        moment = equation.highest_moment
        weight = drop or _DROPS[moment], round(equation.n_components), moment
        low = equation.bare.reach(sources.min(initial=0), *weight)[0]
        high = equation.bare.reach(sources.max(initial=0), *weight)[1]
        if not equation.even:
            return widened(equation.bare, low, high)
        edge = max(-low, high)
        edge = widened(equation.bare, -edge, edge)[1]
        return -edge, edge
