"""Functions of the field that flow beside U. Their values at the midpoints are the unknowns.

Their rates are no conservation laws. They are imposed at the midpoints, where U' and U'' are known
for the flux anyway, with the GP's centred stencils for derivatives. The coordinate is the field.

Past an edge a function goes on by point reflection, and past phi = 0 by its parity. A rate that
mostly transports its function would leave ripples. As in an upwind scheme, they are damped by a
high difference, in proportion to the speed of the transport.
"""

from typing import Any

import numpy as np
import scipy

from frgrun.equations.base.contents import Contents
from frgrun.schemes.conservative.coordinates import Coordinates
from frgrun.schemes.conservative.unknowns import Unknowns

_DAMPING = 0.9
"""The damping of a grid-scale ripple, in units of speed / spacing. An upwind stencil has this."""


class Functions:
    """Sparse maps from the state to the local variables `names`, at all points that have a flux.

    `inner` picks the true midpoints among those points; the rest lie past the ends.
    """

    def __init__(self, coordinates: Coordinates, unknowns: Unknowns, contents: Contents) -> None:
        self._coordinates, self._unknowns = coordinates, unknowns
        stencils, cells = coordinates.stencils, len(coordinates.nodes) - 1
        self.inner = slice(stencils.reach, stencils.reach + cells)
        self._ghosts = 2 * stencils.reach - 1
        value, slope = (_sliding(row, cells + 1 + 2 * self._ghosts) for row in stencils.midway[:2])
        nodes = coordinates.padded(coordinates.nodes, self._ghosts)
        self.phi = value @ nodes

        y = _placed(np.arange(unknowns.count)[unknowns.y], unknowns.count)
        y = _reflection(cells + 1, self._ghosts)[:, int(coordinates.even) :] @ y
        self.y_and_slope = [value @ y, _scaled(1 / (slope @ nodes), slope @ y)]
        """The maps to y and dy/dx."""
        maps, ripples = dict[str, Any](), []
        for name, places in zip(contents.functions, unknowns.functions):
            parity = None if contents.odd is None else -1 if name in contents.odd else 1
            *derivatives, ripple = (m @ _placed(places, unknowns.count) for m in self._maps(parity))
            maps |= dict(zip((name, f"d{name}", f"d2{name}"), derivatives))
            ripples.append(ripple[self.inner])
        curvature = -coordinates.mean_curvature * self.y_and_slope[1][self.inner]
        higher = zip(("d3U", "d4U"), self._maps(1 if coordinates.even else None)[1:3])
        maps |= {name: m @ curvature for name, m in higher if name in contents.in_rates}
        self.names = list(maps)
        self._to_values = scipy.sparse.vstack(list(maps.values()), format="csr")
        self._to_ripples = scipy.sparse.vstack(ripples, format="csr")
        self._to_all = scipy.sparse.vstack([*self.y_and_slope, self._to_values], format="csr")

    def values(self, state: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.names, (self._to_values @ state).reshape(len(self.names), -1)))

    def interpolated(self, values: np.ndarray, phi: np.ndarray, is_odd: bool) -> np.ndarray:
        """(..., point): a function at the fields `phi`, from its `values` at the midpoints."""
        own = self.phi[self.inner]
        if self._coordinates.even:
            mirrored = -values[..., ::-1] if is_odd else values[..., ::-1]
            own, values = np.append(-own[::-1], own), np.concatenate([mirrored, values], axis=-1)
        spline = scipy.interpolate.make_interp_spline(own, values, 7, axis=-1, check_finite=False)
        return np.asarray(spline(phi))

    def damping(self, state: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        """(function, midpoint): what is added to the rates, for these signed `speeds`."""
        return speeds * (self._to_ripples @ state).reshape(speeds.shape)

    def jacobian(self, sensitivities: np.ndarray, speeds: np.ndarray) -> "scipy.sparse.coo_array":
        """All that involves the functions, given the derivatives of the flux and of their rates.

        `sensitivities` is (rate, point, variable). The rates are the flux and then the functions';
        the variables are y, dy/dx and then the `names`.
        """
        unknowns, coordinates = self._unknowns, self._coordinates
        n_rates, n_points, n_variables = sensitivities.shape
        columns = np.add.outer(np.arange(n_points), n_points * np.arange(n_variables))
        starts = n_variables * np.arange(n_rates * n_points + 1)
        local = scipy.sparse.csr_array(
            (sensitivities.ravel(), np.tile(columns.ravel(), n_rates), starts)
        )
        local.eliminate_zeros()
        by_state = local @ self._to_all
        divergence = _sliding(coordinates.stencils.midway[1], n_points)
        of_y = _scaled(-1 / coordinates.widths, divergence)[int(coordinates.even) :]
        rows = np.add.outer(n_points * np.arange(1, n_rates), np.arange(n_points)[self.inner])
        of_functions = by_state[rows.ravel()] + _scaled(speeds.ravel(), self._to_ripples)
        found = scipy.sparse.vstack([of_y @ by_state[:n_points], of_functions]).tocoo()
        places = np.append(np.arange(unknowns.count)[unknowns.y], unknowns.functions)
        shape = (unknowns.count, unknowns.count)
        return scipy.sparse.coo_array((found.data, (places[found.row], found.col)), shape)

    def _maps(self, parity: int | None) -> list["scipy.sparse.csr_array"]:
        """From values at the midpoints: to the value, two derivatives, and the ripple over the
        spacing. `parity` is None if the grid does not begin at phi = 0."""
        phi, stencils = self.phi[self.inner], self._coordinates.stencils.centred
        length, width = len(phi) + 2 * self._ghosts, stencils.shape[1]
        ripple = np.diff(np.eye(width), width - 1)[:, 0] * (-1) ** (width // 2)
        rows = [*stencils, _DAMPING * ripple / np.abs(ripple).sum()]
        value, first, second, high = (_sliding(row, length) for row in rows)
        parity_of_phi = None if parity is None else -1
        phi = _reflection(len(phi), self._ghosts, parity_of_phi) @ phi
        slope = _scaled(1 / (first @ phi), first)
        curvature = _scaled((first @ phi) ** -2, second - _scaled(second @ phi, slope))
        padding = _reflection(len(phi) - 2 * self._ghosts, self._ghosts, parity)
        return [m @ padding for m in (value, slope, curvature, _scaled(1 / (first @ phi), high))]


def _sliding(stencil: np.ndarray, length: int) -> "scipy.sparse.csr_array":
    """The matrix of `np.correlate` with the `stencil`, for vectors of that `length`."""
    shape = (length - len(stencil) + 1, length)
    return scipy.sparse.diags_array(list(stencil), offsets=range(len(stencil)), shape=shape).tocsr()


def _scaled(factors: np.ndarray, matrix: "scipy.sparse.csr_array") -> "scipy.sparse.csr_array":
    """Each row times its factor."""
    return (scipy.sparse.diags_array(factors) @ matrix).tocsr()


def _placed(places: np.ndarray, count: int) -> "scipy.sparse.csr_array":
    """The map that picks these `places` out of a state."""
    return scipy.sparse.eye_array(count, format="csr")[places]


def _reflection(count: int, ghosts: int, parity: int | None = None) -> "scipy.sparse.csr_array":
    """The map that pads `count` values by point reflection in the ends. With a `parity`, the start
    is mirrored instead, in a point half a step before it."""
    identity, steps = scipy.sparse.eye_array(count, format="csr"), np.arange(1, ghosts + 1)
    inwards = np.minimum(steps, count - 1)
    if parity is not None:
        before = parity * identity[inwards[::-1] - 1]
    else:
        before = 2 * identity[0 * steps] - identity[inwards[::-1]]
    after = 2 * identity[0 * steps + count - 1] - identity[count - 1 - inwards]
    return scipy.sparse.vstack([before, identity, after], format="csr")
