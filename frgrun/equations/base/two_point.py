"""The frequencies at which two-point functions are wanted, and the results that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from frgrun.equations.base.quantities import BY_SOURCE
from frgrun.errors import ConfigError
from frgrun.inputs.ranges import expand
from frgrun.parameters import NonNegative, Positive
from frgrun.results.declared import SOURCE, Axis, Curve, Declarations, Observable, Quantity
from frgrun.results.metrics import Datasets

Decays = Mapping[str, Sequence[tuple[str, str]]]
"""By mode, the pairs into which it can decay, as the names of their masses."""
FREQUENCY = Axis("frequency", label="frequency ω", dimension=1)
_MOST, _USUAL_COUNT = 100_000, 200
_EPSILON = 1e-3
"""By default, as a part of the highest of a list of frequencies. For evenly spaced ones it is half
their spacing, so that no peak falls between two."""
_NEAR_POLE = 0.05
"""At a pole Gamma2 vanishes. Its error is relative to at least this part of omega^2."""


@dataclass(frozen=True, kw_only=True)
class TwoPoint:
    """The keys `two_point.*`."""

    frequencies: (
        Annotated[list[NonNegative], Field(min_length=1, max_length=_MOST), BeforeValidator(expand)]
        | None
    ) = None
    max_frequency: Positive | None = None
    n: Annotated[int, Field(ge=2, le=_MOST)] | None = None
    epsilon: Positive | None = None

    def __post_init__(self) -> None:
        if self.frequencies and (self.max_frequency or self.n):
            raise ConfigError("Give two_point.frequencies, or two_point.max_frequency with its n.")
        if not self.is_wanted and (self.n or self.epsilon):
            raise ConfigError("two_point needs its frequencies, or its max_frequency.")
        if self.is_wanted and not self.distance:
            raise ConfigError("For the frequency 0 alone, give two_point.epsilon.")

    @property
    def is_wanted(self) -> bool:
        return bool(self.frequencies or self.max_frequency)

    @property
    def omega(self) -> np.ndarray:
        if self.frequencies:
            return np.array(self.frequencies, float)
        return np.linspace(0, self.max_frequency or 0.0, self.n or _USUAL_COUNT)

    @property
    def distance(self) -> float:
        """Of the frequencies from the real axis."""
        usual = _EPSILON * self.omega.max() if self.frequencies else self.omega[1] / 2
        return self.epsilon or float(usual)


def gamma2_in(found: Datasets, mode: str) -> np.ndarray:
    return found[f"gamma2_{mode}"] + 1j * found[f"gamma2_{mode}_imaginary"]


def _size(mode: str, found: Datasets) -> np.ndarray:
    return np.asarray(np.abs(gamma2_in(found, mode)) + _NEAR_POLE * found[FREQUENCY.name] ** 2)


def _small_mass(found: Datasets) -> np.ndarray:
    return 0.01 * found["mass_radial"]


def thresholds(decays: Decays) -> dict[str, tuple[str, str]]:
    """The same by the names of their datasets."""
    return {
        f"threshold_{mode}_{'_'.join(each.removeprefix('mass_') for each in pair)}": pair
        for mode, pairs in decays.items()
        for pair in pairs
    }


def declared(modes: Sequence[str], decays: Decays, own: Declarations) -> list[Quantity]:
    found: list[Quantity] = [FREQUENCY]
    for name, pair in thresholds(decays).items():
        label = " + ".join(own[each].label.removesuffix(" mass") for each in pair)
        found.append(Curve(name, BY_SOURCE, label, dimension=1))
    for mode in modes:
        curve = partial(Observable, axes=(SOURCE, FREQUENCY.name))
        part = partial(curve, dimension=2, tolerance=1e-3, floor=partial(_size, mode))
        energy = partial(Observable, axes=BY_SOURCE, dimension=1, floor=_small_mass)
        marks = f"pole_mass_{mode}", *thresholds({mode: decays.get(mode, ())})
        found += [
            curve(f"spectral_{mode}", label=f"ρ, {mode}", dimension=-2, marks=marks),
            part(f"gamma2_{mode}", label=f"Re Γ⁽²⁾, {mode}"),
            part(f"gamma2_{mode}_imaginary", label=f"Im Γ⁽²⁾, {mode}"),
            energy(f"pole_mass_{mode}", label=f"pole mass, {mode}", tolerance=1e-4),
            energy(f"peak_{mode}", label=f"peak, {mode}"),
            energy(f"width_{mode}", label=f"width of the peak, {mode}"),
        ]
    return found
