"""Gaussian-process regression in the weight-space view, which is ridge regression by an SVD.

The kernel is a finite expansion, K = A A^T. The design matrix A is (field, weight), and holds the
basis functions at the collocation fields. With A = U diag(s) V^T, the posterior mean of the
weights, given the values Y, is

    w = V diag(s / (s^2 + nugget)) U^T Y

The Gram matrix K is never formed, since its condition number is the square of A's.
"""

import numpy as np


class Conditioning:
    """The linear maps between the values Y, the ODE's state and the weights w.

    The state is U^T Y / sqrt(number of fields), or Y itself if U is square. The matrix `readout`,
    (weight, state), gives w from it. A row with `multiplicity` 2 stands for two equal rows.
    """

    def __init__(
        self, design: np.ndarray, nugget: float, multiplicity: np.ndarray | None = None
    ) -> None:
        row_weights = np.ones(len(design)) if multiplicity is None else np.sqrt(multiplicity)
        u, s, vt = np.linalg.svd(row_weights[:, None] * design, full_matrices=False)
        rank = int(np.sum(s > 2e-14 * s[0]))
        u, s, self._v = u[:, :rank], s[:rank], vt[:rank].T
        self._explained = s**2 / (s**2 + nugget)
        # At full rank the values themselves serve as the state, which saves a product per step.
        self._full_rank = rank == len(design)
        norm = np.sqrt(len(design))
        self._projector = np.ascontiguousarray(u.T * row_weights / norm)
        self._gain = norm * self._explained / s
        self._to_values = norm * u / row_weights[:, None]
        self.readout = self._v * self._gain
        if self._full_rank:
            self.readout = self.readout @ self._projector

    def project(self, values: np.ndarray) -> np.ndarray:
        """The state that belongs to `values`, which are (field,) or (field, column)."""
        return values if self._full_rank else self._projector @ values

    def lift(self) -> np.ndarray:
        """(field, state): the matrix that turns a state into its values."""
        return np.eye(len(self._to_values)) if self._full_rank else self._to_values

    def state(self, weights: np.ndarray) -> np.ndarray:
        """The state that `readout` turns into these weights."""
        projected = (weights @ self._v) / self._gain
        return self._to_values @ projected if self._full_rank else projected

    def variance(self, design: np.ndarray) -> np.ndarray:
        """(field,): the posterior variance at the fields whose basis functions are in `design`."""
        along_v = design @ self._v
        unseen = np.sum((design - along_v @ self._v.T) ** 2, axis=1)
        return unseen + along_v**2 @ (1 - self._explained)
