"""Adaptive grids for the banded scheme, by equidistribution of a monitor function.

The monitor function is the wanted density of nodes: a constant, plus the steepness in phi of
ln(Gamma^(2) + R) in an earlier flow, and more at kinks of the bare potential V. The nodes are
evenly spaced in its integral. The map is smoothed, since the stencils lose accuracy where the
spacing changes abruptly.
"""

import numpy as np
import scipy

from frgrun.engine.solution import Solution
from frgrun.inputs.potential import Potential

_PASSING = 0.35
"""The weight of the steepness at earlier scales, against that at the last one."""
_KINK, _FINEST = 0.3, 5e-4
"""The flow rounds off a kink of V before the first scale at which the steepness is measured. The
kink leaves an error of (jump in V' * spacing)^3. So the spacing there is `_KINK` / jump, but no
less than `_FINEST` of the window."""
_FEWEST = 16
"""The number of cells across the window if nothing is steep."""
_SUBDIVISION = 8
"""The monitor function is tabulated at this many points in each cell."""
_SMOOTHING, _MARGIN = 5.0, 40
"""The width of the Gaussian that smooths the map, and the padding that it needs, both counted in
the table's points."""
_NODES_PER_CELL = 3
"""A grid needs this many nodes for each unit of the monitor's integral. With fewer, the spacing
would change too abruptly."""


class Density:
    """A smooth map from [0, 1] to the window, which takes evenly spaced points to the nodes.
    `least` is the fewest nodes that suit it."""

    def __init__(self, solution: Solution) -> None:
        nodes, equation = solution.fields[:, 0], solution.problem.equation
        self._even = equation.even
        phi, spacing = _wanted_spacing(nodes, _steepness(solution), equation.bare)
        measure = np.append(0, np.cumsum(np.diff(phi) / _graded(phi, spacing)))
        self.least = _NODES_PER_CELL * measure[-1]

        samples = round(_SUBDIVISION * measure[-1])
        rough = np.interp(np.linspace(0, measure[-1], samples), measure, phi)
        padded = np.pad(rough, _MARGIN, mode="reflect", reflect_type="odd")
        smooth = scipy.ndimage.gaussian_filter1d(padded, _SMOOTHING, radius=_MARGIN)
        smooth = smooth[_MARGIN:-_MARGIN]
        smooth[[0, -1]] = nodes[[0, -1]]
        self._position = scipy.interpolate.CubicSpline(np.linspace(0, 1, samples), smooth)

    def nodes(self, count: int) -> np.ndarray:
        nodes = self._position(np.linspace(0, 1, count))
        return (nodes - nodes[::-1]) / 2 if self._even else nodes


def _steepness(solution: Solution) -> np.ndarray:
    """(cell,): the slope in phi of log(Gamma^(2) + R), at its steepest along the flow."""
    nodes, states = solution.fields[:, 0], solution.states_at(solution.problem.scheme.probes)
    collocation = solution.surrogate.collocation
    eigenvalues = np.array([collocation.smallest_eigenvalues(*item) for item in states.items()])
    eigenvalues[np.isinf(eigenvalues)] = 1.0  # A rate without a pole gets a uniform grid.
    if solution.problem.equation.even:
        eigenvalues = np.hstack([eigenvalues[:, ::-1][:, : len(nodes) // 2], eigenvalues])
    steps = np.abs(np.diff(np.log(np.abs(eigenvalues) + 1e-300)))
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
    """Mesh grading: the spacing may grow no faster than the distance from where it must be
    small."""
    centres = (phi[1:] + phi[:-1]) / 2
    from_left = np.minimum.accumulate(spacing - centres) + centres
    from_right = np.minimum.accumulate((spacing + centres)[::-1])[::-1] - centres
    return np.minimum(from_left, from_right)
