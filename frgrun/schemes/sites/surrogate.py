"""The surrogate of a `LatticeFlow`:

    F[phi] = (1 + last weight / start_unit) F_initial[phi] + sum over j of weight_j basis_j[phi]

So it is exact at the first scale, whatever the initial functional is, and can let go of that later.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from frgrun.engine.conditioning import Conditioning
from frgrun.equations.base.on_sites import FlowRate, LatticeFlow, Motion
from frgrun.kernels.base import Anchors
from frgrun.kernels.products import Products
from frgrun.kernels.site_functions import Orthonormal
from frgrun.numerics import cores
from frgrun.samplers.visited import deviation
from frgrun.schemes.sites import faults, growth_rate
from frgrun.schemes.sites.collocation import (
    Block,
    Part,
    Parts,
    SiteBasis,
    SiteCollocation,
    in_pieces,
    pieces,
    split,
)
from frgrun.schemes.sites.expansion import OnSites
from frgrun.schemes.sites.patches import Patches

FIELDS_PER_FEATURE = 7
"""With fewer fields the fit follows their noise."""
_WATCHED = 48
_ORDERS = {"gradient": 1, "diagonal": 2, "trace": 2}
_BLOCK_FACTORS = 2**22
"""A block of fields holds about so many factors. Smaller ones cost more calls."""
SINGLE_PRECISION, _DOUBLE_PRECISION = 3e-7, 1e-10
"""The factors at the collocation fields are held in single precision if the integrator's tolerance
allows, since reading them is most of a flow's time. With a tighter tolerance than these, it would
chase their round-off."""


class SharedAnchors(dict[str, np.ndarray]):
    """Anchors that keep what has been computed from them on the collocation fields. Flows at nearby
    parameters get the same anchors, and so need not compute it again."""

    def __init__(self, anchors: Anchors) -> None:
        super().__init__(anchors)
        self._kept: dict[Any, Any] = {}

    def kept(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]


def basis_of(anchors: Anchors, equation: LatticeFlow, kernel: Any) -> SiteBasis:
    if "centres" in anchors:
        return Patches(equation.lattice, kernel.as_anchored(anchors), anchors)
    functions = np.split(anchors["terms"][:, 1:], 2, axis=1)[1]
    return Products(anchors, equation.lattice, Orthonormal(anchors, int(functions.max())))


def emphasis(design: np.ndarray, nugget: float) -> np.ndarray:
    """(field,): the factor on each field's equation. One that alone would fix a weight, as an
    extreme one may, counts less: its large residual would spoil the fit at all others."""
    gram = design.T @ design
    scale = np.sqrt(np.diag(gram) + nugget)
    lower = np.linalg.cholesky(
        (gram + nugget * np.eye(len(gram))) / np.outer(scale, scale) + 1e-11 * np.eye(len(gram))
    )
    leverage = np.sum(
        scipy.linalg.solve_triangular(lower, (design / scale).T, lower=True) ** 2, axis=0
    )
    return np.asarray(np.minimum(1.0, np.median(leverage) / (leverage + 1e-300)))


class FlowSurrogate(OnSites):
    """Beside those of its basis, it has the anchors `start_unit`; `size`, the order of F's
    variation; `has_both_signs`, whether a symmetry flips the field; and `is_precise`, whether its
    factors need double precision."""

    equation: LatticeFlow

    default_nugget = 1e-6

    @staticmethod
    def floats(equation: LatticeFlow, kernel: Any, n_fields: int, n_scales: int) -> float:
        """Mostly the factors of a jet, with a feature for every few fields."""
        sites, reads = equation.lattice.n_modes, equation.reads
        arrays = ("gradient" in reads) + ("diagonal" in reads) + 4 * ("entries" in reads)
        hessians = 3 * n_fields * sites**2 * ("entries" in reads)
        return n_fields**2 / FIELDS_PER_FEATURE * (0.7 * arrays * sites + 12) + hessians

    @cached_property
    def basis(self) -> SiteBasis:  # type: ignore[override]
        return self._kept("basis", partial(basis_of, self.anchors, self.equation, self.kernel))

    def collocate(self, fields: np.ndarray) -> "FlowCollocation":
        return FlowCollocation(self, fields)

    @cached_property
    def collocation(self) -> "FlowCollocation":  # type: ignore[override]
        return self.collocate(self.fields)

    @cached_property
    def conditioning(self) -> Conditioning:
        design, nugget = self.design_of(self.fields), self.nugget
        key = "conditioning", design[:, -1].tobytes()
        return self._kept(key, lambda: Conditioning(design, nugget, emphasis(design, nugget) ** 2))

    def design(self, fields: np.ndarray) -> np.ndarray:
        compute = partial(in_pieces, self.basis.design, fields)
        features = self._kept("design", compute) if fields is self.fields else compute()
        return np.column_stack([features, self.means(fields) / self.anchors["start_unit"]])

    def means(self, fields: np.ndarray) -> np.ndarray:
        return self.equation.initial_at(fields, 0)

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        of_start = self._share(weights) * self.equation.initial_at(fields, 1)
        return super().gradient(fields, weights) + of_start

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        of_start = self._share(weights) * self.equation.initial_at(fields, 2)
        return super().hessian(fields, weights) + of_start

    def motion(self, kappa: float, fields: np.ndarray, weights: np.ndarray) -> Motion:
        block = self.block(fields, self.parts(fields))
        return block.rate.motion(kappa, block.jet(weights))

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        return growth_rate.observables(self, weights)

    def least_sizes(
        self, weights: np.ndarray, found: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        return {name: np.array(growth_rate.least_size(self)) for name in found}

    @property
    def _has_both_signs(self) -> bool:
        return bool(self.anchors["has_both_signs"])

    @cached_property
    def deviation(self) -> float:
        """Of the collocation fields' values."""
        return deviation(self.fields) or 1.0

    @cached_property
    def elongation(self) -> float:
        """Their largest variance in any mode, as a multiple of the mean."""
        cubes = self.fields.reshape(-1, *self.equation.lattice.shape)
        variances = np.fft.fftn(cubes, axes=range(1, cubes.ndim)).var(axis=0)
        return float(variances.max() / variances.mean()) if variances.any() else 1.0

    # The jets.

    @cached_property
    def watched(self) -> Block[FlowRate]:
        """A few of the collocation fields, for what is watched along the flow."""
        return self.block(few := self.fields[:_WATCHED], self.parts(few))

    def blocks(self, fields: np.ndarray) -> list[Block[FlowRate]]:
        count = self.design_of(fields).shape[1]
        groups = split(fields, max(16, _BLOCK_FACTORS // (count * fields.shape[1])))
        if fields is not self.fields:
            return list(map(self.block, groups, cores.each(self.parts, groups)))
        precision = np.float64 if self.anchors["is_precise"] else np.float32
        compute = partial(cores.each, partial(self.parts, precision=precision), groups)
        return list(map(self.block, groups, self._kept(self.equation.reads, compute)))

    def block(self, fields: np.ndarray, parts: Parts) -> Block[FlowRate]:
        unit = float(self.anchors["start_unit"])
        start = Part(np.array([-1]), np.full((1, len(fields), 1), 1 / unit), constant=1.0)
        rate = self.equation.rate_on(fields, lambda: self.basis.partners)
        return Block(parts | {"start": [start]}, rate)

    def parts(self, fields: np.ndarray, precision: type = np.float64) -> Parts:
        """Of all that the equation reads of the basis."""
        each = [self._parts_of(piece, precision) for piece in pieces(fields)]
        if len(each) == 1:
            return each[0]
        return {name: list(map(_joined, zip(*(one[name] for one in each)))) for name in each[0]}

    def _parts_of(self, fields: np.ndarray, precision: type) -> Parts:
        basis, reads = self.basis, self.equation.reads
        local = [name for name in reads if name in _ORDERS]
        at_sites = basis.at_sites(fields, [_ORDERS[name] for name in local], precision)
        found = {name: [Part(*each)] for name, each in zip(local, at_sites)}
        if "trace" in found:
            columns, factors, _ = found["trace"][0]
            found["trace"] = [Part(columns, factors.mean(axis=2, keepdims=True, dtype=float))]
        if "value" in reads:
            design = basis.design(fields)
            found["value"] = [Part(np.arange(design.shape[1]), design.T[:, :, None])]
        if "entries" in reads:
            entries: list[np.ndarray] = [each.astype(precision) for each in basis.entries(fields)]
            found["entries"] = list(map(Part, basis.columns, entries))
        return found

    def _share(self, weights: np.ndarray) -> float:
        """Of the initial functional."""
        return float(1 + weights[-1] / self.anchors["start_unit"])

    def _kept(self, key: Any, compute: Callable[[], Any]) -> Any:
        is_shared = isinstance(self.anchors, SharedAnchors)
        return self.anchors.kept(key, compute) if is_shared else compute()  # type: ignore[attr-defined]


def _joined(parts: Sequence[Part]) -> Part:
    return Part(parts[0].columns, np.concatenate([each.factors for each in parts], axis=1))


class FlowCollocation(SiteCollocation[FlowRate]):
    _surrogate: FlowSurrogate

    has_relative_size = False

    def __init__(self, surrogate: FlowSurrogate, fields: np.ndarray) -> None:
        super().__init__(surrogate, fields)
        self.size, self.knee = float(surrogate.anchors["size"]), surrogate.equation.knee

    def _make_blocks(self) -> list[Block[FlowRate]]:
        return self._surrogate.blocks(self._fields)

    def initial(self) -> np.ndarray:
        return np.zeros(len(self._fields))

    def tolerance_floor(self, kappa: float) -> float:
        return _DOUBLE_PRECISION if self._surrogate.anchors["is_precise"] else SINGLE_PRECISION

    def fault(self, kappa: float, state: np.ndarray) -> str | None:
        return faults.backward_diffusion(self._surrogate, kappa, self._surrogate.weights(state))

    def cause_of_stall(self, kappa: float, state: np.ndarray) -> str | None:
        return self.fault(kappa, state) or faults.blow_up(self._surrogate, kappa, state)
