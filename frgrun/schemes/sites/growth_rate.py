"""The growth rate: dF/dtime per site at the last time, once that no longer depends on the field."""

from typing import Any, NamedTuple

import numpy as np

from frgrun.equations.base.on_sites import GROWTH_RATE

_SETTLED = 1e-4
"""A rate has settled if its spread is below this part of it."""
_LEAST_SHARE = 0.05
"""The growth rate can be 0 by cancellation. Its error is then relative to this part of the rate's
variation at the start."""


class Growth(NamedTuple):
    """The surrogate's rate per site, on the collocation fields."""

    mean: float
    spread: float
    """By how much one site's share varies. A mean over many sites hides most of that, though other
    fields, such as uniform ones, would show all of it."""


def growth(surrogate: Any, kappa: float, weights: np.ndarray) -> Growth:
    collocation = surrogate.collocation
    with np.errstate(all="ignore"):
        rates = collocation.remainder(surrogate.project(collocation.rates_at(kappa, weights)))
    return _per_site(rates, surrogate)


def observables(surrogate: Any, weights: np.ndarray) -> dict[str, np.ndarray]:
    """A flow without a source, such as Polchinski's, is not run for its growth rate. It has none
    unless that has settled. Nor has one that runs downwards, whose rate ends with its regulator."""
    if surrogate.equation.direction < 0:
        return {}
    found = growth(surrogate, surrogate.equation.scales[1], weights)
    size = max(abs(found.mean), least_size(surrogate))
    if found.spread > _SETTLED * size and not has_source(surrogate, weights):
        return {}
    return {GROWTH_RATE.name: np.array(found.mean)}


def least_size(surrogate: Any) -> float:
    """From the middle of the flow too, in case the rate is switched on later."""
    scales, zero = surrogate.equation.paced(3), np.zeros(len(surrogate.conditioning.readout))
    with np.errstate(all="ignore"):
        rates = (surrogate.collocation.rates_at(kappa, zero) for kappa in scales)
        return _LEAST_SHARE * float(np.nanmax([_per_site(r, surrogate).spread for r in rates]))


def has_source(surrogate: Any, weights: np.ndarray) -> bool:
    """Whether the last scale's rate depends on the field even where F is 0."""
    block = surrogate.watched
    nothing = {name: 0 * array for name, array in block.jet(weights).items()}
    with np.errstate(all="ignore"):
        rates = block.rate.rates(surrogate.equation.scales[1], nothing)
    return bool(np.ptp(rates) > 1e-12 * np.abs(rates).max())


def _per_site(rates: np.ndarray, surrogate: Any) -> Growth:
    sites = surrogate.equation.lattice.n_modes
    middle = np.median(rates)
    return Growth(
        float(middle / sites), float(1.5 * np.median(np.abs(rates - middle)) / sites**0.5)
    )
