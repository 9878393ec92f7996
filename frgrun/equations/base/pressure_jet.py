"""The pressure above the vacuum's, and its derivatives by T and mu, from flows at nearby values."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from frgrun.equations.base.derived import Changes, Nearby
from frgrun.equations.base.matter import Matter
from frgrun.errors import FlowError
from frgrun.numerics.differences import Functions, differentiate, first_points
from frgrun.results.metrics import Datasets

USELESS = 0.1
"""A number means little if its error is above this part of itself."""
_STEP_FOR_FOURTH, _STEP_FOR_SECOND = 0.016, 0.003
"""The first steps for derivatives up to these orders, as parts of the temperature."""
_IF_EMPTY = 18.0
"""The factor on them in a vacuum, where only round-off is to be seen."""
_WIDTH_WHEN_COLD = 0.1
"""At T = 0, this part of mu takes the temperature's place there."""
_ACCURACY = np.array([[1e-5], [3e-5], [1e-3], [1e-3]])
"""By order: the relative errors at which no better step is sought."""
_NO_MATTER, _NO_CUMULANT = 1e-4, 1e-5
"""An error is negligible below the first part of the usual pressure. In a cumulant it is so below
the second number; or without a usual pressure, below that part of p / T^4."""
_ENOUGH = 2e-5
"""The relative error of the pressure above which the integrator is tightened."""
_PRESSURE_ERROR = 1e-5
"""A bound on that of one flow, as a part of the pressure with the vacuum's."""
_COLD = 3.0
"""Above this mu / T, following a Fermi surface causes more error than the grid does."""
_DROWNED = 1e8
"""Round-off shows in the derivatives if the whole pressure is this multiple of its thermal part."""

Jet = dict[str, np.ndarray]
"""The pressure "p" and its derivatives, such as "T" and "Tmu". Each is (value or error, part,
source), where the parts are the pressure and then what is `left_out` of it."""


@dataclass(frozen=True)
class State:
    """Some matter at a temperature and a chemical potential."""

    matter: Matter
    temperature: float
    mu: float
    zeros: tuple[float, ...] = (0.0,)
    """The temperatures that may stand for 0 in the vacuum, the best first. A user's formula is
    often undefined at 0 itself."""
    own_pressure: float = 0.0
    """The size of the thermal pressure, once that is known."""
    is_neutral: bool = False
    """Whether it has no density, once that is known."""
    vacuum: Changes = field(default_factory=dict)
    """The mean fields there, once they are known."""
    is_drowned: bool = False
    """Whether round-off in the vacuum's pressure limits the results."""

    @property
    def keys(self) -> list[str]:
        return [self.matter.temperature, *filter(None, [self.matter.mu])]

    def changes(self, temperature: float, mu: float) -> Changes:
        return dict(zip(self.keys, (temperature, mu)))

    @property
    def is_cold(self) -> bool:
        return abs(self.mu) > _COLD * self.temperature

    @property
    def energy(self) -> float:
        return max(self.temperature, abs(self.mu), 1e-50)

    @property
    def small_pressure(self) -> float:
        """An error of the pressure that is negligible."""
        if usual := self.matter.usual_pressure:
            return _NO_MATTER * usual(self.temperature, self.mu)
        return _NO_MATTER / 10 * self.own_pressure

    @property
    def small_cumulant(self) -> float:
        if self.matter.usual_pressure:
            return _NO_CUMULANT * (3 / self.matter.per_charge) ** 4
        return _NO_CUMULANT * self.own_pressure / (self.temperature or self.energy) ** 4

    def small_derivatives(self) -> np.ndarray:
        """By order: an error of the pressure's derivatives that is negligible in all results."""
        orders, temperature = np.arange(1, 5), self.temperature
        small = self.small_pressure / self.energy**orders
        if temperature:
            per_cumulant = self.matter.per_charge**orders * temperature ** (4.0 - orders)
            small[2:] = self.small_cumulant / 3 * per_cumulant[2:]
        return small


def pressure_jet(nearby: Nearby, state: State, whole: np.ndarray) -> tuple[Jet, np.ndarray, State]:
    """Then, by source, whether a jump was met; and the `state`, with what has become known of it.
    `whole` is the size of the flow's own pressure."""
    temperature, mu, matter = state.temperature, state.mu, state.matter
    by_grid, of_vacuum, vacuum = _above_vacuum(nearby, state)
    state = replace(state, vacuum=nearby.mean_fields_at(vacuum))
    error = np.abs(by_grid[0] - by_grid[-1]) + 10 * np.spacing(whole) * bool(temperature or mu)
    jet, jumps = {"p": np.array([by_grid[0], error + of_vacuum])}, [np.zeros(len(whole), bool)]
    thermal = np.abs(by_grid[0, 0])
    is_drowned = not matter.usual_pressure and bool(np.any(whole > _DROWNED * thermal))
    state = replace(state, own_pressure=float(thermal.min()), is_drowned=is_drowned)
    width, side = temperature or _WIDTH_WHEN_COLD * abs(mu), np.sign(mu) or 1.0
    # Then half the flows will do.
    is_even = matter.is_even and not (mu or nearby.has_followers(matter.mu or ""))
    least = state.small_derivatives()
    if temperature and _stands_out(jet["p"]) and matter.usual_pressure:
        least[:2] /= 1000  # The speed of sound is a ratio, which matters in a dilute gas too.

    def moved(by_t: float, by_mu: float, t: float) -> Changes:
        other = mu + t * by_mu
        return state.changes(temperature + t * by_t, abs(other) if is_even else other)

    def exists(by_t: float, by_mu: float, t: float) -> bool:
        return temperature + t * by_t >= 0 and nearby.exists(moved(by_t, by_mu, t))

    def stencil(order: int) -> tuple[float, int]:
        """Its first step, and its number of points."""
        step = width * (nearby.short_steps * _STEP_FOR_SECOND if order == 2 else _STEP_FOR_FOURTH)
        return step * (1 if _stands_out(jet["p"]) else _IF_EMPTY), 2 * order + 2

    def first_flows(by_t: float, by_mu: float, order: int) -> list[Changes]:
        points = first_points(partial(exists, by_t, by_mu), *stencil(order))
        return [moved(by_t, by_mu, t) for t in points]

    def along(by_t: float, by_mu: float, order: int) -> np.ndarray:
        """(order, value or error, part, source): the derivatives in this direction."""
        step, n_points = stencil(order)

        def sample(points: list[float]) -> np.ndarray | None:
            found = nearby.sample([moved(by_t, by_mu, t) for t in points], partial(_parts, matter))
            return None if found is None else found.reshape(*found.shape[:2], -1)

        # Only the pressure itself decides on the step.
        negligible = np.full((order, *by_grid[0].shape), np.inf)
        negligible[:, 0] = least[:order, None]
        errors = np.tile(_PRESSURE_ERROR * whole, len(by_grid[0]))
        functions = Functions(
            sample, partial(exists, by_t, by_mu), errors, nearby.noisy_part, width
        )
        found = differentiate(
            functions, order, n_points, step, _ACCURACY[:order], negligible.reshape(order, -1)
        )
        if found is None:
            raise FlowError(
                f"The flows at nearby {' and '.join(state.keys)} failed. {nearby.failure}"
            )
        jumps.append(found.met_a_jump[: len(whole)])
        return np.stack(found[:2], axis=1).reshape(order, 2, *by_grid[0].shape)

    # Along the diagonal a Fermi surface moves the same way under both changes.
    by_mu, by_t, diagonal = (0.0, 1.0, 4 if temperature else 2), (1.0, 0.0, 2), (1.0, side, 2)
    if matter.mu and temperature and _stands_out(jet["p"]) and not state.is_cold:
        directions = [by_mu, by_t, diagonal] if mu else [by_mu, by_t]
        nearby.prepare([point for each in directions for point in first_flows(*each)])
    zero = np.zeros_like(jet["p"])
    jet |= dict.fromkeys(["mu", "mumu", "mu3", "mu4", "T", "TT", "Tmu"], zero)
    if matter.mu and width:
        jet |= zip(["mu", "mumu", "mu3", "mu4"], along(*by_mu))
    if is_even:
        jet["mu"] = jet["mu3"] = zero
    if temperature:
        jet |= zip(["T", "TT"], along(*by_t))
    state = replace(state, is_neutral=not (mu or _stands_out(jet["mu"])))
    if temperature and not state.is_neutral:
        if _stands_out(jet["mu"]) or _stands_out(jet["T"]):
            signs = np.array([-1, 1])[:, None, None]
            mixed = (along(*diagonal)[1] + signs * (jet["TT"] + jet["mumu"])) / 2
            jet["Tmu"] = mixed * np.array([side, 1])[:, None, None]
        else:
            jet["Tmu"] = np.nan * zero  # Without matter there is no sound.
    return jet, np.any(jumps, axis=0), state


def _parts(matter: Matter, equation: Any, found: Datasets) -> np.ndarray:
    """(part, source)."""
    left_out = equation.left_out_pressures(found) if matter.left_out else []
    return np.array([equation.whole_pressure(found), *left_out])


def _stands_out(derivative: np.ndarray) -> bool:
    """Whether an entry of a `Jet` is well above its error, at any source."""
    return bool(np.any(USELESS * np.abs(derivative[0, 0]) > derivative[1, 0]))


def _above_vacuum(nearby: Nearby, state: State) -> tuple[np.ndarray, np.ndarray, Changes]:
    """(grid, part, source): the pressure less that at T = mu = 0. Then the error from a temperature
    that only stands for 0, in which a quantum gas is at most quadratic; and the vacuum's keys."""
    for zero in state.zeros:
        if (found := _above(nearby, state, vacuum := state.changes(zero, 0.0))) is not None:
            return found, np.abs(found[0]) * (zero / state.energy) ** 2, vacuum
    raise FlowError(
        f"The thermal pressure needs the vacuum, at {' = '.join(state.keys)} = 0, and that "
        f"could not be solved. {nearby.failure}"
    )


def _above(nearby: Nearby, state: State, vacuum: Changes) -> np.ndarray | None:
    """The integrator's tolerance suits the whole pressure, of which this may be a tiny part. So it
    is tightened, for the derivatives too, if that helps."""
    points = [state.changes(state.temperature, state.mu), vacuum]

    def solved() -> tuple[np.ndarray | None, float]:
        both = nearby.sample(points, partial(_parts, state.matter))
        if both is None or not np.isfinite(both[:, :, 0]).all():
            return None, np.inf
        found = both[:, 0] - both[:, 1]
        allowed = np.maximum(_ENOUGH * np.abs(found[0, 0]), state.small_pressure / 10 + 1e-300)
        return found, float(np.max(np.abs(found[0, 0] - found[-1, 0]) / allowed))

    if not nearby.approach(vacuum):
        return None
    found, excess = solved()
    if found is not None and excess > 1 and nearby.precision == 1:
        nearby.precision = 0.1 / min(excess, 1e3)
        better, rest = solved()
        if rest < excess / 3:
            return better
        nearby.precision = 1.0
    return found
