"""The surrogate of a user's fixed point, with its eigenvalues and eigenfunctions."""

from functools import cached_property, partial

import numpy as np

from frgrun.equations.base.measuring import measured
from frgrun.errors import FlowError
from frgrun.kernels.chebyshev import Series
from frgrun.schemes.spectral.continuation import Point
from frgrun.schemes.spectral.guess import moved
from frgrun.schemes.spectral.own_collocation import FlowCollocation
from frgrun.schemes.spectral.spectrum import Spectrum, agreed, in_order
from frgrun.schemes.spectral.surrogate import ScalingSurrogate, as_real

_MORE_NODES = 4
"""The grid that must confirm an eigenvalue has so many more nodes, and the longer interval that
suits them."""
_MOST = 12
"""Eigenvalues that are kept."""
_CONSTANT = 1e-5
"""A change of the rates that is constant to this part only shifts U."""
_ZERO = 1e-10
"""A result below this is round-off. All is in units of kappa here."""
ROUND_OFF = 1e-9
"""The least relative error that is stated. Two grids can agree more closely by chance."""
MARGINAL = 1e-6
"""An eigenvalue below this size, or below its error, is neither relevant nor irrelevant."""


class OwnSurrogate(ScalingSurrogate):
    """A field is one number, phi, and its value is U."""

    order_of_value = 0

    @cached_property
    def collocation(self) -> FlowCollocation:  # type: ignore[override]
        series = Series(self.kernel, len(self.fields))
        return FlowCollocation(series, float(self.anchors["reach"]), self.equation)

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        grid, phi, modes = self.collocation, self.stored_fields, self._spectrum(weights)
        real, doubt = modes.values.real, np.maximum(modes.errors, MARGINAL)
        found = {"relevant_directions": float(np.sum(real < -doubt))}
        if found["relevant_directions"]:
            found["nu"] = -1 / real[0]
        if np.any(real > doubt):
            found["omega"] = real[real > doubt][0]
        own = measured(grid.flow, 1.0, partial(grid.places, weights))
        found |= {name: 0.0 if abs(value) < _ZERO else value for name, value in own.items()}
        functions = np.array([self._functions(vector) for vector in modes.vectors])
        couplings = modes.vectors[:, len(weights) - grid.n_numbers :]
        # Each mode is scaled so that its largest entry on the inner half of the fields is 1.
        inner = np.hstack([functions[:, :, : len(phi) // 2].reshape(len(real), -1), couplings])
        largest = inner[np.arange(len(real)), np.abs(inner).argmax(axis=1), None]
        return {
            **{name: np.array(value) for name, value in found.items()},
            "phi": phi,
            "potential": self._functions(weights)[0],
            **modes.datasets(),
            "eigenfunctions": as_real(functions / largest[..., None], modes.values),
            **(
                {"eigencouplings": as_real((couplings / largest)[..., None], modes.values)[..., 0]}
                if grid.n_numbers
                else {}
            ),
        }

    def along_flow(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The functions beside U, in the form that a flow's have."""
        names, values = list(self.collocation.is_odd)[1:], self._functions(weights[-1])[1:]
        found = {f"functions/{name}": each[None, None] for name, each in zip(names, values)}
        return found | ({"functions/phi": self.stored_fields} if names else {})

    def _functions(self, state: np.ndarray) -> np.ndarray:
        """(function, stored field)."""
        grid, phi = self.collocation, self.stored_fields
        return grid.at(state, phi**2 / 2) * phi ** np.array(list(grid.is_odd.values()))[:, None]

    def _spectrum(self, state: np.ndarray) -> Spectrum:
        grid, point = self.collocation, Point(self.collocation, state)
        if other := moved(point, grid.series.count + _MORE_NODES):
            found = agreed(*_eigensystem(point), _eigensystem(other)[0], _MOST)
            if len(found.values):
                least = ROUND_OFF * np.maximum(np.abs(found.values), 1)
                return found._replace(errors=np.maximum(found.errors, least))
        raise FlowError(
            f"A finer, longer grid than that of {len(grid.rho)} nodes confirms no eigenvalue of "
            f"this solution, so it may be spurious. {self.equation.breakdown()}"
        )


def _eigensystem(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Without the mode that only shifts U, if there is one. The others then leave U at the first
    node as it is."""
    jacobian, shift = point.grid.jacobian(1.0, point.state), point.grid.shift
    image = jacobian @ shift
    if np.abs(image - image[0] * shift).max() > _CONSTANT * abs(image[0]):
        return in_order(*np.linalg.eig(jacobian))
    values, vectors = np.linalg.eig((jacobian - np.outer(shift, jacobian[0]))[1:, 1:])
    return in_order(values, np.vstack([0 * values, vectors]))
