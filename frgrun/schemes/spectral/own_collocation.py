"""A user's dimensionless flow, collocated on Chebyshev nodes in rho = phi^2 / 2."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from frgrun.equations.base import FixedPointOfFlow, PotentialEquation
from frgrun.equations.base.faults import fault_at, sensitivities
from frgrun.equations.base.moments import FixedPointMoment, Moment
from frgrun.loops.local import Local
from frgrun.loops.point import Point, from_rho
from frgrun.numerics.complex_step import STEP, derivative
from frgrun.numerics.roots import safeguarded_newton
from frgrun.schemes.spectral.collocation import OnSeries

_SAMPLES = 200
"""Points on which the minimum is sought, and the growth of the unwanted solutions integrated."""
_COLUMNS = 64
"""Of the Jacobian that are computed at once, which bounds the memory."""
_BESIDE_ORIGIN = 1e-9
"""Formulas that are 0 / 0 at the origin are taken at this part of the interval."""
_LEAST_DIFFUSION = 3e-3
"""As a part of phi^2 where the drift turns outwards."""
_FLAT = 1e-6
"""Below this size of U'' the potential is that of a free massless field."""


@dataclass(frozen=True)
class FlowCollocation(OnSeries):
    """The state is U and each further function at the nodes, and then the couplings. An odd
    function is divided by phi. The rows are the rates of the same."""

    equation: FixedPointOfFlow

    per_growth = 9.0

    @property
    def flow(self) -> PotentialEquation:
        return self.equation.flow

    @property
    def n_numbers(self) -> int:  # type: ignore[override]
        return len(self.flow.contents.couplings)

    @cached_property
    def is_odd(self) -> dict[str, bool]:
        """By the name of each function."""
        contents = self.flow.contents
        return {name: name in (contents.odd or ()) for name in contents.named_functions}

    @property
    def shift(self) -> np.ndarray:
        """The change of the state that adds 1 to U."""
        count = self.series.count
        return 1.0 * (np.arange(count * len(self.is_odd) + self.n_numbers) < count)

    def initial(self) -> np.ndarray:
        """The user's guess."""
        phi = np.sqrt(2 * self.rho)
        starts = {"U": self.flow.bare(phi), **self.flow.start(phi)}
        values = [starts[name] / (phi if odd else 1) for name, odd in self.is_odd.items()]
        return np.append(values, list(self.flow.contents.couplings.values()))

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        """The `state` may be a stack of complex steps from one real state."""
        local, lead = self.local(state, self.rho), state.shape[:-1]
        varying, constant, others = self.flow.rates(1.0, local)
        rates, zero = {**others, "U": varying + constant}, np.zeros((*lead, 1))
        rows = [
            rates[name] / (local.phi if odd else 1) + 0 * local.curvature
            for name, odd in self.is_odd.items()
        ]
        found = np.concatenate(
            [*rows, *(rates[name] + zero for name in self.flow.contents.couplings)], axis=-1
        )
        couplings = self.couplings(state.real.reshape(-1, state.shape[-1])[0])
        is_past_pole = local.curvature.real.min() <= -self.flow.gap(1.0, couplings)[0]
        return found * np.nan if is_past_pole else found

    def jacobian(self, kappa: float, state: np.ndarray) -> np.ndarray:
        steps = np.array_split(STEP * np.eye(len(state)), 1 + len(state) // _COLUMNS)
        return np.vstack([derivative(self.rates(kappa, state + step)) for step in steps]).T

    def fault(self, kappa: float, state: np.ndarray) -> str | None:
        return fault_at(self.flow, 1.0, self._by_phi(state, self.rho))

    def moments(self, kappa: float, state: np.ndarray) -> list[Moment]:
        return [FixedPointMoment(self.flow, 1.0, self._by_phi(state, self.rho), np.zeros(1))]

    def couplings(self, state: np.ndarray) -> dict[str, Any]:
        """Numbers; or for a stack of states, columns."""
        numbers = state[..., state.shape[-1] - self.n_numbers :].T
        return dict(
            zip(self.flow.contents.couplings, numbers[..., None] if state.ndim > 1 else numbers)
        )

    def local(self, state: np.ndarray, rho: np.ndarray) -> Local:
        known = self.entries(state, rho, [self.at(state, rho, order) for order in range(5)])
        beside = float(self.flow.contents.singular_at_origin)
        if self.flow.contents.in_rates & {"minimum", "origin"}:
            known["minimum"], known["origin"] = self.places(state, beside)
        return Local(known["phi"], (1, 2), np.array([known["dU"], known["d2U"]])[..., None], known)

    def entries(self, state: np.ndarray, rho: Any, by_rho: list[np.ndarray]) -> dict[str, Any]:
        """For a `Point`. `by_rho` are the derivatives, each (..., function, point)."""
        found = {"phi": np.sqrt(2 * rho), **self.couplings(state)}
        for k, (name, is_odd) in enumerate(self.is_odd.items()):
            found |= from_rho(name, found["phi"], [each[..., k, :] for each in by_rho], is_odd)
        return found

    def places(self, state: np.ndarray, beside_origin: float) -> tuple[Point, Point]:
        """The minimum and the origin, at least so many small steps from phi = 0."""
        least = beside_origin**2 * _BESIDE_ORIGIN * self.extent
        lowest, found = self.minimum(state.real.reshape(-1, state.shape[-1])[0]), []
        for rho, moves in ((max(lowest, least), lowest > least), (least, False)):
            by_rho, shift = [self.at(state, np.array([rho]), order) for order in range(6)], 0.0
            if moves and np.iscomplexobj(state):  # A change dU' moves it by -dU' / U''.
                shift = -1j * by_rho[1][..., 0, :].imag / by_rho[2][..., 0, :].real
                by_rho = [a + shift[..., None, :] * b.real for a, b in pairwise(by_rho)]
            entries = self.entries(state, np.float64(rho) + shift, by_rho)
            if state.ndim == 1:
                entries = {name: np.ravel(value)[0] for name, value in entries.items()}
            found.append(Point(entries))
        return found[0], found[1]

    def minimum(self, state: np.ndarray) -> float:
        """The rho at which U is least."""
        rho = self.extent * np.linspace(0, 1, _SAMPLES) ** 2
        values, slopes = (self.at(state, rho, order)[0] for order in (0, 1))
        cells = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0))
        if self.is_flat(state) or not len(cells):
            return self.extent if slopes[-1] < 0 and not self.is_flat(state) else 0.0
        low, high = rho[cells], rho[cells + 1]
        roots = safeguarded_newton(
            lambda rho: [self.at(state, rho, order)[0] for order in (1, 2)],
            (low + high) / 2, low, high, 1e-9 * self.extent,
        )  # fmt: skip
        heights = self.at(state, roots)[0]
        return (
            0.0 if slopes[0] > 0 and values[0] <= heights.min() else float(roots[heights.argmin()])
        )

    def is_flat(self, state: np.ndarray, allowed: float = _FLAT) -> bool:
        return bool(np.abs(self.at(state, self.rho, 1)[0]).max() < allowed)

    def growth(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rho = self.extent * np.linspace(0, 1, _SAMPLES + 1)[1:] ** 2
        growth = growth_along(self.flow, self._by_phi(state, rho))
        rho = np.linspace(rho[min(np.sum(growth == 0), _SAMPLES - 1) - 1], self.extent, _SAMPLES)
        return rho, growth_along(self.flow, self._by_phi(state, rho)) + 1e-9 * (rho > rho[0])

    def _by_phi(self, state: np.ndarray, rho: np.ndarray) -> Local:
        """Without the derivatives by rho, so that they follow any change of those by phi."""
        local = self.local(state, rho)
        assert local.others is not None
        local.others = {
            name: value
            for name, value in local.others.items()
            if "_drho" not in name and name not in ("phi", "dU", "d2U")
        }
        return local


def growth_along(flow: PotentialEquation, local: Local) -> np.ndarray:
    """The logarithm of the growth of the solutions that miss a fixed point, towards larger fields.

    It is the integral of the flow's outward drift over its diffusion. Without diffusion, as at
    large N, a little is assumed.
    """
    with np.errstate(all="ignore"):
        drift, diffusion = sensitivities(flow, 1.0, local, ["dU", "d2U"])[:, 0].T
        least = _LEAST_DIFFUSION * local.phi[drift <= 0].max(initial=0) ** 2 * (not diffusion.any())
        pace = np.nan_to_num(drift.clip(min=0) / np.maximum(np.abs(diffusion), least), posinf=1e100)
    return np.asarray(scipy.integrate.cumulative_trapezoid(pace, local.phi, initial=0))
