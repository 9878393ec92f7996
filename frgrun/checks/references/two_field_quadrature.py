"""The zero-dimensional O(N) x O(M) model, solved exactly by quadrature.

Z is the integral of exp(-V + j1 . phi1 + j2 . phi2), with the measure d phi / sqrt(2 pi) for each
component. The angles of each vector give Bessel functions, which leaves an integral over two
lengths. A field of one component is integrated over both signs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from frgrun.checks.references.base import WHOLE, Reference, Request
from frgrun.checks.references.support import Unconverged
from frgrun.equations import Model, WetterichTwoFields

_DROP = 45.0
"""The integrals end where the weight is exp(-this) of its peak."""
_PANELS, _ORDER = (24, 48, 96, 192, 384), 8
"""Along each field, in turn, the last only if the others will not do; and Gauss's nodes in each."""
_SETTLED, _USABLE = 1e-9, 1e-5
"""Changes between two rules, as parts of the fields' spread: one that ends the search, and one that
a kink may leave."""


def _angles(count: float, source: float, r: np.ndarray) -> tuple[np.ndarray, ...]:
    """At the length r: the logarithm of the weight, and the means of phi and phi^2 along the
    source."""
    if count == 1:
        return source * r - np.log(2 * np.pi) / 2, r, r * r
    order, z = count / 2 - 1, np.abs(source * r) + 1e-300
    is_small = z * z < 1e-7 * count
    with np.errstate(all="ignore"):
        lower, upper = (scipy.special.ive(order + k, z) for k in (0, 1))
        weight = np.log(lower) + z - order * np.log(z)
        at_zero = -order * np.log(2) - scipy.special.gammaln(count / 2)
        weight = np.where(is_small, at_zero + z * z / (2 * count), weight)
        ratio = np.where(is_small, 1 / count, upper / lower / z)
    sphere = (count - 1) * np.log(np.abs(r) + 1e-300)
    return weight + sphere, source * r * r * ratio, r * r * (1 - (count - 1) * ratio)


def _with_an_edge_at_zero(low: float, high: float) -> tuple[float, float]:
    """A slightly wider range, in which 0 lies between two panels. Kinks often lie there."""
    width = (high - low) / (_PANELS[0] - 1)
    first = np.floor(low / width) * width
    return (first, first + _PANELS[0] * width) if low < 0 < high else (low, high)


def response(
    potential: Callable[[Any], np.ndarray],
    n_components: Any,
    source: np.ndarray,
    constant: float = 0.0,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The means and the covariance of the components along the sources; and ln Z, plus the
    `constant`."""

    def exponent(axes: list[np.ndarray]) -> tuple[np.ndarray, list[Any]]:
        parts = [_angles(*each) for each in zip(n_components, source, axes)]
        strips = (np.meshgrid(rows, axes[1], indexing="ij") for rows in np.array_split(axes[0], 16))
        found = parts[0][0][:, None] + parts[1][0] - np.vstack([potential(each) for each in strips])
        return np.nan_to_num(found, nan=-np.inf, neginf=-np.inf), parts

    lengths = np.geomspace(1e-6, 1e6, 500)
    axes = [lengths if n > 1 else np.append(-lengths[::-1], lengths) for n in n_components]
    for _ in range(3):
        found, ends = exponent(axes)[0], []
        for k, axis in enumerate(axes):
            span = np.flatnonzero(found.max(axis=1 - k) > found.max() - _DROP)[[0, -1]]
            low, high = axis[np.clip(span + np.array([-2, 2]), 0, len(axis) - 1)]
            ends.append((0.0 if n_components[k] > 1 and span[0] < 2 else low, high))
        axes = [np.linspace(*each, 300) for each in ends]
    ends = [_with_an_edge_at_zero(*each) for each in ends]

    nodes, weights = scipy.special.roots_legendre(_ORDER)
    before, change = np.full(5, np.inf), np.inf
    for panels in _PANELS:
        if panels == _PANELS[-1] and change <= _USABLE:
            break
        shares = ((np.arange(panels)[:, None] + (1 + nodes) / 2) / panels).ravel()
        found, parts = exponent([low + (high - low) * shares for low, high in ends])
        rule = np.tile(weights, panels) / (2 * panels)
        weight = np.exp(found - found.max()) * np.outer(rule, rule)
        total, marginals = weight.sum(), (weight.sum(axis=1), weight.sum(axis=0))
        means = np.array([marginal @ part[1] for marginal, part in zip(marginals, parts)]) / total
        squares = np.array([marginal @ part[2] for marginal, part in zip(marginals, parts)]) / total
        mixed = (parts[0][1] - means[0]) @ weight @ (parts[1][1] - means[1]) / total
        spread = np.sqrt(squares - means**2)
        now, units = np.array([*means, *spread**2, mixed]), [*spread, *spread**2, spread.prod()]
        if (change := np.max(np.abs(now - before) / units)) < _SETTLED:
            break
        before = now
    if change > _USABLE:
        raise Unconverged("its quadrature does not converge")
    log_z = constant + found.max() + np.log(total * np.prod(np.diff(ends)))
    covariance = np.array([[spread[0] ** 2, mixed], [mixed, spread[1] ** 2]])
    if change > _SETTLED:  # Only the digits that a kink leaves known.
        digits = int(-np.log10(change))
        rounded = np.vectorize(lambda value: float(f"{value:.{digits}e}"))
        return rounded(means), rounded(covariance), round(float(log_z), digits + 1)
    return means, covariance, float(log_z)


class TwoFieldQuadrature(Reference):
    names = ("exact",)

    @staticmethod
    def serves(equation: Model, kappa_ir: float) -> bool:
        is_own = isinstance(equation, WetterichTwoFields)
        return is_own and not equation.is_truncated and kappa_ir < WHOLE

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        equation = request.equation
        start = sum(equation.n_components) * np.log(equation.gap(equation.scales[0])[0]) / 2
        found = [response(equation.bare, equation.n_components, j, start) for j in equation.source]
        m, chi, log_z = map(np.array, zip(*found))
        # An even field without a source has no mean, but for round-off.
        is_zero = (equation.source == 0) & equation.symmetric
        chi[:, [0, 1], [1, 0]] *= ~is_zero.any(axis=1, keepdims=True)
        found_by_name = {"magnetization": m * ~is_zero, "susceptibility": chi, "pressure": log_z}
        return {"source": equation.source} | found_by_name
