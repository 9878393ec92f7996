"""The exact mean field of a ring at a source J that varies from site to site.

On a grid of field values, Z is the trace of the product over sites i of the transfer matrices
T_i(phi, phi') = exp(-V(phi) + J_i phi - (phi - phi')^2 / 2).
"""

import numpy as np

from frgrun.checks.references.support import Bare, Unconverged, support

_MOST_POINTS = 700
"""The size of the largest transfer matrix that is tried."""
_DROP = 35.0
"""The grid ends where one site's weight has fallen to exp(-this) of its peak."""
_FIRST_STEP = 0.6
"""The largest step of the first grid. It must resolve a bond's Gaussian, whose width is 1."""
_REFINEMENT = 1.4
"""The factor by which the number of points grows from one grid to the next."""
_SETTLED = 1e-7
"""The change of the mean field, as a part of the grid's extent, at which refining stops."""


def mean_field(bare: Bare, source: np.ndarray) -> np.ndarray:
    """(site,): the mean of phi at the `source`, (site,), on grids refined until it settles."""
    extremes = source.min(), source.max()
    ends = [support(lambda x, j=j: bare(x) - j * x, _DROP) for j in extremes]  # type: ignore[misc]
    low, high, previous = np.min(ends), np.max(ends), np.inf
    count = max(30, int((high - low) / _FIRST_STEP))
    while count <= _MOST_POINTS:
        phi = np.linspace(low, high, count)
        action = bare(phi) - source[:, None] * phi
        weights = np.exp(action.min(axis=1, keepdims=True) - action)
        found = marginals(weights[:, :, None] * np.exp(-((phi[:, None] - phi) ** 2) / 2))[1] @ phi
        if np.abs(found - previous).max() < _SETTLED * (high - low):
            return found
        previous, count = found, int(_REFINEMENT * count)
    raise Unconverged("its mean field does not settle as the grid is refined")


def marginals(transfer: np.ndarray) -> tuple[float, np.ndarray]:
    """ln Z, and the probability of each grid point at each site, (site, point).

    `transfer` holds the matrices, (site, point, point). It is rescaled in place against overflow.
    `before` and `after` collect the products to the left and to the right of each site.
    """
    log_z, identity = 0.0, np.eye(transfer.shape[1])
    before, after = [identity], [identity]
    for matrix in transfer:
        product = before[-1] @ matrix
        matrix /= (size := product.max() + 1e-300)
        before.append(product / size)
        log_z += np.log(size)
    for matrix in transfer[::-1]:
        after.append(matrix @ after[-1])
    trace = np.trace(before[-1]) + 1e-300
    weights = np.einsum("iab,iba->ia", np.array(after[:0:-1]), np.array(before[:-1]))
    return log_z + np.log(trace), weights / trace
