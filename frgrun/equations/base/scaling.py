"""A fixed point that needs no guess, since a path leads to it from one that is known."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from frgrun.equations.base import quantities
from frgrun.equations.base.at_rest import AtRest, Reading, Spectrum, State
from frgrun.loops.by_rho import FlowByRho
from frgrun.numerics.complex_step import Linearisation
from frgrun.results.declared import Axis, Curve, Declarations, Observable, Quantity
from frgrun.results.metrics import Datasets

_SYMBOLS = {"nu": "ν", "eta": "η", "omega": "ω"}
EXPONENTS = tuple(_SYMBOLS)
_OF_AMPLITUDES = (
    Observable("g4", label="g₄", tolerance=1e-4),
    Observable("r6", label="r₆", tolerance=1e-3),
    Observable("r8", label="r₈", tolerance=2e-2, floor=lambda found: np.ones(())),
    Axis("scaled_field", label="scaled field z"),
    Curve("scaled_source", ("scaled_field",), "scaled source F"),
)
_OF_BOTH_PHASES = (
    Observable("chi_ratio", label="χ₊ / χ₋", tolerance=5e-3),
    Observable("R_chi", label="Rχ", tolerance=5e-3),
    Axis("widom_x", label="x = ±(B / m)^(1/β)"),
    Curve("widom_f", ("widom_x",), "f = c / (D m^δ)"),
)
_SAMPLES = 100
"""Points on which the growth of the unwanted solutions is integrated."""


@dataclass(frozen=True, kw_only=True)
class ScalingEquation(AtRest):
    """Its unknowns are functions of rho = phi^2 / 2, with u' = du/drho first, and the anomalous
    dimension eta. At the fixed point the functions' rates vanish, and so does the `condition`.

    `derivatives` is (order, point, function), with the orders by rho from 0. In a
    `Linearisation` the couplings are eta and rho. `n_momenta` is the
    number of nodes in each panel of a momentum integral.
    """

    optimise: bool = False
    """Whether to quote each exponent where it is stationary in the regulator's strength."""
    amplitudes: bool = False
    """Whether to flow away from the fixed point, for universal ratios and the equation of state."""

    kind: ClassVar[str] = "fixed_point"
    order_of_potential, per_growth = -1, 14.0

    # The flow.

    @abstractmethod
    def rates(
        self, rho: np.ndarray, derivatives: np.ndarray, eta: float, n_momenta: int
    ) -> Linearisation:
        """d/dt of each function. NaN past a pole."""

    @abstractmethod
    def condition(
        self, rho: np.ndarray, derivatives: np.ndarray, eta: float, n_momenta: int
    ) -> Linearisation:
        """What vanishes where eta is right, at one point. It normalises the field."""

    @property
    def normalises_at_minimum(self) -> bool:
        """Whether the `condition` is taken at the minimum of u, and not at rho = 0."""
        return False

    @abstractmethod
    def growth_rate(self, rho: Any, derivatives: np.ndarray, eta: float, n_momenta: int) -> Any:
        """How fast ln |du| of a solution that misses the fixed point by du grows with rho. The
        points start at the minimum of u."""

    @property
    @abstractmethod
    def usual_strength(self) -> float:
        """The regulator's strength around which to look for stationary exponents."""

    @abstractmethod
    def leaving(self, at_rest: float, n_momenta: int) -> FlowByRho:
        """The same flow with its dimensions. `at_rest` is the fixed point's u' at the origin."""

    @property
    def has_gap_below(self) -> bool:
        """Whether chi is finite in the ordered phase."""
        return False

    # The same, as the collocation takes it.

    n_numbers = n_conditions = 1  # type: ignore[assignment]

    @property
    def places(self) -> dict[str, float]:
        return {"minimum" if self.normalises_at_minimum else "origin": 0.0}

    def guess(self, rho: np.ndarray) -> np.ndarray:
        return np.append(self.known_solution(rho), 0.0)

    def linearised(self, at: Reading) -> Linearisation:
        (n_orders, n_points, n), eta, place = at.derivatives.shape, at.shared[0], at.shared[1:]
        own = self.rates(at.rho, at.derivatives, eta, at.n_momenta)
        fixing = self.condition(place[:1], place[1:].reshape(n_orders, 1, n), eta, at.n_momenta)
        by_shared = np.zeros((len(at.shared), n_points, n + 1))
        by_shared[0, :, :n] = own.by_coupling[0]
        by_shared[:, :, n] = np.append(fixing.by_coupling, fixing.by_derivative)[:, None]
        return Linearisation(
            np.column_stack([own.rates, np.full(n_points, fixing.rates[0, 0])]),
            np.concatenate([own.by_derivative, np.zeros((n_orders, n_points, 1, n))], axis=2),
            by_shared,
        )

    def growth(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        rho, step = np.linspace(state.minimum, state.extent, _SAMPLES, retstep=True)
        at = state.read(rho)
        rate = self.growth_rate(rho, at.derivatives, at.shared[0], at.n_momenta)
        return rho, step * (np.cumsum(rate) - (rate[0] + rate) / 2)

    # The results.

    def results(self, state: State, modes: Spectrum) -> dict[str, float]:
        return self.exponents(modes.values.real, state.numbers[0])

    def curves(self, functions: np.ndarray, changes: np.ndarray, of_numbers: Any) -> Datasets:
        named = dict(zip(self.contents.named_functions, functions))
        return named | {"eigenfunctions": changes / changes[:, :1, :1]}

    @property
    def _of_amplitudes(self) -> tuple[Quantity, ...]:
        return (_OF_AMPLITUDES + _OF_BOTH_PHASES * self.has_gap_below) * self.amplitudes

    @property
    def amplitude_names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self._of_amplitudes if isinstance(each, Observable))

    def declarations(self) -> Declarations:
        """With each exponent and amplitude goes the strength at which it is optimised."""
        found: list[Quantity] = [quantities.FIELD, quantities.POTENTIAL, *quantities.MODES]
        found += [Curve(name, (quantities.FIELD.name,)) for name in self.contents.named_functions]
        found += [Observable(name, label=symbol) for name, symbol in _SYMBOLS.items()]
        found += self._of_amplitudes
        for each in [each for each in found if isinstance(each, Observable) and self.optimise]:
            axis = "strength" if each.name in EXPONENTS else "amplitudes_strength"
            found += [
                Axis(axis, label="regulator's strength"),
                Observable(f"{each.name}_at_strength", label=f"best strength for {each.label}"),
                Curve(f"{each.name}_by_strength", (axis,), each.label),
            ]
        return super().declarations().with_more(*found)

    # Which fixed point is meant.

    @abstractmethod
    def on_the_way(self, share: float) -> Self:
        """A path of equations: from one whose fixed point is known, at 0, to this one at 1."""

    @abstractmethod
    def known_solution(self, rho: np.ndarray) -> np.ndarray:
        """(function, point): a close guess, for the start of that path."""

    @abstractmethod
    def known_extent(self, growth: float) -> float:
        """The rho at which, for that guess, the integral of the `growth_rate` is `growth`."""

    @abstractmethod
    def exponents(self, eigenvalues: np.ndarray, eta: float) -> dict[str, float]:
        """From the lowest eigenvalues of the linearised flow, of which the negative ones are
        relevant. It raises `FlowError` if they are not those of the point that is meant."""
