"""The Jacobian of collocated rates, by the chain rule.

A rate depends on the functions' derivatives at its own point; `sensitivities` says how, as
(order, point, rate, function). Those derivatives are linear in the unknowns; `stencils` says how.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np


def dense(sensitivities: np.ndarray, stencils: np.ndarray) -> np.ndarray:
    """From `stencils` of the shape (order, point, unknown). Rows and columns go function by
    function."""
    blocks = np.einsum("oprf,opu->rpfu", sensitivities, stencils)
    return blocks.reshape(len(blocks) * stencils.shape[1], -1)


class BandPacking:
    """Puts the entries at given `rows` and `columns` into the band storage of LAPACK and LSODA.

    Entries that fall on one place are added.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int, bandwidth: int) -> None:
        self._places = np.ravel((bandwidth + rows - columns) * size + columns)
        self._shape = (2 * bandwidth + 1, size)

    def __call__(self, entries: np.ndarray) -> np.ndarray:
        """If the entries are (matrix, entry) for several, those go along the diagonal."""
        count = self._shape[0] * self._shape[1]
        if entries.size > len(self._places):
            return np.concatenate([self(each) for each in entries], axis=1)
        return np.bincount(self._places, entries.ravel(), count).reshape(self._shape)


class Banded:
    """For one sparse matrix (point, node) of each order, which reaches `reach` nodes to each side.

    Rows and columns go node by node, with the functions of one node side by side.
    """

    def __init__(self, stencils: Sequence[Any], reach: int, n_functions: int) -> None:
        count = stencils[0].shape[0]
        self._weights = np.zeros((count, 2 * reach + 1, len(stencils)))
        for order, matrix in enumerate(stencils):
            entries = matrix.tocoo()
            self._weights[entries.row, entries.col - entries.row + reach, order] = entries.data
        neighbours = np.arange(count)[:, None] + np.arange(-reach, reach + 1)
        self._exist = (neighbours >= 0) & (neighbours < count)
        function = np.arange(n_functions)
        rows = np.nonzero(self._exist)[0][:, None, None] * n_functions + function[:, None]
        columns = neighbours[self._exist][:, None, None] * n_functions + function
        self._pack = BandPacking(rows, columns, count * n_functions, (reach + 1) * n_functions - 1)

    def __call__(self, sensitivities: np.ndarray) -> np.ndarray:
        by_point = sensitivities.reshape(*sensitivities.shape[:2], -1).transpose(1, 0, 2)
        return self._pack((self._weights @ by_point)[self._exist])
