"""A solved flow at one scale, with the values that its rates really got there.

`engine/audit.py` asks these whatever frgrun had assumed of the model. It is the same for one field
and for two, and only the way in which the rates are called differs.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from frgrun.equations.base.analytic import check_complex_step
from frgrun.equations.base.pair import PairEquation
from frgrun.equations.base.potential import PotentialEquation
from frgrun.errors import ConfigError
from frgrun.inputs.system import names_for
from frgrun.loops.local import Local, Rates
from frgrun.loops.point import Point
from frgrun.loops.two_fields import PairPoint
from frgrun.numerics.complex_step import STEP, derivative

_LARGEST_GROWTH = 50.0
"""In e-folds for each step of the flow without gradients."""
_PRECISION_IN_A_FLOW, _PRECISION_AT_REST = 1e-3, 1e-6
"""The relative error that a complex step may have. A flow needs it for the Jacobian and the
regulator's pace, and a fixed point for its eigenvalues."""
_OTHER_SCALES = (0.37, 1e-3, 41.0)

Values = dict[str, np.ndarray]
"""U, and any further functions, on a mesh of fields."""


class Moment(ABC):
    """`phi` and `slope`, which is dU/dphi, are (field, node, ...), with one axis of nodes for each
    field. `sources` are those that this flow serves, (source, field)."""

    equation: Any
    kappa: float
    phi: np.ndarray
    slope: np.ndarray
    sources: np.ndarray
    symmetric: tuple[bool, ...]
    """In which fields the flow was taken to be even."""
    follows_minimum: bool = False
    couplings: Mapping[str, Any] = {}

    @abstractmethod
    def start(self, phi: np.ndarray) -> Values:
        """At the first scale, for fields (field, ...)."""

    @abstractmethod
    def mirror_images(self, field: int) -> Iterator[tuple[Any, Any, Any]]:
        """For each rate: its values at the nodes, what its mirror images in that field make of
        them, and a constant that both leave out."""

    def with_other_minimum(self) -> Iterator[tuple[Any, Any]]:
        """For each rate that may read the minimum of an even model: its values, and those with the
        minimum's mirror image."""
        return iter(())

    @property
    @abstractmethod
    def gap(self) -> float:
        """U'' was taken to stay above minus this."""

    @property
    @abstractmethod
    def curvature(self) -> np.ndarray:
        """(node, ...): the least one."""

    @abstractmethod
    def rate_at_mass(self, phi: np.ndarray, mass_squared: Any) -> np.ndarray:
        """That of U at these fields, if every mode had this mass, which may have a complex step."""

    def folded(self, phi: np.ndarray) -> np.ndarray:
        """Values of one field, as `rate_at_mass` takes them."""
        return np.asarray(np.abs(phi) if self.symmetric[0] else phi)[None]

    @abstractmethod
    def without_gradients(self, mesh: np.ndarray, values: Values, until: Self) -> Values:
        """The `values` at the next moment, if each field of the `mesh` flowed by itself. No drift
        or diffusion digs a well, so that is enough to see one appear."""

    @abstractmethod
    def check(self) -> None:
        """Refuse a model that breaks a rule here, which frgrun cannot do without."""


class PotentialMoment(Moment):
    """Of one field. The `local` potential has one axis, along which phi rises."""

    equation: PotentialEquation

    def __init__(
        self, equation: PotentialEquation, kappa: float, local: Local, sources: np.ndarray
    ) -> None:
        self.equation, self.kappa, self.sources = equation, kappa, np.reshape(sources, (-1, 1))
        self.phi, self.slope = local.phi[None], local.slope[None]
        self.symmetric, self.follows_minimum = (equation.even,), equation.contents.follows_minimum
        of_u = {"phi": local.phi, "dU": local.slope, "d2U": local.curvature}
        self._known = (local.others or {}) | of_u
        self.couplings = {name: self._known[name] for name in equation.contents.couplings}

    def _rates(self, known: dict[str, Any], kappa: float | None = None) -> Rates:
        derivatives = np.array(np.broadcast_arrays(known["dU"], known["d2U"]))[..., None]
        local = Local(known["phi"], (1, 2), derivatives, known)
        return self.equation.rates(self.kappa if kappa is None else kappa, local)

    def start(self, phi: np.ndarray) -> Values:
        starts = self.equation.start(phi[0])
        functions = {name: starts[name] for name in self.equation.contents.functions}
        return {"U": self.equation.bare(phi[0])} | functions

    def mirror_images(self, field: int) -> Iterator[tuple[Any, Any, Any]]:
        """Both sides go into one call, so that an integral gives them the same nodes."""
        contents = self.equation.contents
        both = {
            name: np.append(value, -value if name in contents.flipped else value)
            if np.ndim(value)
            else value
            for name, value in self._known.items()
        }
        rates = self._rates(both)
        here, there = np.split(rates.varying, 2)
        yield here, there, rates.constant
        for name in contents.functions:
            here, there = np.split(rates.others[name] + 0 * both["phi"], 2)
            yield here, -there if name in contents.flipped else there, 0.0

    def with_other_minimum(self) -> Iterator[tuple[Any, Any]]:
        contents = self.equation.contents
        if not (self.follows_minimum and contents.has_mirrored_flows):
            return
        flipped = contents.flipped | {n for f in contents.odd or () for n in names_for(f)[-2:]}
        entries = vars(self._known["minimum"]).items()
        mirrored = Point({k: -v if k in flipped else v for k, v in entries if k[0] != "_"})
        here, there = self._rates(self._known), self._rates(self._known | {"minimum": mirrored})
        yield here.varying + here.constant, there.varying + there.constant
        for name in (*contents.couplings, *contents.functions):
            yield np.asarray(here.others[name]), np.asarray(there.others[name])

    @cached_property
    def gap(self) -> float:  # type: ignore[override]
        return self.equation.gap(self.kappa, self.couplings)[0]

    @property
    def curvature(self) -> np.ndarray:
        return np.asarray(self._known["d2U"])

    def rate_at_mass(self, phi: np.ndarray, mass_squared: Any) -> np.ndarray:
        nodes = np.abs(self.phi[0] - phi[0, :, None]).argmin(axis=1)
        known = {k: v[nodes] if np.ndim(v) else v for k, v in self._known.items()}
        field = phi[0] + 0j
        of_u = {"phi": field, "dU": mass_squared * field, "d2U": mass_squared + 0 * field}
        return self._rates(known | of_u).varying

    def without_gradients(self, mesh: np.ndarray, values: Values, until: Self) -> Values:
        """Row k of the call serves the k-th function, and has the complex step in its value: a
        function may grow or decay faster than the moments follow each other."""
        phi, bare, rows = mesh[0], self.equation.bare, np.eye(len(values))[:, :, None]
        zero = np.zeros((len(values), len(phi)), complex)
        known: dict[str, Any] = {
            name: value for name, value in until._known.items() if isinstance(value, Point)
        }
        known |= {k: (v + until.couplings[k]) / 2 for k, v in self.couplings.items()}
        known |= dict.fromkeys(["dU", "d3U", "d4U", "d2U_drho2"], zero) | {"phi": phi + zero}
        # The bare masses keep a loop as small as it is out there.
        known |= {"d2U": np.abs(bare(phi, 2)) + zero, "dU_drho": np.abs(bare(phi, 1) / phi) + zero}
        for row, (name, value) in zip(rows, values.items()):
            known[name] = value + STEP * row
            if name != "U":  # Only U feels the others' gradients, so that none can run wild.
                known[f"d{name}"] = (slope := np.gradient(value, phi)) * rows[0]
                known[f"d2{name}"] = np.gradient(slope, phi) * rows[0]
        rates, step = self._rates(known, (self.kappa + until.kappa) / 2), until.kappa - self.kappa
        by_name, found = {**rates.others, "U": rates.varying + np.real(rates.constant)}, {}
        for k, (name, value) in enumerate(values.items()):
            change = step * (by_name[name] + zero)[k]
            growth = np.minimum(derivative(change), _LARGEST_GROWTH)
            found[name] = value + change.real * np.where(growth == 0, 1, np.expm1(growth) / growth)
        return found

    def check(self) -> None:
        if not self.equation.is_typed:
            check_complex_step(self.equation, self.kappa, self._known, _PRECISION_IN_A_FLOW)


class FixedPointMoment(PotentialMoment):
    """A fixed point is solved at kappa = 1, and only among even potentials."""

    def check(self) -> None:
        if not self.equation.is_typed:
            check_complex_step(self.equation, self.kappa, self._known, _PRECISION_AT_REST)

        def by_log(kappa: float) -> np.ndarray:
            varying, constant, others = self._rates(self._known, kappa)
            rates = {**others, "U": varying + constant}
            return kappa * np.concatenate([np.ravel(rates[name]) for name in sorted(rates)])

        first, *others = map(by_log, (self.kappa, *_OTHER_SCALES))
        noise = 1e-12 * np.abs(self._known["U"]).max() + 1e-12
        if not all(np.allclose(first, each, 1e-8, noise, equal_nan=True) for each in others):
            raise ConfigError(
                "solver=newton finds a fixed point, so the rates may not depend on kappa, k or t. "
                "At the solution they do. Write the flow in units of kappa, or use solver=lsoda."
            )


class PairMoment(Moment):
    """Of two fields, on a tensor grid."""

    equation: PairEquation

    def __init__(self, equation: PairEquation, kappa: float, at: PairPoint) -> None:
        self.equation, self.kappa, self._at = equation, kappa, at
        self.phi, self.sources = np.array(np.broadcast_arrays(*at.phi)), equation.source
        self.slope = np.array(np.broadcast_arrays(*at.sources)) - at.gap * self.phi
        self.symmetric = equation.symmetric

    def start(self, phi: np.ndarray) -> Values:
        return {"U": self.equation.bare(phi)}

    def mirror_images(self, field: int) -> Iterator[tuple[Any, Any, Any]]:
        at, (first, mixed, second) = self._at, self._at.radial
        phi, sources = (
            [-each if k == field else each for k, each in enumerate(pair)]
            for pair in (at.phi, at.sources)
        )
        mirrored = at._replace(phi=phi, sources=sources, radial=(first, -mixed, second))
        yield self._rate, self.equation.flow(self.kappa, mirrored), 0.0

    @cached_property
    def _rate(self) -> np.ndarray:
        return np.asarray(self.equation.flow(self.kappa, self._at))

    @property
    def gap(self) -> float:
        return self._at.gap

    @property
    def curvature(self) -> np.ndarray:
        return np.asarray(1 / self._at.eigenvalues()[1] - self.gap)

    def rate_at_mass(self, phi: np.ndarray, mass_squared: Any) -> np.ndarray:
        at = PairPoint.of_mass(phi, self.gap, mass_squared)
        return np.asarray(self.equation.flow(self.kappa, at))

    def without_gradients(self, mesh: np.ndarray, values: Values, until: Self) -> Values:
        rate = self.equation.rate_without_loop((self.kappa + until.kappa) / 2, mesh)
        return {"U": values["U"] + (until.kappa - self.kappa) * rate}

    def check(self) -> None:
        """Its rate is a formula, which cannot break one."""
