"""Error bars for the truncation (LPA or BMW), from the regulator dependence of the results.

The exact magnetization m and susceptibility chi do not depend on the regulator, so their change
with it measures the truncation's error. That change can vanish at one source where the error does
not. So each bar rests on the largest change among the nearby sources, whether or not the run asked
for them. The constants here were fitted on random chains and rings, and `make truncation` tests
them on others.
"""

from typing import Any

import numpy as np

from frgrun.engine.solution import Solution
from frgrun.results.metrics import Datasets
from frgrun.results.observed import Observed
from frgrun.schemes.potential.other_regulators import Flows

_STEPS = np.geomspace(1e-4, 1.0, 25)
"""The distances from a source to those tried around it, in units of 1 / sqrt(chi)."""
_ALIKE = 2.0
"""A source counts as nearby as long as chi stays within this factor of its value at the run's
source."""
_BEYOND_LPA = 0.15
"""In deep wells BMW can be blind to the regulator and still wrong. Its error there is up to this
part of its distance from LPA."""
_MARGIN = 1.25
"""The factor of safety on every bar, for theories unlike those of the fit."""
_NO_BAR = 0.5
"""Beyond this error of ln m or ln chi, the change with the regulator levels off while the true
error grows on. Such a result has no error bar."""
_AT_ONCE = 2000
"""The number of sources that are evaluated together. Each takes memory for a whole grid."""


def relative(flows: Flows, found: Observed) -> np.ndarray:
    """(m or chi, source): the relative errors of the observables `found`; infinite for no bar."""
    source = found["source"]
    around = _around(flows.litim, source)
    litim = _respond(flows.litim, around)
    nearby = _nearby(litim[1])

    def largest_change(other: Solution) -> np.ndarray:
        changes = _changes(litim, _respond(other, around), other)
        return np.asarray(np.where(nearby, changes, 0.0).max(axis=-1))

    change = largest_change(flows.varied)
    logarithmic = flows.factor(change) * change
    if flows.simpler:
        logarithmic = np.maximum(logarithmic, _BEYOND_LPA * largest_change(flows.simpler))
    if flows.own_and_litim:  # The run's distance from Litim's result comes on top.
        logarithmic += distance(*flows.own_and_litim)
    if flows.of_cutoff is not None:
        logarithmic += flows.of_cutoff
    errors = _bar(_MARGIN * logarithmic)
    errors[0] *= 1 + _spread(flows.litim, found["susceptibility"]) / found.sizes["magnetization"]
    return np.asarray(errors)


def of_masses(errors: np.ndarray, found: Datasets, pole_shift: Any) -> dict[str, np.ndarray]:
    """The masses' relative errors, from those of m and chi. mass_radial is chi^(-1/2).
    mass_goldstone is sqrt(source / m), or the radial mass at m = 0."""
    from_m, from_chi = np.sqrt(1 + errors) * (1 + _bar(pole_shift)) - 1
    goldstone = np.where(found["magnetization"] == 0, from_chi, from_m)
    masses = {"mass_radial": from_chi, "mass_goldstone": goldstone}
    return {name: error for name, error in masses.items() if name in found}


def distance(first: Solution, second: Solution) -> np.ndarray:
    """(m or chi, source): the changes of their logarithms between the results of two flows."""
    one, other = (
        np.array([flow.observables["magnetization"], flow.observables["susceptibility"]])
        for flow in (first, second)
    )
    return _changes(one, other, second)


def _bar(logarithmic: Any) -> np.ndarray:
    """From the error of a logarithm to a relative one."""
    return np.asarray(np.expm1(np.where(logarithmic < _NO_BAR, logarithmic, np.inf)))


def _around(flow: Solution, source: np.ndarray) -> np.ndarray:
    """(source, step): sources on both sides of each, as far as the window can hold them."""
    found = flow.observables
    phi, unit = found["phi"], np.abs(found["susceptibility"]) ** -0.5
    inner = phi[0] + np.ptp(phi) * np.array([0.1, 0.9])
    low, high = np.interp(inner, phi, np.gradient(found["potential"], phi))
    around = source[:, None] + np.outer(unit, np.concatenate([-_STEPS[::-1], [0.0], _STEPS]))
    if flow.problem.equation.even:  # A step to the mirror image would leap over chi's peak at 0.
        side = np.where(source < 0, -1.0, 1.0)[:, None]
        around = side * np.maximum(side * around, np.abs(source)[:, None] / 2)
    return np.asarray(around.clip(min(low, source.min()), max(high, source.max())))


def _nearby(chi: np.ndarray) -> np.ndarray:
    """(source, step): which steps are reached from the middle one before chi has changed much."""
    middle = len(_STEPS)
    own = chi[:, [middle]]
    alike = (own / _ALIKE <= chi) & (chi <= _ALIKE * own)
    alike[:, middle] = True
    below, above = alike[:, middle::-1].cumprod(axis=1), alike[:, middle:].cumprod(axis=1)
    return np.hstack([below[:, :0:-1], above]) > 0


def _respond(flow: Solution, sources: np.ndarray) -> np.ndarray:
    """(m or chi, ...) at `sources` of any shape."""
    readout = flow.readout
    blocks = np.array_split(sources.ravel(), 1 + sources.size // _AT_ONCE)
    return np.hstack([readout.respond(block) for block in blocks]).reshape(2, *sources.shape)


def _changes(first: np.ndarray, second: np.ndarray, flow: Solution) -> np.ndarray:
    """The changes of ln m and ln chi between two responses, in the theory of `flow`."""
    size = np.minimum(np.abs(first), np.abs(second))
    size[0] += _spread(flow, size[1])
    with np.errstate(all="ignore"):  # m can be 0, and chi infinite.
        return np.where(first == second, 0.0, np.log1p(np.abs(first - second) / size))


def _spread(flow: Solution, chi: np.ndarray) -> np.ndarray:
    """What is added to |m| to give its size, since without a symmetry it passes 0 by chance.

    It is how much the field's mean fluctuates over a block of one correlation length, sqrt(chi).
    """
    equation = flow.problem.equation
    if equation.even:
        return np.zeros_like(chi)
    sites = equation.volume
    return np.asarray(np.sqrt(np.abs(chi) / np.clip(np.abs(chi) ** (equation.dim / 2), 1, sites)))
