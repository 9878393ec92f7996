"""The error of LPA or BMW itself, from how its results depend on the regulator.

On a lattice all regulators give the same exact theory, so what a change of regulator changes is
due to the truncation. Litim's is doubled in strength. Like the true error, the effect of that
vanishes where only the constant mode fluctuates, which is not so for a change of its shape.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frgrun import observables
from frgrun.engine import Solution
from frgrun.equations.base import PotentialEquation
from frgrun.regulators import Litim, Loop, Profile
from frgrun.resolution import Search, related

_NAMES = ("magnetization", "susceptibility")
_LEVELS = 24
"""A spectrum with more distinct eigenvalues is binned, since each costs a restart."""
_ROUGH = {"magnetization": 1e-3, "susceptibility": 1e-2}
_NEARBY = (0.6, 1.0, 1.6)
_FLOOR = 3e-4
"""A change can pass through zero where the error does not. So sources are also taken at the
`_NEARBY` multiples, and a change at any other source counts up to `_FLOOR`."""
_STEEP = 3.5
"""Where m is misjudged, so is the source at which it saturates, and chi falls steeply there. So
chi's error has the further factor (1 + m's error) to this power, which is fitted on rings."""


@dataclass(frozen=True)
class _Scaled(Litim):
    """Litim's regulator times `strength`. Its loop runs over the given `levels` and `shares`."""

    strength: float
    levels: tuple[float, ...]
    shares: tuple[float, ...]

    def jumps(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.sqrt(self.levels)

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        plain = super().profile(eigenvalues)
        return lambda kappa: tuple(self.strength * part for part in plain(kappa))  # type: ignore[return-value]

    def loop(self, eigenvalues: np.ndarray, shares: np.ndarray) -> Loop:
        levels, weights = np.array(self.levels), shares.sum() * np.array(self.shares)
        if self.strength == 1:
            return super().loop(levels, weights)

        def terms(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            count = max(1, int(levels.searchsorted(kappa**2)))
            r = self.strength * (kappa**2 - levels[:count])
            return levels[:count] + r, 2 * self.strength * kappa * weights[:count]

        return terms


def weigh(
    solution: Solution, judge: Search, exact: dict[str, float], wanted: bool | str
) -> tuple[dict[str, Any], list[str]]:
    """The entries for `metrics.json`, and any warning. `exact` are the known errors."""
    equation, allowed = solution.problem.equation, solution.problem.tolerance["truncation"]
    assert isinstance(equation, PotentialEquation)
    subject, instead = f"The error of {equation.approximation} itself", equation.alternative()
    if wanted is True or (wanted and not exact):
        if (found := estimate(solution, judge)) is None:
            note = f"{subject} is unknown, since the flow with another regulator failed."
            return {"truncation_note": note}, [f"{note} {instead}"]
        name = max(found, key=found.__getitem__)
        warning = (
            f"{subject} may be {found[name]:.2g} of the {name}, above tolerance.truncation = "
            f"{allowed:g}. {instead}"
        )
        note = f"{subject} is the row 'truncation', which errs on the safe side."
        return {"truncation": found, "truncation_note": note}, [warning] * (found[name] > allowed)
    if not exact:
        return {"truncation_note": f"{subject} is not estimated (estimate_truncation=false)."}, []
    note = f"{subject} shows against the exact result."
    if max(exact[name] for name in _NAMES) > allowed:
        note += f" It is large. {instead}"
    return {"truncation_note": note}, []


def estimate(solution: Solution, judge: Search) -> dict[str, float] | None:
    """Relative errors by observable; None if the flows to compare could not be solved.

    `judge` supplies grids. A coarse one does, since two flows on it share most of its error.
    """
    equation = solution.problem.equation
    assert isinstance(equation, PotentialEquation)
    if equation.exact_here:
        return dict.fromkeys(_NAMES, 0.0)
    levels, shares, binned = _spectrum(equation)

    def flow(strength: float, fields: np.ndarray) -> Solution:
        varied = replace(equation, regulator=_Scaled(strength, levels, shares))
        found = Solution(related(replace(judge.problem, tolerance=_ROUGH), equation=varied), fields)
        found.solve()
        return found

    for coarse in judge.finished[-2:]:
        is_litim = type(equation.regulator) is Litim
        plain = coarse if is_litim and not binned else flow(1.0, coarse.fields)
        if plain.trajectory.failure or (doubled := flow(2.0, coarse.fields)).trajectory.failure:
            continue
        near, ladder = _sources(coarse)
        floor = min(_changes(plain, doubled, ladder)[1], _FLOOR)
        changes = _changes(plain, doubled, near).clip(floor, 10.0)
        m, chi, shift = equation.sensitivity_factor * changes
        errors = np.array([np.expm1(m), chi * np.exp(_STEEP * shift)])
        if not is_litim:  # Its distance from Litim's result comes on top.
            errors += np.expm1(_changes(plain, coarse, near)[:2])
        return dict(zip(_NAMES, errors.tolist()))
    return None


def _spectrum(equation: PotentialEquation) -> tuple[tuple[float, ...], tuple[float, ...], bool]:
    """Distinct eigenvalues, their shares, and whether they were binned."""
    eigenvalues = equation.features.eigenvalues
    levels, labels = np.unique(eigenvalues, return_inverse=True)
    # Further channels have one function per momentum, so their spectrum must stay as it is.
    if binned := len(levels) > _LEVELS and equation.n_channels == 1:
        edges = np.geomspace(levels[1] * 0.999, levels[-1] * 1.001, _LEVELS)
        labels = np.unique(edges.searchsorted(eigenvalues), return_inverse=True)[1]
        levels = np.bincount(labels, eigenvalues) / np.bincount(labels)
    return tuple(levels.tolist()), tuple((np.bincount(labels) / len(labels)).tolist()), binned


def _sources(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """Sources near the run's own, and a ladder across all that the window can hold."""
    found = solution.observables
    source, phi = found["source"], found["phi"]
    inner = phi[0] + np.ptp(phi) * np.array([0.1, 0.9])
    extremes = np.interp(inner, phi, np.gradient(found["potential"], phi))
    near = np.outer(_NEARBY, source).ravel()
    near = near.clip(min(extremes[0], source.min()), max(extremes[1], source.max()))
    return near, np.outer(extremes, np.geomspace(1e-3, 1, 10)).ravel()


def _changes(first: Solution, second: Solution, sources: np.ndarray) -> np.ndarray:
    """The largest changes of ln m and of ln chi, and that of m against its size."""
    a, b = (observables.respond(s.surrogate, s.weights[-1], sources) for s in (first, second))  # type: ignore[arg-type]
    m, chi = np.minimum(np.abs(a), np.abs(b)) + 1e-300
    # Without a symmetry m passes through 0 by chance, and then its spread is its size.
    equation = first.problem.equation
    size = m if equation.even else m + np.sqrt(chi / equation.features.volume)
    return np.log1p(np.abs(a - b)[[0, 1, 0]] / [m, chi, size]).max(axis=1)
