"""Conditioning a finite expansion on values, without forming its Gram matrix."""

import numpy as np


class Conditioning:
    """The posterior of K = A A^T + nugget I, from a thin SVD of the design matrix A.

    The ODE's state is the values projected on the range of A, and `readout` turns it into the
    weights of the posterior mean. A row with `multiplicity` 2 stands for two equal rows.
    """

    def __init__(
        self, design: np.ndarray, nugget: float, multiplicity: np.ndarray | None = None
    ) -> None:
        root = np.ones(len(design)) if multiplicity is None else np.sqrt(multiplicity)
        u, s, vt = np.linalg.svd(root[:, None] * design, full_matrices=False)
        rank = int(np.sum(s > 2e-14 * s[0]))
        u, s, self._v = u[:, :rank], s[:rank], vt[:rank].T
        self._explained = s**2 / (s**2 + nugget)
        # At full rank the values themselves serve as the state, which saves a product per step.
        self._full_rank = rank == len(design)
        norm = np.sqrt(len(design))
        self._projector = np.ascontiguousarray(u.T * root / norm)
        self._gain = norm * self._explained / s
        self._to_values = norm * u / root[:, None]
        self.readout = self._v * self._gain
        if self._full_rank:
            self.readout = self.readout @ self._projector

    def project(self, values: np.ndarray) -> np.ndarray:
        """The state of these values; or of each column."""
        return values if self._full_rank else self._projector @ values

    def lift(self) -> np.ndarray:
        """The matrix from a state to its values."""
        return np.eye(len(self._to_values)) if self._full_rank else self._to_values

    def state(self, weights: np.ndarray) -> np.ndarray:
        """The inverse of `readout`."""
        projected = (weights @ self._v) / self._gain
        return self._to_values @ projected if self._full_rank else projected

    def variance(self, design: np.ndarray) -> np.ndarray:
        """The posterior variance of each row of `design` times the weights."""
        seen = design @ self._v
        return np.sum((design - seen @ self._v.T) ** 2, axis=1) + seen**2 @ (1 - self._explained)
