"""The flow of a potential U(phi) on constant fields, and of any further functions of phi."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from frgrun.equations.base import bare
from frgrun.equations.base.model import Model
from frgrun.errors import ConfigError
from frgrun.inputs.potential import PHI4, Potential
from frgrun.loops.local import Local, Rates
from frgrun.numerics.complex_step import linearise
from frgrun.numerics.readout import Readout
from frgrun.parameters import NumberOrFormula, Real
from frgrun.regulators import is_litim
from frgrun.results.metrics import Datasets

NO_POLE = 1e80
"""The `gap` of a rate that has no pole."""
_SAMPLES_PER_E_FOLD = 3
_DEEPEST_SAMPLE = np.exp(-7)
"""Below the first scale, or below 1 if that is less."""


@dataclass(frozen=True, kw_only=True)
class PotentialEquation(Model, ABC):
    """U starts as the formula `potential`, and any further function at 0. The results are the
    responses to the constant `sources`.

    A subclass must give `rates`, in NumPy: compiling these flows would take longer than solving
    them. All else has a default, which suits one real field in infinite volume with a cutoff.
    """

    m2: Real = -0.3
    lam: Real = 3.0
    potential: str = PHI4
    parameters: dict[str, NumberOrFormula] = field(default_factory=dict)
    sources: bare.Sources = None
    n_components: float = field(default=1, init=False)
    scales: tuple[float, float] = field(default=(1.0, 0.0), repr=False)
    """In infinite volume, the first and the last scale of the flow. frgrun fills them in."""

    kind: ClassVar[str] = "infinite"
    arbitrary_constant: ClassVar[bool] = True
    default_sources: ClassVar[np.ndarray] = np.logspace(-4, -1, 7)
    highest_moment: ClassVar[int] = 2
    """Of the field, among the observables. A higher one depends on larger fields."""
    ends_by_definition: ClassVar[bool] = False
    """Whether its results are meant at the last scale, and not in the limit of no regulator."""
    may_run_upward: ClassVar[bool] = False
    keeps_parity: ClassVar[bool] = False
    """Whether the rates are known to be even in phi if U is. If not, frgrun tries them."""

    def __post_init__(self) -> None:
        _ = self.bare  # A bad or unstable potential is refused here, before any work.
        bare.check_components(self)
        if not (self.uses_regulator or is_litim(self.regulator)):
            raise ConfigError("regulator: it is part of this equation's rate. Leave it out.")

    # The flow.

    @cached_property
    def bare(self) -> Potential:
        return Potential(self.potential, self.m2, self.lam, self.parameters)

    @abstractmethod
    def rates(self, kappa: float, local: Local) -> Rates:
        """d/dkappa of the functions. NaN past a pole."""

    def gap(self, kappa: float) -> tuple[float, float]:
        """The least q^2 + r, and its derivative by kappa. The rate has its pole at U'' = -gap."""
        return NO_POLE, 0.0

    @property
    def n_functions(self) -> int:
        return 1

    @property
    def orders(self) -> tuple[int, ...]:
        """Of the derivatives that the rates use. In infinite volume U' is always given."""
        return (2,) if self.n_components == 1 else (2, 1)

    def sensitivities(self, kappa: float, local: Local) -> np.ndarray:
        """(order, point, rate, function): the derivatives of the rates by `local.derivatives`."""

        def varying(derivatives: np.ndarray) -> np.ndarray:
            return self.rates(kappa, Local(local.phi, local.orders, derivatives)).varying

        return linearise(varying, local.derivatives).by_derivative

    def smallest_eigenvalues(self, kappa: float, local: Local) -> np.ndarray:
        """(point,): of Gamma^(2) + R. They are infinite if the rate has no pole."""
        gap = self.gap(kappa)[0] if self.has_pole else np.inf
        return gap + local.masses(self.n_components != 1).min(axis=0)

    def fault(self, kappa: float, local: Local) -> str | None:
        """What is wrong with the rate itself at these points, if anything."""
        return None

    # What is known of its solution in advance.

    @property
    def volume(self) -> float:
        """The number of sites."""
        return np.inf

    @property
    def can_go_flat(self) -> bool:
        """Whether the volume is so large that U can turn flat between two wells."""
        return self.volume == np.inf

    @property
    def has_cutoff(self) -> bool:
        """Whether the first scale and the regulator are part of the model. On a lattice not."""
        return self.volume == np.inf

    @cached_property
    def even(self) -> bool:  # type: ignore[override]
        """An even V can have a rate that is not. So the rate is tried at a spread of points, and
        at their mirror images."""
        if not self.bare.even or self.keeps_parity:
            return self.bare.even
        phi = np.geomspace(1e-4, 1e3, 29)
        slope, curvature = phi * (1.3 + np.cos(np.arange(29))), 1.1 + np.sin(np.arange(29))
        mirrored = [
            Local(side * phi, (1, 2), np.array([side * slope, curvature])[..., None])
            for side in (1, -1)
        ]
        with np.errstate(all="ignore"):
            sides = [[self.rates(k, at).varying for at in mirrored] for k in self.sample_scales()]
        return all(np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True) for a, b in sides)

    @property
    def power(self) -> float:
        return self.regulator.power

    @property
    def downward(self) -> bool:
        return self.scales[0] > self.scales[1]

    @property
    def has_pole(self) -> bool:
        return self.gap(self.scales[0])[0] < NO_POLE

    @property
    def depends_on_field(self) -> bool:
        """Whether the rate depends on phi itself, as a loop of fermions does."""
        return False

    @property
    def has_front(self) -> bool:
        """Whether a front moves through U', as a Fermi surface makes it do."""
        return False

    @property
    def soft_goldstones(self) -> bool:
        """Whether a broken symmetry makes the susceptibility infinite."""
        return False

    @property
    def n_momenta(self) -> int:
        """How many terms the loop sums at each point, which sets its cost."""
        return 1

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        if self.volume < np.inf:
            return self
        if kappa_ir > kappa_uv and not self.may_run_upward:
            raise ConfigError(
                "This flow runs towards smaller kappa. Make flow.kappa_uv the larger."
            )
        return replace(self, scales=(kappa_uv, kappa_ir))

    def sample_scales(self) -> np.ndarray:
        """A few that span the flow, from high to low."""
        high = max(self.scales)
        low = max(min(self.scales), min(high, 1.0) * _DEEPEST_SAMPLE)
        return np.geomspace(high, low, max(8, round(_SAMPLES_PER_E_FOLD * np.log(high / low))))

    # The observables.

    @property
    def source(self) -> np.ndarray:
        return self.default_sources if self.sources is None else np.array(self.sources, float)

    @property
    def sources_that_matter(self) -> np.ndarray:
        """All whose responses the observables depend on."""
        return self.source

    def observables(self, potential: Readout) -> dict[str, np.ndarray]:
        """The datasets of `/observables`. Numbers, and arrays by source, are the run's results."""
        found = potential.observables(self.source)
        if self.volume < np.inf:
            return found
        m = found["magnetization"]
        return found | self.masses(found) | {"pressure": self.source * m - potential.potential(m)}

    def masses(self, found: Datasets) -> dict[str, np.ndarray]:
        """In infinite volume: the curvature masses sqrt(U'') and sqrt(U' / phi) at the minimum."""
        if self.volume < np.inf:
            return {}
        m, radial = found["magnetization"], 1 / found["susceptibility"]
        squares = {"mass_radial": radial}
        if self.n_components != 1:
            squares["mass_goldstone"] = np.divide(self.source, m, out=radial.copy(), where=m != 0)
        return {name: np.sqrt(np.abs(square)) for name, square in squares.items()}

    def function_of_mode(self) -> np.ndarray:
        """(mode,): the function that adds to each mode's Gamma^(2), or 0 if only U'' does."""
        return np.zeros(self.features.n_modes, dtype=int)

    # What a run tells its user.

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = super().describe_model()
        shared = {each.name for each in fields(PotentialEquation)}
        own = {key: value for key, value in parameters.items() if key not in shared}
        return name, own | bare.describe(self)[1]

    def tolerances(self) -> dict[str, float]:
        return {"magnetization": 1e-5, "susceptibility": 1e-3, "values": 1e-2}

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        return bare.doubts(self, kappa_uv, kappa_ir, given)

    def beyond_truncation(self, exact_is_known: bool) -> str:
        """What gives better results where its truncation is poor."""
        return "frgrun has no better approximation for this model, so take them as qualitative."
