"""The magnetization m and susceptibility chi in the limit of no source, by extrapolation.

In a broken phase m jumps at zero source, so it cannot be read off there. Instead m = m0 + a
source^p is fitted at each of a few small sources. The fit that agrees best with the next ones is
taken, and their differences are its error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_RATIO, _SOURCES = 3.0, 6
"""The ratio of successive sources, and how many there are."""
_LINEAR, _NO_POWER = 0.1, 0.02
"""With p above 1 - `_LINEAR` the response is linear, and chi is finite. With p below `_NO_POWER`, m
cannot be extrapolated."""
_SYMMETRIC = 0.5
"""The phase is symmetric if source chi / m is above this. That ratio is 1 there, at most 1 / 3 at a
critical point, and less in the broken phase."""
_WEIGHTS = np.array([100.0, 1.0])
"""Of the relative errors of m and chi, when the best extrapolation is chosen."""


class Limit(NamedTuple):
    """(m, chi), and their absolute errors. It is `noisy` if noise in chi makes the smallest sources
    worse than larger ones."""

    values: np.ndarray
    errors: np.ndarray
    noisy: bool


def limit_of(respond: Callable[[np.ndarray], np.ndarray], least: float, soft: bool) -> Limit:
    """From sources above the `least`. With `soft` Goldstone modes, a broken phase has no chi."""
    source = least * _RATIO ** np.arange(_SOURCES)
    m, chi = respond(source)
    if source[0] * chi[0] > _SYMMETRIC * m[0]:  # There is no shock at 0, so the grid resolves it.
        return Limit(np.array([0.0, respond(source[:1] / 1e3)[1, 0]]), np.zeros(2), False)
    fits = [_fit(source[k], m[k], chi[k], chi[k + 1], soft) for k in range(_SOURCES - 1)]
    found = np.array(fits)
    with np.errstate(invalid="ignore"):
        changes = np.where(found[1:] == found[:-1], 0.0, np.abs(found[1:] - found[:-1]))
        errors = np.maximum(changes[1:], changes[:-1])
        relative = np.nan_to_num(errors / (np.abs(found[:-2]) + 1e-300), nan=1.0) * _WEIGHTS
    best = int(relative.max(axis=1).argmin())
    return Limit(found[best], errors[best], best > 0 and relative[best].argmax() == 1)


def _fit(source: float, m: float, chi: float, next_chi: float, soft: bool) -> tuple[float, float]:
    """m and chi at no source. The power p comes from chi at this source and at the next."""
    power = 1 + np.log(abs(next_chi / chi)) / np.log(_RATIO)
    if power < _NO_POWER or (spontaneous := m - source * chi / min(power, 1.0)) <= 0:
        return m, np.inf
    if soft or power < 1 - _LINEAR:
        return spontaneous, np.inf
    return spontaneous, chi - (next_chi - chi) / (_RATIO - 1)
