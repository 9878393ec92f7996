"""Inverses of many symmetric matrices at once. One that is not positive definite gives NaN.

LAPACK takes one matrix at a time, and at these sizes that is up to three times as slow. No rows are
exchanged, so a matrix is positive definite exactly if all its pivots are positive.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided

_SMALL = 10
"""Below this size, products of blocks are slower than eliminating row by row."""


def dense(matrices: np.ndarray) -> np.ndarray:
    """The inverses of `matrices`, (field, row, column), by recursive block inversion with the Schur
    complement."""
    if (size := matrices.shape[1]) < _SMALL:
        return _gauss_jordan(matrices)
    top, bottom = slice(size // 2), slice(size // 2, None)
    first = dense(matrices[:, top, top])
    solved = first @ matrices[:, top, bottom]
    second = dense(matrices[:, bottom, bottom] - matrices[:, bottom, top] @ solved)
    corner, inverse = -(solved @ second), np.empty_like(matrices)
    inverse[:, top, top] = first - corner @ solved.mT
    inverse[:, top, bottom], inverse[:, bottom, top] = corner, corner.mT
    inverse[:, bottom, bottom] = second
    return inverse


def _gauss_jordan(matrices: np.ndarray) -> np.ndarray:
    """The inverses by the sweep operator, which is the symmetric form of Gauss-Jordan
    elimination."""
    work = np.moveaxis(matrices, 0, -1).copy()
    for k in range(len(work)):
        column, pivot = work[k].copy(), _reciprocal(work[k, k])
        row = column * pivot
        work -= column[:, None] * row
        work[k], work[:, k], work[k, k] = row, row, -pivot
    return np.negative(np.moveaxis(work, -1, 0), order="C")


def banded(band: np.ndarray) -> np.ndarray:
    """Overwrite `band` with the inverse's entries inside the band, and return it.

    An LDL^T factorisation is followed by Takahashi's recurrence. `band` is (row, width + column -
    row, field), for `width` diagonals on either side of the main one. It may be complex, for a
    complex-step derivative.
    """
    size, width = len(band), band.shape[1] // 2
    row, column, field = band.strides
    # Indexed as the whole matrix. Only entries inside the band are touched.
    whole = as_strided(band[:, width], (size, size, band.shape[2]), (row - column, column, field))
    for k in range(size):
        rest, pivot = slice(k + 1, k + 1 + width), _reciprocal(whole[k, k])
        whole[k, k] = pivot
        whole[k, rest] *= pivot
        whole[rest, rest] -= whole[rest, k][:, None] * whole[k, rest]
    for k in reversed(range(size)):
        rest = slice(k + 1, k + 1 + width)
        found = -np.einsum("ijf,jf->if", whole[rest, rest], whole[k, rest])
        whole[k, k] -= np.einsum("if,if->f", whole[k, rest], found)
        whole[k, rest], whole[rest, k] = found, found
    return band


def _reciprocal(pivots: np.ndarray) -> np.ndarray:
    return 1 / np.where(pivots.real > 0, pivots, np.nan)
