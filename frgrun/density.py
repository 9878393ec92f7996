"""Where a potential's flow needs its nodes."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from frgrun.engine import Solution

_PASSING = 0.35
"""A corner that only passes by matters this much, against one that stays."""
_KINK, _FINEST = 0.3, 5e-4
"""A kink is rounded off before any probe sees it, and leaves an error of (jump in V' * spacing)^3.
So the spacing there is `_KINK` / jump, but no less than `_FINEST` of the window."""


class Density:
    """Where a flow needs nodes: wherever log(Gamma^(2) + R) was steep in phi, at any scale."""

    def __init__(self, solution: Solution) -> None:
        surrogate = solution.surrogate
        nodes, self._even = solution.fields[:, 0], surrogate.equation.even
        states = solution.states_at(solution.problem.probes)
        gaps = np.array(
            [surrogate.collocation.smallest_eigenvalues(*item) for item in states.items()]
        )
        if self._even:
            gaps = np.hstack([gaps[:, ::-1][:, : len(nodes) // 2], gaps])
        steps = np.abs(np.diff(np.log(np.abs(gaps) + 1e-300)))
        steepness = np.maximum(_PASSING * steps.max(axis=0), steps[-1]) / np.diff(nodes)
        wanted = 1 / (16 / (nodes[-1] - nodes[0]) + steepness)

        phi = np.interp(np.arange(8 * len(nodes) - 7) / 8, np.arange(len(nodes)), nodes)
        bare, width = surrogate.equation.bare, nodes[-1] - nodes[0]
        kinks, jumps = ([], []) if bare.smooth else bare.kinks(nodes[0], nodes[-1])
        around = width * np.outer([-1, 1], np.geomspace(_FINEST / 4, 0.02, 40)).ravel()
        phi = np.union1d(phi, np.add.outer(kinks, around).clip(nodes[0], nodes[-1]))
        centres = (phi[1:] + phi[:-1]) / 2
        spacing = wanted[np.searchsorted(nodes, centres).clip(1, len(wanted)) - 1]
        for kink, jump in zip(kinks, jumps):
            spacing = np.minimum(spacing, max(_KINK / jump, _FINEST * width) + abs(centres - kink))
        # The spacing may grow no faster than the distance from where it has to be small.
        from_left = np.minimum.accumulate(spacing - centres) + centres
        from_right = np.minimum.accumulate((spacing + centres)[::-1])[::-1] - centres
        measure = np.append(0, np.cumsum(np.diff(phi) / np.minimum(from_left, from_right)))
        self.least = 3 * measure[-1]
        """Fewer nodes than this would change their spacing too abruptly."""

        samples = round(8 * measure[-1])
        rough = np.interp(np.linspace(0, measure[-1], samples), measure, phi)
        padded = np.pad(rough, 40, mode="reflect", reflect_type="odd")
        smooth = gaussian_filter1d(padded, 5.0, truncate=7.0)[40:-40]
        smooth[[0, -1]] = nodes[[0, -1]]
        self._position = CubicSpline(np.linspace(0, 1, samples), smooth)

    def nodes(self, count: int) -> np.ndarray:
        nodes = self._position(np.linspace(0, 1, count))
        return (nodes - nodes[::-1]) / 2 if self._even else nodes
