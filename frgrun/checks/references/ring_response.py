"""The ring's mean field at a source that varies from site to site, by transfer matrices."""

import numpy as np

from frgrun.checks.references.support import Bare, Unconverged, support

_MOST = 700
"""Points of a transfer matrix."""


def mean_field(bare: Bare, source: np.ndarray) -> np.ndarray:
    """(site,), on grids that are refined until it settles."""
    ends = [support(lambda x, j=j: bare(x) - j * x, 35.0) for j in (source.min(), source.max())]  # type: ignore[misc]
    low, high, previous = np.min(ends), np.max(ends), np.inf
    count = max(30, int((high - low) / 0.6))
    while count <= _MOST:
        phi = np.linspace(low, high, count)
        action = bare(phi) - source[:, None] * phi
        weights = np.exp(action.min(axis=1, keepdims=True) - action)
        found = marginals(weights[:, :, None] * np.exp(-((phi[:, None] - phi) ** 2) / 2))[1] @ phi
        if np.abs(found - previous).max() < 1e-7 * (high - low):
            return found
        previous, count = found, int(1.4 * count)
    raise Unconverged("its mean field does not settle as the grid is refined")


def marginals(transfer: np.ndarray) -> tuple[float, np.ndarray]:
    """The logarithm of the trace of the product of `transfer`, (site, point, point), which is
    overwritten; and the probability of each point at each site."""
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
