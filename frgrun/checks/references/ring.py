"""The exact effective action of a ring (a periodic chain) on non-constant fields.

    Gamma_kappa[phi] = sup over J of (J phi - ln Z_kappa[J]) - kappa^2 |phi|^2 / 2

Z_kappa[J] is the partition function at the source J, with the mass regulator kappa^2 |phi|^2 / 2
added to the action S. That term is local, so at every scale Z is the trace of a product of transfer
matrices. At kappa = 0 the result holds for every regulator.
"""

from contextlib import suppress

import numpy as np
import scipy

from frgrun.checks.references.base import WHOLE, Reference, Request
from frgrun.checks.references.ring_response import marginals, mean_field
from frgrun.checks.references.support import Bare, Unconverged
from frgrun.checks.references.transfer_matrix import TransferMatrix
from frgrun.equations import Model, WetterichLatticeFields
from frgrun.regulators import Mass

_DROP = 25.0
"""A site's grid ends where its weight has fallen to exp(-this) of its peak."""
_MOST_POINTS = 400
"""A site's grid is not refined once it has this many points."""
_REFINEMENT = 1.4
"""The factor by which the number of points grows from one grid to the next."""
_SCALES = 6
"""The Legendre transform is costly, so it is taken at only this many scales, and the last."""
_COLLOCATION_FIELDS = 6
"""For the same reason, only this many collocation fields are compared."""
_LONG_RING = 48
"""Rings with more sites are compared at the last scale only."""
_LINEAR_BELOW = 0.3
"""The compared scales are spaced evenly below this kappa, and logarithmically above."""
_HIGHEST_SCALE = 5.0
"""The largest kappa that is compared. Above it, Gamma is nearly the bare action."""
_NEEDED = 2
"""The transform must succeed on this many first test fields. Later ones may be left out."""


def effective_action(bare: Bare, fields: np.ndarray, kappa: float = 0.0) -> np.ndarray:
    """(field,): Gamma_kappa at the `fields`, (field, site)."""
    return np.array([_Ring(bare, field, kappa).legendre() for field in fields])


class _Ring:
    """Z(j), the integral over x of exp(-S[phi + x] - kappa^2 |x|^2 / 2 + j x), for one field phi.

    The mean of the fluctuation x vanishes at the source j that the Legendre transform seeks. Each
    site has its own grid in x, so the transfer matrices differ from bond to bond.
    """

    def __init__(self, bare: Bare, field: np.ndarray, kappa: float) -> None:
        def local(x: np.ndarray) -> np.ndarray:
            return bare(field[:, None] + x) + kappa**2 * x**2 / 2

        # V' and V'' only guide the search, so plain differences suffice.
        slope = (bare(field + 1e-5) - bare(field - 1e-5)) / 2e-5
        curvature = (bare(field + 1e-3) - 2 * bare(field) + bare(field - 1e-3)) / 1e-6
        offsets = np.geomspace(1e-2 / (1 + kappa), 100, 250)
        offsets = np.concatenate([-offsets[::-1], offsets])
        # A site may be pulled by its source, or left to sit where it would without one.
        inside = np.zeros((len(field), len(offsets)), dtype=bool)
        for action in (local(offsets) - slope[:, None] * offsets, local(offsets)):
            inside |= action < action.min(axis=1, keepdims=True) + _DROP
        low = np.where(inside, offsets, 0).min(axis=1)
        high = np.where(inside, offsets, 0).max(axis=1)
        # The first grid's step is the narrowest width that a site's weight may have. A wide second
        # difference sees walls and kinks that V'' at the field misses.
        wide_curvature = np.max(bare(field + 1) - 2 * bare(field) + bare(field - 1)).clip(0, 1e4)
        width = 1 / np.sqrt(2 + kappa**2 + np.abs(curvature).max() + wide_curvature)
        self._field, self._ends, self._action = field, (low, high), local
        self._set_grid(int((high - low).max() / width) + 2)
        laplacian = 2 * np.eye(len(field)) - sum(np.roll(np.eye(len(field)), s, 0) for s in (1, -1))
        # The search starts at the classical source, preconditioned by the classical Hessian.
        self._start = slope + laplacian @ field
        self._cholesky = np.linalg.cholesky(
            laplacian + np.diag(np.maximum(curvature + kappa**2, 0.1))
        )

    def legendre(self) -> float:
        """Gamma_kappa[phi], which is minus the minimum of ln Z over j."""
        found = scipy.optimize.minimize(
            self._log_z, np.zeros(len(self._x)), jac=True, options={"gtol": 1e-6}
        )
        if not np.abs(found.jac).max() < 1e-4:
            raise Unconverged("the source of a field was not found")
        # ln Z is stationary there, so on finer grids one Newton step replaces the search.
        log_z, shift = found.fun, found.x
        while self._x.shape[1] < _MOST_POINTS:
            self._set_grid(int(_REFINEMENT * self._x.shape[1]))
            previous, (log_z, slope) = log_z, self._log_z(shift)
            step = -found.hess_inv @ slope
            log_z, shift = log_z + step @ slope / 2, shift + step
            if abs(log_z - previous) < 1e-6:
                return -float(log_z)
        raise Unconverged("its sums do not settle as the grid is refined")

    def _set_grid(self, count: int) -> None:
        """Give each site `count` points in x, and tabulate the terms of the action."""
        self._x = np.linspace(*self._ends, count).T
        self._local = self._action(self._x) - np.log(self._x[:, 1:2] - self._x[:, :1])
        psi = self._field[:, None] + self._x
        self._bonds = np.exp(-((psi[:, :, None] - np.roll(psi, -1, axis=0)[:, None]) ** 2) / 2)

    def _log_z(self, shift: np.ndarray) -> tuple[float, np.ndarray]:
        """ln Z and its gradient by `shift`, at the source j = `_start` + `_cholesky` @ `shift`."""
        exponent = (self._start + self._cholesky @ shift)[:, None] * self._x - self._local
        peaks = exponent.max(axis=1, keepdims=True)
        transfer = np.exp(exponent - peaks)[:, :, None] * self._bonds
        log_z, weights = marginals(transfer)
        return peaks.sum() + log_z, np.sum(weights * self._x, axis=1) @ self._cholesky


class ExactRing(Reference):
    names = ("exact", "transfer_matrix")

    @staticmethod
    def serves(equation: Model, kappa_ir: float) -> bool:
        at_any_scale = equation.regulator == Mass()
        on_ring = isinstance(equation, WetterichLatticeFields) and equation.dim == 1
        return on_ring and (kappa_ir < WHOLE or at_any_scale)

    @staticmethod
    def compute(request: Request) -> dict[str, np.ndarray]:
        """The values are NaN at the scales and fields that are left out."""
        equation, scales = request.equation, request.scales
        zero = np.zeros((1, equation.n_sites))
        # The flow starts from the bare action, which fixes its constant.
        constant = equation.bare(zero).sum() - effective_action(equation.bare, zero, scales[0])[0]
        found = {}
        for ensemble, fields in request.fields.items():
            count = _COLLOCATION_FIELDS if ensemble == "collocation" else len(fields)
            needed = _NEEDED if ensemble == "test" else 0
            values = found[f"{ensemble}/values"] = np.full((len(scales), len(fields)), np.nan)
            for row in _compared_scales(equation, scales):
                exact = _where_found(equation.bare, fields[:count], scales[row], needed)
                values[row, :count] = exact + constant
        if scales[-1] < WHOLE:
            found |= TransferMatrix.compute(request)
            found["step/mean_field"] = mean_field(equation.bare, equation.step_source)
        return found


def _where_found(bare: Bare, fields: np.ndarray, kappa: float, needed: int) -> np.ndarray:
    """`effective_action`, with NaN where it fails on a field after the first `needed`."""
    values = np.full(len(fields), np.nan)
    values[:needed] = effective_action(bare, fields[:needed], kappa)
    for k in range(needed, len(fields)):
        with suppress(Unconverged):
            values[k] = effective_action(bare, fields[k : k + 1], kappa)[0]
    return values


def _compared_scales(equation: WetterichLatticeFields, scales: np.ndarray) -> np.ndarray:
    """The indices of the scales to compute. Long rings and other regulators get only the last."""
    last = np.array([len(scales) - 1])
    if equation.regulator != Mass() or equation.n_sites > _LONG_RING:
        return last
    wanted = np.sinh(
        np.linspace(0, np.arcsinh(min(scales.max(), _HIGHEST_SCALE) / _LINEAR_BELOW), _SCALES)
    )
    return np.union1d(last, np.abs(scales - _LINEAR_BELOW * wanted[:, None]).argmin(axis=1))
