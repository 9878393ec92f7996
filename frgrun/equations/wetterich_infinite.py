"""The O(N) model in infinite volume, in the local potential approximation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from frgrun.equations import spectra
from frgrun.equations.infinite_volume import InfiniteVolume
from frgrun.equations.loops import scalar_loop
from frgrun.equations.slope import Local
from frgrun.equations.truncated import POOR
from frgrun.errors import ConfigError
from frgrun.parameters import NonNegative, Real
from frgrun.regulators import value_and_rate

_SOURCES = np.logspace(-4, -1, 7)
_CUTOFF_MATTERS = 1e-2
"""A default cutoff is warned of if it changes a mass squared by more than this part."""


@dataclass(frozen=True, kw_only=True)
class WetterichInfinite(InfiniteVolume):
    """dU/dkappa = integral over q of dr/dkappa [l(U'') + (N - 1) l(U' / phi)] / 2.

    With E^2 = q^2 + r + M, l(M) is 1 / E^2. A temperature adds a direction of time that is not
    regulated, and makes it coth(E / 2T) / 2E.
    """

    m2: Real = -0.3
    lam: Real = 3.0
    dim: Annotated[float, Field(ge=1, le=4)] = 3.0
    n_components: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    temperature: NonNegative | None = None
    lattice: bool = False

    units_hint: ClassVar[str] = "Raise flow.kappa_uv, or check the units."

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lattice and self.dim != round(self.dim):
            raise ConfigError("equation.dim must be a whole number with equation.lattice=true.")
        if self.n_components != 1 and not self.even:
            raise ConfigError(
                "equation.potential must be even in phi, the length of the O(N) vector, "
                "when equation.n_components is not 1."
            )

    def local_rate(self, kappa: float, local: Local) -> tuple[Any, np.ndarray]:
        return scalar_loop(self._spectrum(kappa), local, self.n_components, self.temperature)

    def shift(self, kappa: float) -> tuple[float, float]:
        return self._spectrum(kappa)[:2]

    @property
    def n_terms(self) -> int:
        return int(np.size(self._spectrum(1.0).weights))

    def slope_restarts(self) -> np.ndarray:
        """The density of states of a lattice has its singularities at multiples of 4."""
        return np.sqrt(4.0 * np.arange(1, self.dim + 1)) if self.lattice else np.empty(0)

    @property
    def source(self) -> np.ndarray:
        return _SOURCES if self.sources is None else super().source

    @property
    def soft_goldstones(self) -> bool:
        return self.n_components > 1 and self.dim + (self.temperature == 0) <= 4

    def masses(self, found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        m, inverse = found["magnetization"], 1 / found["susceptibility"]
        across = np.divide(self.source, m, out=inverse.copy(), where=m != 0)
        goldstone = {"mass_goldstone": np.sqrt(np.abs(across))} if self.n_components != 1 else {}
        return super().masses(found) | goldstone

    @property
    def is_truncated(self) -> bool:
        return True

    @property
    def same_for_all_regulators(self) -> bool:
        return self.lattice

    def tolerances(self) -> dict[str, float]:
        return super().tolerances() | ({"truncation": POOR} if self.lattice else {})

    def alternative(self, exact_known: bool) -> str:
        return (
            "frgrun has nothing beyond it in infinite volume, so take the results as qualitative."
        )

    def limitation(self) -> str | None:
        if self.n_components >= 1:
            return None
        return (
            "Below one component the Goldstone modes count negatively, and in a broken phase they "
            "drive U'' to infinity. Raise equation.n_components, or leave that phase."
        )

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = super().describe_model()
        parameters |= {"n_components": self.n_components, "dim": self.dim}
        space = "on the infinite lattice" if self.lattice else "in infinite volume"
        cutoff = {} if self.lattice else {"cutoff": self.scales[0]}
        return f"{name} {space}", parameters | {"temperature": self.temperature} | cutoff

    @property
    def model_remark(self) -> str:
        return (not self.lattice) * (
            f"The cutoff, flow.kappa_uv = {self.scales[0]:g}, is part of this model, and the "
            "results depend on it: see 'The cutoff' in docs/infinite-volume.md."
        )

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        return super().set_up_doubts(kappa_uv, kappa_ir, given) + [
            f"equation.{key} = {value:g} is above the cutoff, flow.kappa_uv = {self.scales[0]:g}, "
            f"so most of the modes that it would excite are missing. {self.units_hint}"
            for key, value in self.energies.items()
            if abs(value) > self.scales[0] and not self.lattice
        ]

    @property
    def energies(self) -> dict[str, float]:
        """The keys that must lie below the cutoff."""
        return {"temperature": self.temperature or 0.0}

    def result_doubts(self, found: dict[str, np.ndarray], given: set[str]) -> list[str]:
        """Below two dimensions the theory needs no cutoff, so a user may not expect one."""
        if self.lattice or self.temperature is not None or self.dim >= 2:
            return []
        cutoff, m, step = self.scales[0], found["magnetization"], 1e-3 * self.window()[1]
        quartic = (self.bare(m + step, 3) - self.bare(m - step, 3)) / (2 * step)
        loop = spectra.ball(self.dim) * 2 / (2 - self.dim) * cutoff ** (self.dim - 2)
        shift = (
            np.abs(quartic) * (self.n_components + 2) / 6 * loop
        )  # Of U'', by one loop above it.
        effect = float(np.max(shift / np.maximum(found["mass_radial"] ** 2, shift + 1e-300)))
        if effect < _CUTOFF_MATTERS or "flow.kappa_uv" in given:
            return []
        enough = cutoff * (10 * effect / _CUTOFF_MATTERS) ** (1 / (2 - self.dim))
        return [
            f"The default cutoff, {cutoff:g}, changes the masses by about {effect / 2:.0%}. For "
            "the theory without one, as for a quantum oscillator, set flow.kappa_uv="
            f"{min(enough, 1e30):.0e} or more. To keep this cutoff, give it as flow.kappa_uv."
        ]

    @property
    def nominal_start(self) -> float:  # type: ignore[override]
        return 100.0 if self.lattice else 1.0

    def check_pole(self) -> None:
        """On the lattice the start is yet to be raised."""
        if not self.lattice:
            super().check_pole()

    def start_error(self, kappa: float) -> float:
        """On a lattice, the loop above `kappa` shifts the source by about N V''' l / 2."""
        if not self.lattice:
            return 0.0
        phi, step = np.linspace(*self.window(), 1001, retstep=True)
        third = np.abs(np.diff(self.bare(phi, 1), 2)).max() / step**2  # Differences see kinks too.
        shift = max(self.n_components, 1) * third / 2
        weakest = float(
            value_and_rate(self.regulator, kappa, np.array([0.0, 4 * self.dim]))[0].min()
        )
        loop = (
            1 / weakest if self.temperature is None else weakest**-0.5 + self.temperature / weakest
        )
        sources = np.abs(self.source[self.source != 0])
        return shift * loop / sources.min(initial=1.0) if weakest > 0 else np.inf

    def free_loop(self, high: float, low: float) -> float:
        high_mass, low_mass = (self.shift(kappa)[0] for kappa in (high, low))
        if self.temperature is None:
            return self.n_components * float(np.log(high_mass / low_mass)) / 2
        return self.n_components * (high_mass**0.5 - low_mass**0.5) / 2

    @cached_property
    def _spectrum(self) -> spectra.Spectrum:
        if self.lattice:
            return spectra.infinite_lattice(self.regulator, round(self.dim))
        power = 2 if self.temperature is None else 1
        return spectra.continuum(self.regulator, self.dim, self.scales[0], power)
