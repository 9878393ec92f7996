"""The response at no source, as the limit from above."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_LEVER, _SOURCES = 3.0, 6
"""The ratio and the count of the sources from which it is extrapolated."""
_LINEAR, _NO_POWER = 0.1, 0.02
"""A response is linear if its exponent is this near 1, and has no limit yet if this near 0."""
_SYMMETRIC = 0.5
"""source chi / m is at most 1 / 3 at a critical point, and less in the broken phase."""
_WEIGHTS = np.array([100.0, 1.0])
"""Of the relative errors of m and chi, when the best extrapolation is chosen."""


class Limit(NamedTuple):
    """m and chi. It is `noisy` if chi's noise makes the smallest sources worse than larger ones."""

    values: np.ndarray
    errors: np.ndarray
    noisy: bool


def limit_of(respond: Callable[[np.ndarray], np.ndarray], least: float, soft: bool) -> Limit:
    """From sources above the `least`. With `soft` Goldstone modes, a broken phase has no chi."""
    source = least * _LEVER ** np.arange(_SOURCES)
    m, chi = respond(source)
    if source[0] * chi[0] > _SYMMETRIC * m[0]:  # There is no step at 0, so the grid resolves it.
        return Limit(np.array([0.0, respond(source[:1] / 1e3)[1, 0]]), np.zeros(2), False)
    found = np.array(
        [_from(source[k], m[k], chi[k], chi[k + 1], soft) for k in range(_SOURCES - 1)]
    )
    with np.errstate(invalid="ignore"):
        changes = np.where(found[1:] == found[:-1], 0.0, np.abs(found[1:] - found[:-1]))
        errors = np.maximum(changes[1:], changes[:-1])
        relative = np.nan_to_num(errors / (np.abs(found[:-2]) + 1e-300), nan=1.0) * _WEIGHTS
    best = int(relative.max(axis=1).argmin())
    return Limit(found[best], errors[best], best > 0 and relative[best].argmax() == 1)


def _from(source: float, m: float, chi: float, further: float, soft: bool) -> tuple[float, float]:
    """By m = m0 + a source^p, with p from chi here and `further` up."""
    power = 1 + np.log(abs(further / chi)) / np.log(_LEVER)
    if power < _NO_POWER or (spontaneous := m - source * chi / min(power, 1.0)) <= 0:
        return m, np.inf
    if soft or power < 1 - _LINEAR:
        return spontaneous, np.inf
    return spontaneous, chi - (further - chi) / (_LEVER - 1)
