"""The flows that measure LPA's error in the continuum below two dimensions.

There the theory needs no cutoff, as a quantum oscillator needs none, and LPA fails in deep wells as
it does on the infinite chain. So the chain's rule is used, with the chain's constants. Two things
are added to it: what is left of the cutoff, and the distance of a curvature mass from the gap.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frgrun.engine.problem import Problem
from frgrun.engine.search import Search
from frgrun.engine.solution import Solution
from frgrun.equations import WetterichInfinite
from frgrun.regulators import Litim, Profile, Regulator, is_litim, value_and_rate
from frgrun.schemes.potential import error_bars
from frgrun.schemes.potential.other_regulators import WEAKENING, Flows, chain_factor, coarse_grids

_HIGHER = 100.0
"""The cutoff's effect is measured by raising it by this factor."""
_HIGH_ENOUGH = 0.05
"""A cutoff that changes ln m or ln chi by more than this is taken to be a part of the model."""
_OF_CUBIC, _OF_QUARTIC = 3 / 32, 1 / 32
"""In one dimension, perturbation theory gives ln(M / gap) = U3^2 / (48 M^5) + U4^2 / (1152 M^6),
where M^2, U3 and U4 are U's derivatives. These are the same factors in terms of `_reach`."""
_POLE_MARGIN = 3.0
"""The factor of safety on that, for the higher orders."""
_LEVELS, _GROUND_STATE_REACH = 200, 12.0
"""Of a harmonic oscillator: the levels that are summed, and the reach of their matrix elements in
units of the ground state's width."""
_PERTURBATIVE = 0.15
"""The most that V's higher terms add. Beyond it perturbation theory overshoots, and such terms show
in the last U and in the regulator's effect."""
_MULTIPLES = np.geomspace(1e-4, 1e4, 801)


def solve(judge: Search) -> Flows | None:
    """On a grid of the finished search `judge`; None if they fail on every grid that is tried."""
    own = judge.problem.equation
    assert isinstance(own, WetterichInfinite)
    plain = replace(own, regulator=Litim(), truncation="lpa")
    weaker = replace(plain, regulator=_WeakerBetween(*own.scales))
    is_plain, grids = is_litim(own.regulator) and own.truncation == "lpa", judge
    if not is_plain:  # The run's own grids may be of another kind, so these flows get their own.
        grids = Search(judge.problem.variant(equation=plain))
        if grids.solve().trajectory.failure:
            return None
    for litim in coarse_grids(grids):
        if (varied := litim.twin(judge.problem.variant(equation=weaker))).trajectory.failure:
            continue
        of_cutoff = effect_of_cutoff(litim, plain)
        # At a low cutoff another regulator poses another model, and its distance is no error.
        pair = None if is_plain or of_cutoff is None else (judge.kept, grids.kept)
        ripples = _pole_shift_by_ripples(grids.kept, plain)
        shift = _pole_shift(grids.kept, plain) + ripples
        # m and chi feel that shift only through a further loop, so in the second order.
        of_cutoff = None if of_cutoff is None else of_cutoff + ripples**2
        return Flows(litim, varied, chain_factor, pair, of_cutoff=of_cutoff, pole_shift=shift)
    return None


def effect_of_cutoff(litim: Solution, equation: WetterichInfinite) -> np.ndarray | None:
    """(m or chi, source): how far their logarithms are from those of the theory without a cutoff.
    None if the cutoff is a part of the model. With a direction of time it always is."""
    if equation.temperature is not None:
        return None
    higher = litim.twin(_with_higher_cutoff(litim.problem))
    if higher.trajectory.failure:
        return None
    # The modes above the cutoff weigh as its power dim - 2.
    effect = error_bars.distance(litim, higher) / (1 - _HIGHER ** (equation.dim - 2))
    return effect if effect.max() <= _HIGH_ENOUGH else None


def _with_higher_cutoff(problem: Problem) -> Problem:
    cutoff = _HIGHER * problem.flow.kappa_uv
    flow = replace(problem.flow, kappa_uv=cutoff, kappa_nominal=None, n_scales=2)
    equation = problem.equation.with_flow_ends(cutoff, flow.kappa_ir)
    return problem.variant(equation=equation, flow=flow)


def distance_from_gap(flow: Solution, equation: WetterichInfinite) -> np.ndarray:
    """(source,): a bound on ln(curvature mass / gap)."""
    return np.asarray(_pole_shift(flow, equation) + _pole_shift_by_ripples(flow, equation))


def _pole_shift(flow: Solution, equation: WetterichInfinite) -> np.ndarray:
    """(source,): an estimate of ln(curvature mass / gap), from the shape of U - source * phi.

    The gap is the pole of the propagator, and the curvature mass is taken at no momentum. They
    agree in a parabola. So the fields at which U has risen by one quantum of energy are compared
    with a parabola's. A cubic term moves them to one side, and a quartic one in or out. A second
    well with a lower level than the first moves them far to its side, which leaves no bar.
    """
    found = flow.observables
    mass = found["mass_radial"]
    quantum = _quantum(mass, equation)
    shifts = np.zeros(len(mass))
    for row in np.flatnonzero(quantum > 0).tolist():
        left, right = (_reach(flow, row, side, quantum[row]) for side in (-1, 1))
        cubic, squeeze = (right - left) ** 2 / (left * right), max(left * right, 1 / (left * right))
        quartic = (equation.n_components + 2) / 3 * squeeze * (squeeze - 1) ** 2
        shifts[row] = _POLE_MARGIN * (_OF_CUBIC * cubic + _OF_QUARTIC * quartic)
    return shifts


def _pole_shift_by_ripples(flow: Solution, equation: WetterichInfinite) -> np.ndarray:
    """(source,): the same from the terms of V beyond the quartic one. Narrow ripples leave no trace
    in the last U, and yet slow the field down.

    In the harmonic oscillator of the last mass M, second-order perturbation theory gives the sum
    of <n|V'|0>^2 / (n M)^3 over its levels n.
    """
    found, x = flow.observables, np.linspace(-_GROUND_STATE_REACH, _GROUND_STATE_REACH, 4001)
    mass, density = found["mass_radial"], np.exp(-(x**2) / 2) * (x[1] - x[0]) / np.sqrt(2 * np.pi)
    with np.errstate(all="ignore"):
        quantum = _quantum(mass, equation)
        forces = equation.bare(found["magnetization"] + np.outer(x, np.sqrt(quantum / 2) / mass), 1)
        before, hermite, total = 0 * x, 1 + 0 * x, np.zeros(len(mass))
        for n in range(1, _LEVELS):
            before, hermite = hermite, (x * hermite - np.sqrt(n - 1) * before) / np.sqrt(n)
            if n > 3:
                total += ((density * hermite) @ np.nan_to_num(forces)) ** 2 / n**3
        shift = np.where(quantum > 0, _POLE_MARGIN * total / (mass**2 * quantum), 0.0)
    return np.fmin(shift, _PERTURBATIVE)


def _quantum(mass: np.ndarray, equation: WetterichInfinite) -> np.ndarray:
    """Of energy, per volume of one correlation length."""
    if equation.temperature is None:
        return np.asarray(mass**equation.dim)
    return np.asarray(mass**equation.dim * np.maximum(mass, equation.temperature))


def _reach(flow: Solution, row: int, side: int, height: float) -> float:
    """How far to that `side` of its minimum U - source * phi has risen by `height`, as a multiple
    of that distance in a parabola of the same curvature."""
    found = flow.observables
    m, source, chi = (found[name][row] for name in ("magnetization", "source", "susceptibility"))
    steps = side * np.sqrt(2 * height * abs(chi)) * _MULTIPLES
    values = flow.readout.potential(m + np.append(0.0, steps))
    rise = np.maximum.accumulate(values[1:] - values[0] - source * steps)
    return float(np.interp(1.0, np.sqrt(rise.clip(min=0) / height), _MULTIPLES))


@dataclass(frozen=True)
class _WeakerBetween(Regulator):
    """The chain's weaker regulator, which turns into Litim's at the `first` and the `last` scale.

    An exact flow depends on its regulator at those two scales alone. So whatever the cutoff, this
    one poses the same model as Litim's.
    """

    first: float
    last: float

    def __call__(self, kappa: Any, eigenvalues: Any) -> Any:
        return value_and_rate(self, kappa, eigenvalues)[0]

    def jumps(self, eigenvalues: np.ndarray) -> np.ndarray:
        return Litim().jumps(eigenvalues)

    @property
    def power(self) -> float:
        return 2.0

    def profile(self, eigenvalues: np.ndarray) -> Profile:
        of_litim = Litim().profile(eigenvalues)

        def evaluate(kappa: float) -> tuple[np.ndarray, np.ndarray]:
            near_first, near_last = (kappa / self.first) ** 2, (self.last / kappa) ** 2
            share, share_rate = (1 - near_first) * (1 - near_last), 2 * (near_last - near_first)
            ratio, (r, r_dot) = eigenvalues / kappa**2, of_litim(kappa)
            shape = (1 - WEAKENING) * kappa * np.exp(-ratio)
            excess, excess_dot = kappa * shape - r, 2 * shape * (1 + ratio) - r_dot
            return r + share * excess, r_dot + share * excess_dot + share_rate * excess / kappa

        return evaluate
