"""The error of LPA or BMW itself, from how its results depend on the regulator.

On a lattice all regulators give the same exact theory, so what a change of regulator changes is
due to the truncation. Litim's is strengthened, by up to a factor of two, below the largest
eigenvalue. Above it Litim's makes the sites independent and the truncation exact, so a change there
would measure only the other regulator's error.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from frgrun.checks import exponents
from frgrun.checks.verdict import Verdict
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search, related
from frgrun.engine.solution import Solution
from frgrun.engine.surrogates.potential import PotentialSurrogate
from frgrun.equations.constant_fields import PotentialEquation
from frgrun.regulators import Litim, Loop, Profile, Regulator, value_and_rate
from frgrun.results.metrics import deviations, relative_errors

_NAMES = ("magnetization", "susceptibility")
_LEVELS = 24
"""A spectrum with more distinct eigenvalues is binned, since each costs a restart."""
_ROUGH = {"magnetization": 1e-3, "susceptibility": 1e-2}
_NEARBY = (0.6, 1.0, 1.6)
"""Sources are taken at these multiples too, since a change can vanish where the error does not."""
_SPREAD = 3e-3
"""The largest estimate counts at every source, up to this. Smaller errors change sign by chance."""
_HOPELESS = 2.0
"""A change of a logarithm beyond which nothing more is learned, and the estimate could overflow."""
_NEXT = 0.15
"""In deep wells BMW can be blind to the regulator and still wrong. Its error there is up to this
part of its distance from LPA."""
_OTHER = 6.0
"""On rings, this multiple of the change under a Gaussian regulator covered errors below 0.1."""
_ENOUGH = 1e-2
"""The coarsest grid that is this close to the run's results serves for that."""
_STEEP = 4.3
"""Where m is misjudged, so is the source at which it saturates, and chi falls steeply there. So
chi's error has the further factor (1 + m's error) to this power, which is fitted on rings."""


@dataclass(frozen=True)
class _Varied(Litim):
    """Litim's regulator times 1 + `boost` max(1 - kappa^2 / largest level, 0).

    Its loop runs over the given `levels` and `shares`, in place of the lattice's.
    """

    boost: float
    levels: tuple[float, ...]
    shares: tuple[float, ...]

    def jumps(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.sqrt(self.levels)

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        plain, top = super().profile(eigenvalues), self.levels[-1]

        def evaluate(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            (r, r_dot), boost = plain(kappa), self.boost * (kappa**2 < top)
            factor = 1 + boost * (1 - kappa**2 / top)
            return factor * r, factor * r_dot - 2 * boost * kappa / top * r

        return evaluate

    def loop(self, eigenvalues: np.ndarray, shares: np.ndarray) -> Loop:
        levels, weights = np.array(self.levels), shares.sum() * np.array(self.shares)
        plain, top = super().loop(levels, weights), self.levels[-1]

        def terms(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            if not self.boost or kappa**2 > top:
                return plain(kappa)
            count = max(1, bisect_left(self.levels, kappa**2))
            r, factor = kappa**2 - levels[:count], 1 + self.boost * (1 - kappa**2 / top)
            r_dot = 2 * kappa * (factor - self.boost / top * r)
            return levels[:count] + factor * r, weights[:count] * r_dot

        return terms


@dataclass(frozen=True)
class _Gaussian(Regulator):
    """r = kappa^2 exp(-eigenvalue / kappa^2). It is smooth, and at large scales it is Litim's."""

    def __call__(self, kappa: Any, eigenvalues: Any) -> Any:
        return value_and_rate(self, kappa, eigenvalues)[0]

    @property
    def power(self) -> float:
        return 2.0

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        def evaluate(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            ratio = eigenvalues / kappa**2
            return kappa**2 * np.exp(-ratio), 2 * kappa * (1 + ratio) * np.exp(-ratio)

        return evaluate


def weigh(problem: Problem, judge: Search, exact: dict[str, float], wanted: bool | str) -> Verdict:
    """Estimate the truncation's error, or say why not. `exact` are the errors that are known."""
    if problem.equation.is_stationary:
        return exponents.weigh(judge, wanted)
    if not problem.form.on_line:
        return Verdict()
    equation = problem.line_equation
    subject = f"The error of {equation.method_label} itself"
    if not equation.same_for_all_regulators:
        note = f"{subject} is not estimated: with a cutoff, the regulator is part of the model."
        return Verdict({"truncation_note": note} if equation.is_truncated else {})
    instead = equation.alternative(bool(exact))
    allowed = problem.tolerance["truncation"]
    if exact and wanted is not True:
        large = max(exact[name] for name in _NAMES) > allowed
        note = f"{subject} shows against the exact result." + f" It is large. {instead}" * large
        return Verdict({"truncation_note": note.strip()})
    if not wanted:
        return Verdict(
            {"truncation_note": f"{subject} is not estimated (estimate_truncation=false)."}
        )
    in_field = judge.problem.form.has_residual
    by_source = estimate(cast(PotentialEquation, equation), judge) if in_field else _in_bulk(judge)
    if by_source is None:
        note = f"{subject} is unknown, since the flow with another regulator failed."
        return Verdict({"truncation_note": note}, [f"{note} {instead}"])
    found = {name: float(errors.max()) for name, errors in by_source.items()}
    name = max(_NAMES, key=found.__getitem__)
    warning = (
        f"{subject} may be {found[name]:.2g} of the {name}, above tolerance.truncation = "
        f"{allowed:g}. {instead}"
    )
    return Verdict(
        {"truncation": found, "truncation_note": f"{subject} is estimated on the safe side."},
        [warning] * (found[name] > allowed),
        {f"{name}_truncation": errors for name, errors in by_source.items()},
    )


def estimate(equation: PotentialEquation, judge: Search) -> dict[str, np.ndarray] | None:
    """The relative errors of m and chi by source; None if the flows to compare could not be solved.

    `judge` supplies grids. A coarse one does, since two flows on it share most of its error.
    """
    if not equation.is_truncated:
        return dict.fromkeys(_NAMES, np.zeros(len(equation.source)))
    (levels, shares, binned), factor = _spectrum(equation), equation.sensitivity_factor or 0.0

    def flow(boost: float, fields: np.ndarray, posed: PotentialEquation = equation) -> Solution:
        other = replace(posed, regulator=_Varied(boost, levels, shares))
        found = Solution(related(replace(judge.problem, tolerance=_ROUGH), equation=other), fields)
        found.solve()
        return found

    for coarse in judge.finished[-2:]:
        is_litim = type(equation.regulator) is Litim
        plain = coarse if is_litim and not binned else flow(0.0, coarse.fields)
        if plain.trajectory.failure or (varied := flow(1.0, coarse.fields)).trajectory.failure:
            continue
        near = _sources(coarse)
        m, chi, shift = factor * _changes(plain, varied, near).clip(max=_HOPELESS)
        errors = np.array([np.expm1(m), chi * np.exp(_STEEP * shift.max())])
        simpler = equation.simpler()
        if simpler and not (before := flow(0.0, coarse.fields, simpler)).trajectory.failure:
            errors = np.maximum(errors, _NEXT * np.expm1(_changes(plain, before, near)[:2]))
        if not is_litim:  # Its distance from Litim's result comes on top.
            errors += np.expm1(_changes(plain, coarse, near)[:2])
        least = errors.max(axis=1, keepdims=True).clip(max=_SPREAD)
        return dict(zip(_NAMES, np.maximum(errors, least)))
    return None


def _in_bulk(judge: Search) -> dict[str, np.ndarray] | None:
    """As `estimate`, on a large or infinite lattice, from the change under another regulator.

    A flow in the source needs the zero mode to be the softest, which a stronger Litim's is not.
    """
    equation = judge.problem.line_equation
    other = replace(equation, regulator=_Gaussian())
    for coarse in judge.finished:
        if max(relative_errors(coarse.observables, judge.kept.observables).values()) > _ENOUGH:
            continue
        varied = coarse.twin(related(judge.problem, equation=other))
        if not varied.trajectory.failure:
            changes = deviations(varied.observables, coarse.observables)
            return {name: _OTHER * change for name, change in changes.items()}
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


def _sources(solution: Solution) -> np.ndarray:
    """Sources near the run's own, as far as the window can hold them."""
    found = solution.observables
    source, phi = found["source"], found["phi"]
    inner = phi[0] + np.ptp(phi) * np.array([0.1, 0.9])
    extremes = np.interp(inner, phi, np.gradient(found["potential"], phi))
    near = np.outer(_NEARBY, source)
    return near.clip(min(extremes[0], source.min()), max(extremes[1], source.max()))


def _changes(first: Solution, second: Solution, sources: np.ndarray) -> np.ndarray:
    """(3, source): the changes of ln m and of ln chi, and that of m against its size.

    Each is the largest among the nearby `sources`, which are (multiple, source).
    """
    a, b = (
        cast(PotentialSurrogate, s.surrogate).curves(s.weights[-1]).respond(sources.ravel())
        for s in (first, second)
    )
    m, chi = np.minimum(np.abs(a), np.abs(b)) + 1e-300
    # Without a symmetry m passes through 0 by chance, and then its spread is its size.
    equation = first.problem.equation
    size = m if equation.even else m + np.sqrt(chi / equation.features.volume)
    return (
        np.log1p(np.abs(a - b)[[0, 1, 0]] / [m, chi, size]).reshape(3, *sources.shape).max(axis=1)
    )
