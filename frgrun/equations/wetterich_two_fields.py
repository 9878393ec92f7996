"""The O(N) x O(M) model in the local potential approximation: a potential of two fields."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from frgrun.equations.base import bare, quantities
from frgrun.equations.base.lessons import Lessons
from frgrun.equations.base.model import TYPED_STEP
from frgrun.equations.base.pair import PairEquation
from frgrun.errors import ConfigError
from frgrun.inputs.two_fields import DERIVATIVES, FIELDS, PROBES, PairRate, is_even
from frgrun.loops.continuum import continuum_modes, unit_ball
from frgrun.loops.scalar import Modes
from frgrun.loops.two_fields import PairPoint, is_trace, pair_loop, zero_mode
from frgrun.parameters import NonNegative, RealOrFormula
from frgrun.results.declared import Declarations, Observable

_FAR_ABOVE = 1e10


@dataclass(frozen=True, kw_only=True)
class WetterichTwoFields(PairEquation):
    """In `dim` dimensions, with H the 2 x 2 Hessian of U, the bosons' loop is

        integral of d^dq / (2 pi)^d  dr/dkappa [ tr l(H) + (N - 1) l(U_1 / phi1)
                                                         + (M - 1) l(U_2 / phi2) ] / 2

    With E^2 = q^2 + r + M, l(M) is 1 / E^2. A temperature T adds a direction of time that is not
    regulated, and makes it coth(E / 2T) / 2E. dU/dkappa is the formula `rate`, in which `loop`
    stands for this.
    """

    dim: Annotated[float, Field(ge=0, le=4)] = 3.0
    temperature: NonNegative | None = None
    rate: RealOrFormula = "loop"

    method_label = "LPA"

    # The flow.

    @cached_property
    def _rate(self) -> PairRate:
        return PairRate(str(self.rate), self.parameters)

    @cached_property
    def _modes(self) -> Modes:
        if not self.dim:
            return zero_mode(self.regulator)
        thermal = self.temperature is not None
        return continuum_modes(self.regulator, self.dim, self.scales[0], thermal)

    def flow(self, kappa: float, at: PairPoint) -> Any:
        if not self.uses_regulator:
            return self._typed(kappa, at, 0.0)
        loop = pair_loop(
            self._modes, kappa, at, self.n_components, self.temperature, self._is_trace
        )
        return loop if self.is_vetted else self._typed(kappa, at, loop)

    def _typed(self, kappa: float, at: PairPoint, loop: Any) -> Any:
        values = {"kappa": np.float64(kappa), "loop": loop} | dict(zip(FIELDS, at.phi))
        if self._reads_derivatives:
            values |= dict(zip(DERIVATIVES, at.derivatives()))
        return self._rate(values) + 0 * at.radial[0]

    def gap(self, kappa: float) -> tuple[float, float]:
        mass, growth = self._pole(kappa)
        return mass + self.lessons.concavity, growth

    def _pole(self, kappa: float) -> tuple[float, float]:
        if self.uses_regulator:
            return self._modes.gap(kappa)
        if factor := self._typed_pole:
            return factor * kappa**2, 2 * factor * kappa
        return kappa**2 + self.scales[0] ** 2, 2 * kappa  # U is free to be concave, within reason.

    def loop_size(self, kappa: float) -> float:
        size = unit_ball(self.dim) * 2 / (self.dim + 2) * kappa**self.dim if self.dim else 1.0
        return size if self.temperature is None else size * (self.temperature + kappa / 2)

    def free_loop(self, high: float, low: float) -> float:
        if not self.uses_regulator:
            return 0.0
        gaps, count = np.array([self.gap(high)[0], self.gap(low)[0]]), sum(self.n_components)
        energies = np.log(gaps) if self.temperature is None else np.sqrt(gaps)
        return count * float(energies[0] - energies[1]) / 2

    def rate_without_loop(self, kappa: float, phi: Any) -> Any:
        with np.errstate(all="ignore"):
            if self._reads_derivatives:
                return self._typed(kappa, PairPoint.of_mass(phi, self.gap(kappa)[0], 0.0), 0.0)
            return self._rate({"kappa": np.float64(kappa), "loop": 0.0} | dict(zip(FIELDS, phi)))

    def declarations(self) -> Declarations:
        declared = super().declarations().with_tolerances(magnetization=1e-4, susceptibility=2e-3)
        if not (self.has_cutoff and self.uses_regulator):
            return declared
        spacetime = self.dim if self.temperature is None else self.dim + 1
        unit = quantities.unit_of_cutoff(self.scales[0])
        return quantities.in_spacetime(declared, spacetime, unit)

    @property
    def declared_masses(self) -> list[Observable]:
        labels = {"mass_light": "light mass", "mass_heavy": "heavy mass"}
        for k, count in enumerate(self.n_components, 1):
            if count > 1:
                labels[f"mass_goldstone{k}"] = f"Goldstone mass of field {k}"
        return [quantities.mass(name, label) for name, label in labels.items()]

    def masses(self, phi: np.ndarray, source: np.ndarray, hessian: np.ndarray) -> dict[str, Any]:
        """The roots of H's eigenvalues, and of U_i / phi_i for a field with Goldstone modes."""
        squares = dict(zip(("mass_light", "mass_heavy"), np.linalg.eigvalsh(hessian).T))
        for k in np.flatnonzero(np.array(self.n_components) > 1):
            across = source[:, k] / np.where(phi[:, k], phi[:, k], 1)
            squares[f"mass_goldstone{k + 1}"] = np.where(phi[:, k], across, hessian[:, k, k])
        return {name: np.sqrt(np.maximum(each, 0.0)) for name, each in squares.items()}

    # What follows from the formulas.

    @property
    def is_vetted(self) -> bool:  # type: ignore[override]
        return self._rate.text == "loop"

    @property
    def depends_on_field(self) -> bool:
        return bool(self._rate.reads & set(FIELDS))

    @cached_property
    def _is_trace(self) -> bool:
        """Whether the loop is the trace of the very propagators that the scheme has."""
        return is_trace(self._modes, self.temperature) and not self.lessons.concavity

    @property
    def _reads_derivatives(self) -> bool:
        return bool(self._rate.reads & set(DERIVATIVES))

    @cached_property
    def _typed_pole(self) -> float:
        return self._rate.pole(self.scales[0]) if self._reads_derivatives else 0.0

    @property
    def uses_regulator(self) -> bool:  # type: ignore[override]
        return "loop" in self._rate.reads

    @property
    def reads_mixed_derivative(self) -> bool:
        in_loop = self.uses_regulator and not self._is_trace
        return in_loop or self._reads_derivatives

    @cached_property
    def symmetric(self) -> tuple[bool, ...]:  # type: ignore[override]
        """The rate is tried on a U that is even in each field, and couples the two."""
        phi, kappa = np.meshgrid(PROBES[::-1], PROBES[::-1], indexing="ij"), 0.7 * self.scales[0]
        at = PairPoint.of_mass(phi, self.gap(kappa)[0], 0.3 * kappa**2)
        mixed = 0.2 * at.radial[0] * np.sign(phi[0] * phi[1])
        with np.errstate(all="ignore"):
            rate = self._typed(kappa, at._replace(radial=(at.radial[0], mixed, at.radial[2])), 1.0)
        return tuple(
            even and k not in self.lessons.uneven and is_even(rate, k)
            for k, even in enumerate(self.bare.even)
        )

    @property
    def even(self) -> bool:
        return all(self.symmetric)

    @property
    def power(self) -> float:
        return self.regulator.power if self.is_vetted and self.temperature != 0 else 1.0

    @property
    def has_zero_mode(self) -> bool:
        return not self.dim

    @property
    def is_truncated(self) -> bool:
        return bool(self.dim) or self.temperature is not None or not self.is_vetted

    @property
    def has_cutoff(self) -> bool:
        return bool(self.dim)

    @property
    def nominal_start(self) -> float:  # type: ignore[override]
        return 1.0 if self.dim else 100.0

    def kinks(self) -> np.ndarray:
        return np.empty(0)

    def landmarks(self) -> np.ndarray:
        return self._landmarks

    @cached_property
    def _landmarks(self) -> np.ndarray:
        """In zero dimensions the flow may start far above its nominal scale."""
        return self._rate.landmarks(self.scales[0] * (1 if self.dim else _FAR_ABOVE))

    def sharp_places(self, field: int) -> np.ndarray:
        return np.append(self.bare.sharp_places(field), self._rate.sharp_places(field))

    def longest_step(self, kappa: float) -> float:
        return np.inf if self.is_vetted else TYPED_STEP

    def taught(self, lessons: Lessons) -> Self:
        return super().taught(lessons).with_flow_ends(*self.scales)

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        if kappa_ir > kappa_uv:
            raise ConfigError("flow.kappa_ir must lie below flow.kappa_uv: the flow runs down.")
        posed = replace(self, scales=(kappa_uv, kappa_ir))
        for k, count in enumerate(self.n_components):
            if count != 1 and not posed.symmetric[k]:
                key = "rate" if posed.bare.even[k] else "potential"
                raise ConfigError(
                    f"equation.{key} must be even in phi{k + 1}, the length of a vector, since "
                    f"that field has {count:g} components in equation.n_components. Write "
                    f"odd powers with abs(phi{k + 1})."
                )
        posed.bare.check_stable()
        posed.gap(kappa_uv)  # A rate whose pole cannot be followed is refused here.
        return posed

    # What a run tells its user.

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        used = self.bare.names | self._rate.names
        shown: dict[str, Any] = {"V": self.bare.text}
        shown |= {} if self.is_vetted else {"rate": self._rate.text}
        shown |= {k: v if np.isfinite(v) else str(v) for k, v in self.parameters.items()
                  if k in used and not isinstance(v, str)}  # fmt: skip
        shown |= {"dim": self.dim, "temperature": self.temperature}
        name = "O({:g}) x O({:g}) model".format(*self.n_components)
        return name, shown | ({"cutoff": self.scales[0]} if self.dim else {})

    @property
    def model_remark(self) -> str:
        has_limit = self.dim < 2 and self.temperature is None and self.is_vetted
        unit = quantities.unit_of_cutoff(self.scales[0]) if self.uses_regulator else ""
        return bare.cutoff_remark(self.scales[0], has_limit, unit) if self.dim else ""

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        unused = set(self.parameters) - self.bare.names - self._rate.names
        keys = [f"equation.parameters.{name}" for name in sorted(unused)]
        doubts = [f"{key} has no effect: no formula uses it." for key in keys if key in given]
        if not self.uses_regulator:
            idle = sorted(key for key in given if key.startswith("regulator"))
            idle += [key for key in ("equation.temperature",) if key in given]
            doubts += [f"{key} has no effect: equation.rate does not use loop." for key in idle]
        energies = {"temperature": self.temperature or 0.0} if self.dim else {}
        hint = "Raise flow.kappa_uv, or check the units."
        doubts += bare.regulator_in_units(self, kappa_uv)
        return doubts + bare.above_cutoff(energies, kappa_uv, hint)
