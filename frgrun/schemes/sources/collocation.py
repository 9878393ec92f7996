"""The flow of a potential of two fields, as that of its Legendre transform.

With the regulator's mass, U + gap phi^2 / 2 is convex. Its transform W(J) has the gradient phi, and
its Hessian is the propagator. So the pole of U's flow lies at infinity, and W obeys

    dW/dkappa = - (d gap / dkappa) phi^2 / 2 - dU/dkappa

With Litim's regulator that is a heat equation with a quadratic drift. The unknown is w = W - B on
the moving nodes of two `Axis`, where B is the W whose phi is their a(x). Then

    phi = a + dw/dJ,          dw/dkappa = - (d gap / dkappa) (phi - a)^2 / 2 - dU/dkappa
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from frgrun.equations.base.moments import Moment, PairMoment
from frgrun.equations.base.pair import PairEquation
from frgrun.loops.two_fields import PairPoint
from frgrun.numerics.complex_step import STEP, derivative
from frgrun.schemes.sources.axis import Axis, Stencils
from frgrun.schemes.sources.damping import Damped, Damping
from frgrun.schemes.sources.first_state import first_state
from frgrun.solvers.collocation import Collocation

_LEAST_PROPAGATOR = 2.0
"""Over the count of nodes, this is its part of the smallest that the bare potential has. At a kink
of V the true one lies below that, so it must fall from grid to grid for them to show its effect."""
_ON_AXIS = 1e-9
"""An even field at J = 0 is taken as this part of its reach, so that a rate may divide by it."""
_SHORT_SECOND = 1.3
"""The Jacobian has three-point stencils. This factor makes them like the long ones on ripples."""
_TOLERANCE = 4e-7
"""The integrator need not be more accurate than this on `_USUAL_COUNT` nodes."""
_USUAL_COUNT = 28
_WITH_PULSES = 0.1
"""The factor on that if the rate may have a pulse, across which the errors of many steps add up."""


def local_point(
    axes: Sequence[Axis], x: Sequence[Any], gap: float, derivatives: Sequence[Any]
) -> PairPoint:
    """At the places `x`, from w's derivatives by them: 1, 2, 11, 22 and 12."""
    phi, sources, radial, goldstone, slopes = [], [], [], [], []
    for axis, place, first, second in zip(axes, x, derivatives, derivatives[2:]):
        source, slope, bend = axis.sources(place, gap)
        offset = first / slope
        radial.append((axis.a.slope(place) + (second - offset * bend) / slope) / slope)
        at_zero = (place == 0) & axis.even
        phi.append(np.where(at_zero, _ON_AXIS * axis.a.reach, axis.a(place) + offset))
        sources.append(np.where(at_zero, phi[-1] / radial[-1], source))
        goldstone.append(phi[-1] / sources[-1] if axis.even else radial[-1])
        slopes.append(slope)
    mixed = derivatives[4] / (slopes[0] * slopes[1])
    return PairPoint(phi, sources, gap, (radial[0], mixed, radial[1]), goldstone)


class InSources(Collocation):
    """The state is w on the tensor grid, row by row, less the integral of the `constant_rate`."""

    is_sparse, has_relative_size = True, False
    effort = 4.0

    def __init__(
        self,
        equation: PairEquation,
        axes: list[Axis],
        stencils: list[Stencils],
        kappa_uv: float,
        curvature: float,
    ) -> None:
        """`curvature` is the part of B's that W has where the results are read off."""
        self.equation, self.axes, self.stencils, self._kappa_uv = equation, axes, stencils, kappa_uv
        self.x = [axes[0].x[:, None], axes[1].x[None, :]]
        self.shape = len(axes[0].x), len(axes[1].x)
        self._a = [axis.a(x) for axis, x in zip(axes, self.x)]
        # Dense matrices are the quicker at these sizes. The second axis takes their transposes.
        self._first = [each.first.toarray() / axis.spacing for each, axis in zip(stencils, axes)]
        self._second = [
            each.second.toarray() / axis.spacing**2 for each, axis in zip(stencils, axes)
        ]
        self._mixes = equation.reads_mixed_derivative
        self._usual_mass = min(axis.b.reach / axis.a.reach for axis in axes)
        self._dampings = [Damping(*each, self._usual_mass) for each in zip(axes, stencils)]
        curvatures = equation.bare.curvatures(np.broadcast_arrays(*self._a))[::2].sum(axis=0)
        self._stiffest = max(
            np.nanmax(curvatures), 2 * max(each.b.reach / each.a.reach for each in axes)
        )
        last = equation.gap(max(equation.scales[1], 1e-30))[0]
        sizes = [
            axis.a.slope(x) * axis.sources(x, last)[1] / axis.b.rate
            for axis, x in zip(axes, self.x)
        ]
        self.size = curvature * np.ravel(np.maximum(*sizes))
        smallest = min(axis.b.slope(0) / axis.a.slope(0) for axis in axes)
        self.knee = smallest ** (equation.power / 2)

    def initial(self) -> np.ndarray:
        gap = self.equation.gap(self._kappa_uv)[0]
        return np.ravel(first_state(self.equation.bare, gap, self.axes))

    def constant_rate(self, kappa: float) -> float:
        """That of a free theory. At large scales it would drown the rest."""
        phi = tuple(np.array([axis.a(0.01)]) for axis in self.axes)
        at = PairPoint.of_mass(phi, self.equation.gap(kappa)[0], self._usual_mass)
        return -float(self.equation.flow(kappa, at)[0])

    def derivatives(self, state: np.ndarray) -> list[Any]:
        w = state.reshape(self.shape)
        first = [self._first[0] @ w, w @ self._first[1].T]
        mixed = first[0] @ self._first[1].T if self._mixes else 0 * w
        return [*first, self._second[0] @ w, w @ self._second[1].T, mixed]

    def _point(self, gap: float, derivatives: Sequence[Any]) -> PairPoint:
        least = _LEAST_PROPAGATOR / self.axes[0].count / (gap + self._stiffest)
        return local_point(self.axes, self.x, gap, derivatives)._replace(least=least)

    def _local_rates(self, kappa: float, derivatives: Sequence[Any]) -> np.ndarray:
        gap, growth = self.equation.gap(kappa)
        at = self._point(gap, derivatives)
        # At the grid's edge no drift may come in from outside: a one-sided stencil would blow up.
        drift = sum(
            (phi - a) ** 2 * ((np.abs(x) < 1 - 1e-9) | ((phi.real - a) * x < 0))
            for phi, a, x in zip(at.phi, self._a, self.x)
        )
        return np.asarray(-growth / 2 * drift - self.equation.flow(kappa, at))

    def _damped(self, kappa: float, state: np.ndarray, derivatives: Sequence[Any]) -> list[Damped]:
        """Along each axis."""
        gap, w = self.equation.gap(kappa), state.reshape(self.shape)
        push = self._push(kappa, gap[0], derivatives)
        first = self._dampings[0](*gap, w, derivatives[0], derivatives[2], push[0])
        second = self._dampings[1](*gap, w.T, derivatives[1].T, derivatives[3].T, push[1].T)
        return [first, Damped(second.rates.T, second.diffusion.T)]

    def _push(self, kappa: float, gap: float, derivatives: Sequence[Any]) -> np.ndarray:
        """(2, node, node): the derivatives of a typed rate by the fields themselves."""
        if not self.equation.depends_on_field:
            return np.zeros((2, *self.shape))
        phi = np.array(np.broadcast_arrays(*local_point(self.axes, self.x, gap, derivatives).phi))
        stepped = phi[:, None] + STEP * np.eye(2)[:, :, None, None]
        return np.nan_to_num(derivative(self.equation.rate_without_loop(kappa, stepped)))

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        derivatives = self.derivatives(state)
        damping = sum(each.rates for each in self._damped(kappa, state, derivatives))
        return np.ravel(self._local_rates(kappa, derivatives) - self.constant_rate(kappa) + damping)

    def _sensitivities(self, kappa: float, state: np.ndarray) -> list[np.ndarray]:
        """Of the rates, to each of the `derivatives` that they read."""
        known = self.derivatives(state)
        stepped = ([*known[:k], known[k] + STEP, *known[k + 1 :]] for k in range(4 + self._mixes))
        return [derivative(self._local_rates(kappa, each)) for each in stepped]

    def jacobian(self, kappa: float, state: np.ndarray) -> Any:
        """It only steers the integrator's iteration, and short stencils keep its factors sparse."""
        factors = self._sensitivities(kappa, state)
        for k, damped in enumerate(self._damped(kappa, state, self.derivatives(state))):
            factors[2 + k] = _SHORT_SECOND * factors[2 + k] + damped.diffusion
        parts = [each.multiply(f.reshape(-1, 1)) for each, f in zip(self._short, factors)]
        return sum(parts[1:], parts[0]).tocsc()

    @cached_property
    def _short(self) -> list[Any]:
        """Three-point stencils for the `derivatives`, as Kronecker products."""
        by_axis = []
        for axis, stencils in zip(self.axes, self.stencils):
            start = stencils.padding.shape[0] - len(axis.x) - stencils.in_a_cell.shape[-1] // 2 + 1
            below, own, above = (stencils.padding[start + k :][: len(axis.x)] for k in (-1, 0, 1))
            first, second = (above - below) / 2, above - 2 * own + below
            by_axis.append([own, first / axis.spacing, second / axis.spacing**2])
        orders = (1, 0), (0, 1), (2, 0), (0, 2), (1, 1)
        return [scipy.sparse.kron(by_axis[0][i], by_axis[1][j], "csr") for i, j in orders]

    def tolerance_floor(self, kappa: float) -> float:
        tolerance = _TOLERANCE * (_WITH_PULSES if len(self.landmarks()) else 1.0)
        return tolerance * (_USUAL_COUNT / self.axes[0].count) ** 4

    def landmarks(self) -> np.ndarray:
        return self.equation.landmarks()

    def moments(self, kappa: float, state: np.ndarray) -> list[Moment]:
        at = self._point(self.equation.gap(kappa)[0], self.derivatives(state))
        return [PairMoment(self.equation, kappa, at)]

    def fault(self, kappa: float, state: np.ndarray) -> str | None:
        """As kappa falls, W must diffuse forwards."""
        with np.errstate(all="ignore"):
            diffusion = -np.array(self._sensitivities(kappa, state)[2:4])
        if np.median(diffusion, axis=(1, 2)).min() >= -1e-9 * np.abs(diffusion).max():
            return None
        return (
            "the flow is ill posed, since equation.rate grows with the curvature of U. A loop of "
            "bosons falls with it; check the rate's sign"
        )

    def whereabouts(self, kappa: float, state: np.ndarray) -> str:
        """The place where the rate is undefined, or else roughest."""
        with np.errstate(all="ignore"):
            rates = self.rates(kappa, state).reshape(self.shape)
            phi = local_point(
                self.axes, self.x, self.equation.gap(kappa)[0], self.derivatives(state)
            ).phi
            roughness = np.abs(scipy.ndimage.laplace(rates)) / np.reshape(self.size, self.shape)
        is_defined = np.isfinite(rates).all()
        node = np.argmax(roughness) if is_defined else np.argmin(np.isfinite(rates))
        first, second = (np.broadcast_to(each, self.shape).flat[node].round(8) for each in phi)
        what = "roughest" if is_defined else "undefined"
        return f" The rate is {what} near phi1 = {first:.3g}, phi2 = {second:.3g}."
