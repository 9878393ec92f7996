"""The local potential ansatz, which extends U(phi) from constant fields to any lattice field.

The flow gives functions of one field value only. A stored run uses this ansatz to evaluate Gamma,
its gradient and its Hessian elsewhere.
"""

from abc import abstractmethod

import numpy as np

from frgrun.engine.surrogate import Surrogate
from frgrun.equations.base import PotentialEquation
from frgrun.numerics.least_sizes import of_field
from frgrun.windows import window

_ROUND_OFF = 1e-9
"""Sites whose values agree to this relative precision hold one constant."""


class LocalAnsatz(Surrogate):
    """Gamma = sum over sites of (grad phi)^2 / 2 + U(phi).

    An equation such as BMW has further functions D_p, one for each momentum p. Each adds D_p(mean
    of phi) |phi_p|^2 / 2, where phi_p is the field's Fourier mode. So the Hessian at a constant
    field is the equation's Gamma2(p, phi).
    """

    equation: PotentialEquation

    def least_sizes(
        self, weights: np.ndarray, found: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        if "magnetization" not in found or self.equation.even:
            return {}
        size = of_field(window(self.equation), is_local=self.equation.volume == np.inf)
        return {"magnetization": np.full_like(found["magnetization"], size)}

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        return self.equation.observables_of(self.readout(weights))

    @abstractmethod
    def potentials(self, phi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(scale, point): U, for `weights` of the shape (scale, weight)."""

    def is_guessed(self, rows: np.ndarray, by_momentum: bool) -> np.ndarray:
        """(row,): whether the answer at each field or source needs the ansatz to be true.

        The flow of U gives the value, the gradient and the response wherever these are the same at
        all sites. An answer that is resolved `by_momentum`, as the Hessian is, needs a D_p that
        flows, too. On one site, and for a free field, the ansatz is exact.
        """
        if self.equation.features.n_modes == 1 or self._is_free():
            return np.zeros(len(rows), bool)
        varies = np.ptp(rows, axis=1) > _ROUND_OFF * np.abs(rows).max(axis=1)
        return varies | (by_momentum and not self.equation.function_of_mode().any())

    def _is_free(self) -> bool:
        bare = self.equation.bare
        return bool(np.ptp(bare(self.fields[:, 0], 2)) == 0 and bare.smooth)

    def values(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        values = self.equation.features.volume * self.potentials(fields[:, 0], weights)
        varying = np.flatnonzero(fields.min(axis=1) != fields.max(axis=1))
        if len(varying):
            sites = fields[varying]
            power = self.equation.features.to_modes(sites) ** 2
            for scale, row in enumerate(weights):
                kinetic = np.sum(self._kinetic(sites, row) * power, axis=1) / 2
                values[scale, varying] = self._at_sites(sites, row, 0).sum(axis=1) + kinetic
        return values

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        features = self.equation.features
        modes = features.to_modes(fields)
        by_mean = np.sum(self._kinetic(fields, weights, 1) * modes**2, axis=1, keepdims=True) / 2
        kinetic = features.from_modes(self._kinetic(fields, weights) * modes)
        return self._at_sites(fields, weights, 1) + kinetic + by_mean / features.volume

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        features = self.equation.features
        modes, basis, volume = features.to_modes(fields), features.quadrature, features.volume
        hessian = (basis * self._kinetic(fields, weights)[:, None, :]) @ basis.T
        mixed = features.from_modes(self._kinetic(fields, weights, 1) * modes) / volume
        by_mean = np.sum(self._kinetic(fields, weights, 2) * modes**2, axis=1) / (2 * volume**2)
        hessian += mixed[:, :, None] + mixed[:, None, :] + by_mean[:, None, None]
        return hessian + self._at_sites(fields, weights, 2)[:, :, None] * np.eye(len(basis))

    def _at_sites(self, fields: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        """(field, site): U, or its derivative of that `order`."""
        phi, where = np.unique(fields, return_inverse=True)
        return self.readout(weights).functions(phi, order)[where, 0].reshape(fields.shape)

    def _kinetic(self, fields: np.ndarray, weights: np.ndarray, order: int = 0) -> np.ndarray:
        """(field, mode): eigenvalue + D_p at the mean of each field, or a derivative of that."""
        functions = self.readout(weights).functions(fields.mean(axis=1), order)
        functions[:, 0] = 0.0
        free = self.equation.features.eigenvalues * (order == 0)
        return free + functions[:, self.equation.function_of_mode()]
