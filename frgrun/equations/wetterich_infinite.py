"""The O(N) model in infinite volume, from the local potential approximation (LPA) to DE2."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from frgrun.equations.base import PotentialEquation, bare, quantities
from frgrun.equations.base.contents import Contents
from frgrun.equations.base.loop_traits import LoopTraits
from frgrun.equations.base.model import POOR_TRUNCATION
from frgrun.equations.base.two_point import Decays
from frgrun.errors import ConfigError
from frgrun.loops import self_energy
from frgrun.loops.anomalous import AnomalousDimension
from frgrun.loops.by_rho import FlowByRho
from frgrun.loops.continuum import continuum_modes, unit_ball
from frgrun.loops.expansion.flows import flows_of
from frgrun.loops.expansion.running import RunningExpansion
from frgrun.loops.lattice import infinite_lattice_modes
from frgrun.loops.point import potential_at
from frgrun.loops.scalar import Modes, scalar_loop
from frgrun.loops.shell import check_smooth, is_scaling, shell
from frgrun.parameters import NonNegative
from frgrun.regulators import value_and_rate
from frgrun.results.declared import Declarations, Observable
from frgrun.results.metrics import Datasets

_LABELS = {"lpa": "LPA", "lpa_prime": "LPA'", "de2": "DE2"}
_CUTOFF_MATTERS = 1e-2
"""A default cutoff is warned of if it changes a mass squared by more than this part."""


@dataclass(frozen=True, kw_only=True)
class WetterichInfinite(PotentialEquation):
    """In `dim` dimensions, in the continuum or on the infinite `lattice`:

        dU/dkappa = integral of d^dq / (2 pi)^d  dr/dkappa [l(U'') + (N - 1) l(U' / phi)] / 2

    With E^2 = q^2 + r + M, l(M) is 1 / E^2. A temperature T adds a direction of time that is not
    regulated, and makes it coth(E / 2T) / 2E.

    In the `truncation` lpa_prime the gradient term and the regulator have a factor Z, which flows
    as dZ/dkappa = -eta Z / kappa. eta is that of the Goldstone modes, at the running minimum.

    In de2 the gradient terms have the functions z and y, as at a `FixedPoint`, and Z is z at the
    running minimum. Its rates are those of `by_rho`, and `flow` is then only LPA's.
    """

    dim: Annotated[float, Field(ge=1, le=4)] = 3.0
    n_components: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    temperature: NonNegative | None = None
    lattice: bool = False
    truncation: Literal["lpa", "lpa_prime", "de2"] = "lpa"

    is_truncated = is_vetted = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lattice and self.dim != round(self.dim):
            raise ConfigError("equation.dim must be a whole number with equation.lattice=true.")
        if self._has_z and (self.lattice or not self.bare.even or self.lessons.uneven):
            raise ConfigError(
                "equation.truncation=lpa_prime needs the continuum and an even potential. Use lpa, "
                "or write your flow with equation=potential_flow."
            )

        if self.leaves_flat_part and (lack := self._lacks_second_order):
            raise ConfigError(f"equation.truncation=de2 needs {lack}.")

    # The second order.

    @property
    def _lacks_second_order(self) -> str | None:
        if self.lattice or self.temperature is not None:
            return "the continuum, and equation.temperature=null"
        if not (self.bare.even and self.bare.smooth) or self.lessons.uneven:
            return "an even and smooth potential"
        if type(self).flow is not WetterichInfinite.flow:
            return "frgrun's own rates, and this class has others"
        if not is_scaling(self.regulator):
            return "a regulator r = kappa^2 f(q^2 / kappa^2), such as litim or exponential"
        return None

    @property
    def leaves_flat_part(self) -> bool:
        return self.truncation == "de2" or super().leaves_flat_part

    def by_rho(self, n_momenta: int) -> FlowByRho | None:
        if self.truncation != "de2":
            return None
        check_smooth(shell(self.regulator, self.dim, 16), self.dim)
        theory = self.regulator, self.dim, self.n_components
        return RunningExpansion(
            flows_of("de2", self.n_components), *theory, n_momenta, unit_ball(self.dim)
        )

    def lower_order(self) -> Self | None:
        return replace(self, truncation="lpa") if self.truncation == "de2" else None

    def higher_order(self) -> Self | None:
        is_lpa = self.truncation == "lpa" and not self._lacks_second_order
        return replace(self, truncation="de2") if is_lpa else None

    @property
    def _has_z(self) -> bool:
        return self.truncation == "lpa_prime"

    @cached_property
    def _modes(self) -> Modes:
        if self.lattice:
            return infinite_lattice_modes(self.regulator, round(self.dim))
        thermal = self.temperature is not None
        return continuum_modes(self.regulator, self.dim, self.scales[0], thermal)

    @cached_property
    def _eta(self) -> AnomalousDimension:
        return AnomalousDimension(self.regulator, self.dim, self.temperature)

    @cached_property
    def contents(self) -> Contents:
        if self.truncation == "de2":
            return Contents(
                couplings={"Z": 1.0},
                functions=("z",) if self.n_components == 1 else ("z", "y"),
                observables=("correlation_length",),
                in_rates=frozenset({"minimum"}),
                in_observables=frozenset({"d2U", "z"}),
            )
        is_extended = type(self) is not WetterichInfinite  # A user's subclass may hold anything.
        if is_extended or not self._has_z:
            return super().contents
        for_eta = {"phi", "d2U", "dU_drho", "d2U_drho2"}
        return Contents(
            couplings={"Z": 1.0},
            observables=("eta",),
            in_rates=frozenset({"Z", "minimum", *(f"minimum.{name}" for name in for_eta)})
            | self.lessons.reads,
            in_observables=frozenset({"Z", *for_eta}),
            like_chi=frozenset({"eta"}),
            of_scale=frozenset({"eta"}),
        )

    def start(self, phi: np.ndarray) -> dict[str, Any]:
        if self.truncation == "de2":
            return {"Z": 1.0, "z": 1 + 0 * phi, "y": 0 * phi}
        return {"Z": 1.0} if self._has_z else {}

    def flow(self, kappa: float, at: Any) -> dict[str, Any]:
        loop = self._modes, kappa, potential_at(at), self.n_components, self.temperature
        if not self._has_z:
            return {"U": scalar_loop(*loop)}
        eta = self._eta(kappa, at.Z, at.minimum)
        return {"U": scalar_loop(*loop, running=(at.Z, eta)), "Z": -eta * at.Z / kappa}

    def regulator_mass(self, kappa: Any, at: Any) -> Any:
        return self._modes.regulator_mass(kappa) * (at.Z if self._has_z else 1.0)

    def measure(self, kappa: float, at: Any) -> dict[str, Any]:
        if self.truncation == "de2":
            radial = at.z if self.n_components == 1 else at.z + at.rho * at.y
            return {"correlation_length": np.sqrt(radial / at.d2U)}
        return {"eta": self._eta(kappa, at.Z, at)} if self._has_z else {}

    def two_point_modes(self) -> tuple[str, ...]:
        if self.temperature is None:
            raise ConfigError(
                "two_point needs a direction of time. Set equation.temperature, or 0."
            )
        if self.lattice or self._has_z or type(self).flow is not WetterichInfinite.flow:
            raise ConfigError("two_point has the loops of LPA in the continuum, and no others.")
        bare.check_real_frequencies(self)
        return ("radial",) if self.n_components == 1 else ("radial", "goldstone")

    def two_point_decays(self) -> Decays:
        return self_energy.decays(self.n_components)

    def two_point_starts(self, omega: np.ndarray, at: Any) -> dict[str, Any]:
        return self_energy.starts(omega, at.last, self.n_components)

    def two_point_rates(self, kappa: np.ndarray, omega: np.ndarray, at: Any) -> dict[str, Any]:
        theory = self.n_components, self.dim, self.temperature or 0.0
        return self_energy.scalar_rates(kappa, omega, at, *theory)

    def declarations(self) -> Declarations:
        declared = super().declarations()
        if self._has_z:
            declared = declared.with_more(replace(declared["eta"], label="η"))
        if self.truncation == "de2":  # Z and the length say what its functions are at the minimum.
            length = Observable("correlation_length", quantities.BY_SOURCE, "correlation length ξ")
            declared = Declarations(
                *(each for each in declared if each.name not in self.contents.functions),
                replace(declared.results["Z"], tolerance=1e-3, dimension=0),
                replace(length, tolerance=1e-2, dimension=-1),
            )
        if self.lattice:
            return declared
        spacetime = self.dim if self.temperature is None else self.dim + 1
        unit = quantities.unit_of_cutoff(self.scales[0])
        return quantities.in_spacetime(declared, spacetime, unit)

    def masses(self, found: Datasets) -> dict[str, np.ndarray]:
        root = np.sqrt(found.get("Z", 1.0))
        masses = {name: mass / root for name, mass in super().masses(found).items()}
        if "correlation_length" in found:
            masses["mass_radial"] = 1 / found["correlation_length"]
        return masses

    def kinks(self) -> np.ndarray:
        """The density of states of a lattice has its singularities at multiples of 4."""
        return np.sqrt(4.0 * np.arange(1, self.dim + 1)) if self.lattice else np.empty(0)

    @cached_property
    def loop_traits(self) -> LoopTraits:
        long_distance_dim = self.dim + 1 if self.temperature == 0 else self.dim
        return LoopTraits(
            n_momenta=int(np.size(self._modes.terms(1.0)[1])),
            soft_goldstones=self.n_components > 1 and long_distance_dim <= 4,
            above=self._loop_above if self.lattice else LoopTraits.above,
        )

    def _loop_above(self, kappa: float) -> float:
        """On the lattice, where no mode is lighter than the regulator makes it."""
        weakest = value_and_rate(self.regulator, kappa, np.array([0.0, 4 * self.dim]))[0].min()
        if not weakest > 0:
            return np.inf
        heat = self.temperature
        return float(1 / weakest if heat is None else weakest**-0.5 + heat / weakest)

    @property
    def has_cutoff(self) -> bool:
        return not self.lattice

    @property
    def nominal_start(self) -> float:  # type: ignore[override]
        return 100.0 if self.lattice else 1.0

    def free_loop(self, high: float, low: float) -> float:
        high_mass, low_mass = (self.gap(kappa)[0] for kappa in (high, low))
        if self.temperature is None:
            return self.n_components * float(np.log(high_mass / low_mass)) / 2
        return self.n_components * (high_mass**0.5 - low_mass**0.5) / 2

    @property
    def method_label(self) -> str:  # type: ignore[override]
        return _LABELS[self.truncation]

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = bare.describe(self)
        parameters |= {"n_components": self.n_components, "dim": self.dim}
        space = "on the infinite lattice" if self.lattice else "in infinite volume"
        cutoff = {} if self.lattice else {"cutoff": self.scales[0]}
        return f"{name} {space}", parameters | {"temperature": self.temperature} | cutoff

    @property
    def model_remark(self) -> str:
        if self.lattice:
            return ""
        cutoff = self.scales[0]
        return bare.cutoff_remark(cutoff, self._needs_no_cutoff, quantities.unit_of_cutoff(cutoff))

    @property
    def _needs_no_cutoff(self) -> bool:
        return self.temperature is None and self.dim < 2

    def tolerances(self) -> dict[str, float]:
        is_estimated = self.lattice or self.dim < 2 or self.lower_order() or self.higher_order()
        return super().tolerances() | ({"truncation": POOR_TRUNCATION} if is_estimated else {})

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        energies = {} if self.lattice else {"temperature": self.temperature or 0.0}
        too_hot = bare.above_cutoff(energies, kappa_uv, "Raise flow.kappa_uv, or check the units.")
        return super().set_up_doubts(kappa_uv, kappa_ir, given) + too_hot

    def result_doubts(self, found: Datasets, given: set[str]) -> list[str]:
        """Below two dimensions the theory needs no cutoff, so a user may not expect one."""
        if self.lattice or not self._needs_no_cutoff:
            return []
        cutoff, m = self.scales[0], found["magnetization"]
        step = 1e-3 * (np.abs(m) + cutoff ** (self.dim / 2 - 1))
        quartic = (self.bare(m + step, 3) - self.bare(m - step, 3)) / (2 * step)
        loop_above = unit_ball(self.dim) * 2 / (2 - self.dim) * cutoff ** (self.dim - 2)
        missed = np.abs(quartic) * (self.n_components + 2) / 6 * loop_above
        effect = float(np.max(missed / np.maximum(found["mass_radial"] ** 2, missed + 1e-300)))
        if effect < _CUTOFF_MATTERS or "flow.kappa_uv" in given:
            return []
        enough = cutoff * (10 * effect / _CUTOFF_MATTERS) ** (1 / (2 - self.dim))
        return [
            f"The default cutoff, {cutoff:g}, changes the masses by about {effect / 2:.0%}. For "
            "the theory without one, as for a quantum oscillator, set flow.kappa_uv="
            f"{min(enough, 1e30):.0e} or more. To keep this cutoff, give it as flow.kappa_uv."
        ]

    def breakdown(self) -> str | None:
        if self.n_components >= 1:
            return None
        return (
            "Below one component the Goldstone modes count negatively, and in a broken phase they "
            "drive U'' to infinity. Raise equation.n_components, or leave that phase."
        )
