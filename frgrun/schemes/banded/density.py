"""Where a potential's flow needs its nodes."""

import numpy as np
import scipy

from frgrun.engine.solution import Solution
from frgrun.inputs.potential import Potential

_PASSING = 0.35
"""A corner that only passes by matters this much, against one that stays."""
_KINK, _FINEST = 0.3, 5e-4
"""A kink is rounded off before any probe sees it, and leaves an error of (jump in V' * spacing)^3.
So the spacing there is `_KINK` / jump, but no less than `_FINEST` of the window."""
_FEWEST = 16
"""Cells across the window where nothing is steep."""
_SUBDIVISION = 8
"""Points for each cell, on which the spacing is worked out."""
_SMOOTHING, _MARGIN = 5.0, 40
"""In such points: the width of the Gaussian that smooths the map, and the padding that it needs."""
_GRADUAL = 3
"""Nodes for each wanted cell, below which their spacing would change too abruptly."""


class Density:
    """A smooth map from [0, 1] to the window, which is slow where a flow showed detail."""

    def __init__(self, solution: Solution) -> None:
        nodes, equation = solution.fields[:, 0], solution.problem.equation
        self._even = equation.even
        phi, spacing = _wanted_spacing(nodes, _steepness(solution), equation.bare)
        measure = np.append(0, np.cumsum(np.diff(phi) / _graded(phi, spacing)))
        self.least = _GRADUAL * measure[-1]

        samples = round(_SUBDIVISION * measure[-1])
        rough = np.interp(np.linspace(0, measure[-1], samples), measure, phi)
        padded = np.pad(rough, _MARGIN, mode="reflect", reflect_type="odd")
        smooth = scipy.ndimage.gaussian_filter1d(padded, _SMOOTHING, radius=_MARGIN)[
            _MARGIN:-_MARGIN
        ]
        smooth[[0, -1]] = nodes[[0, -1]]
        self._position = scipy.interpolate.CubicSpline(np.linspace(0, 1, samples), smooth)

    def nodes(self, count: int) -> np.ndarray:
        nodes = self._position(np.linspace(0, 1, count))
        return (nodes - nodes[::-1]) / 2 if self._even else nodes


def _steepness(solution: Solution) -> np.ndarray:
    """(cell,): the slope in phi of log(Gamma^(2) + R), at its steepest along the flow."""
    nodes, states = solution.fields[:, 0], solution.states_at(solution.problem.scheme.probes)
    collocation = solution.surrogate.collocation
    gaps = np.array([collocation.smallest_eigenvalues(*item) for item in states.items()])
    gaps[np.isinf(gaps)] = 1.0  # A rate without a pole gets a uniform grid.
    if solution.problem.equation.even:
        gaps = np.hstack([gaps[:, ::-1][:, : len(nodes) // 2], gaps])
    steps = np.abs(np.diff(np.log(np.abs(gaps) + 1e-300)))
    return np.maximum(_PASSING * steps.max(axis=0), steps[-1]) / np.diff(nodes)


def _wanted_spacing(
    nodes: np.ndarray, steepness: np.ndarray, bare: Potential
) -> tuple[np.ndarray, np.ndarray]:
    """Fine points, and the spacing that is wanted between each two."""
    width, index = nodes[-1] - nodes[0], np.arange(len(nodes))
    phi = np.interp(np.arange(_SUBDIVISION * index[-1] + 1) / _SUBDIVISION, index, nodes)
    kinks, jumps = (phi[:0], phi[:0]) if bare.smooth else bare.kinks(nodes[0], nodes[-1])
    around = width * np.outer([-1, 1], np.geomspace(_FINEST / 4, 1 / (3 * _FEWEST), 40)).ravel()
    phi = np.union1d(phi, np.add.outer(kinks, around).clip(nodes[0], nodes[-1]))
    centres = (phi[1:] + phi[:-1]) / 2
    cell = np.searchsorted(nodes, centres).clip(1, len(steepness)) - 1
    spacing = 1 / (_FEWEST / width + steepness[cell])
    for kink, jump in zip(kinks, jumps):
        spacing = np.minimum(spacing, max(_KINK / jump, _FINEST * width) + abs(centres - kink))
    return phi, spacing


def _graded(phi: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The spacing may grow no faster than the distance from where it has to be small."""
    centres = (phi[1:] + phi[:-1]) / 2
    from_left = np.minimum.accumulate(spacing - centres) + centres
    from_right = np.minimum.accumulate((spacing + centres)[::-1])[::-1] - centres
    return np.minimum(from_left, from_right)
