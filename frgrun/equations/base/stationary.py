"""The fixed point of a user's flow: the state at which all its rates vanish."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy

from frgrun.equations.base import quantities
from frgrun.equations.base.at_rest import AtRest, Reading, Spectrum, State
from frgrun.equations.base.contents import Contents
from frgrun.equations.base.faults import fault_at, sensitivities
from frgrun.equations.base.lessons import Lessons
from frgrun.equations.base.measuring import measured
from frgrun.equations.base.moments import FixedPointMoment, Moment
from frgrun.equations.base.potential import PotentialEquation
from frgrun.errors import ConfigError, suggestion
from frgrun.loops.local import Local
from frgrun.loops.point import Point, from_rho
from frgrun.numerics.complex_step import Linearisation, linearise
from frgrun.results.declared import KAPPA, Curve, Declarations, Observable
from frgrun.results.metrics import Datasets

_SAMPLES = 200
"""Points on which the growth of the unwanted solutions is integrated."""
_LEAST_DIFFUSION = 3e-3
"""As a part of phi^2 where the drift turns outwards."""
_ZERO = 1e-10
"""A result below this is round-off. All is in units of kappa here."""
MARGINAL = 1e-6
"""An eigenvalue below this size, or below its error, is neither relevant nor irrelevant."""


@dataclass(frozen=True, kw_only=True)
class FixedPointOfFlow(AtRest):
    """The `flow` must be in t = ln kappa and in units of kappa. Its starts are the guess.

    The functions are U and the further ones, of which an odd one is divided by phi. The numbers are
    the couplings.
    """

    flow: PotentialEquation

    kind: ClassVar[str] = "own_fixed_point"
    method_label: ClassVar[str] = "fixed point"
    even, order_of_potential, per_growth = True, 0, 9.0
    n_orders = 5  # type: ignore[assignment]

    def with_flow_ends(self, kappa_uv: float, kappa_ir: float) -> Self:
        flow, needs = self.flow, "solver=newton finds a fixed point, so"
        if flow.time != "log" or not flow.is_autonomous:
            raise ConfigError(
                f"{needs} the rates must be by t = ln kappa (time: log), and may not depend on "
                "kappa, k or t. Write the flow in units of kappa, or use solver=lsoda."
            )
        if not flow.even:
            raise ConfigError(
                f"{needs} the model must be symmetric under phi -> -phi: an even potential, "
                "functions that are even or odd, and rates that keep them so."
            )
        if "U" not in flow.contents.in_rates:
            raise ConfigError(
                f"{needs} the rate of U needs the terms that come from measuring U and phi in "
                "units of kappa, such as -d*U + (d - 2)*phi*dU/2. It has no U."
            )
        if taken := {"nu", "relevant_directions"} & set(flow.contents.results):
            raise ConfigError(f"The name {min(taken)} is taken by a fixed point's own result.")
        return self

    @property
    def contents(self) -> Contents:
        return self.flow.contents

    @property
    def premises(self) -> Lessons:
        return self.flow.premises

    def taught(self, lessons: Lessons) -> Self:
        taught = replace(super().taught(lessons), flow=self.flow.taught(lessons))
        return taught.with_flow_ends(*self.flow.scales)

    @property
    def uses_regulator(self) -> bool:  # type: ignore[override]
        return self.flow.uses_regulator

    def parameters(self) -> dict[str, float]:
        """The numbers in which the point can be followed."""
        own = {each.name: getattr(self.flow, each.name) for each in fields(self.flow) if each.init}
        known: dict[str, Any] = own | dict(self.flow.parameters)
        return {k: v for k, v in known.items() if type(v) in (int, float) and np.isfinite(v)}

    def between(self, first: dict[str, float], share: float) -> Self:
        """On the way from the `first` values of some `parameters`, at 0, to its own at 1."""
        own, flow = self.parameters(), self.flow
        for name in first.keys() - own.keys():
            raise ConfigError(
                f"solver.follow_from: the model has no number {name}. {suggestion(name, own)}"
            )
        if share == 1:
            return self
        moved = {name: value + share * (own[name] - value) for name, value in first.items()}
        named = {name: moved.pop(name) for name in first if name in flow.parameters}
        keys: dict[str, Any] = moved | {"parameters": flow.parameters | named}
        return replace(self, flow=replace(flow, **keys))

    # The rows.

    @property
    def n_numbers(self) -> int:
        return len(self.contents.couplings)

    @property
    def n_conditions(self) -> int:
        return len(self.flow.conditioned)

    @property
    def places(self) -> dict[str, float]:
        steps = float(self.contents.singular_at_origin)
        return {name: steps for name in ("minimum", "origin") if name in self.contents.in_rates}

    @cached_property
    def is_odd(self) -> dict[str, bool]:
        """By the name of each function."""
        return {name: name in (self.contents.odd or ()) for name in self.contents.named_functions}

    def guess(self, rho: np.ndarray) -> np.ndarray:
        phi = np.sqrt(2 * rho)
        starts = {"U": self.flow.bare(phi), **self.flow.start(phi)}
        values = [starts[name] / (phi if odd else 1) for name, odd in self.is_odd.items()]
        return np.append(values, list(self.contents.couplings.values()))

    def rows(self, at: Reading) -> np.ndarray:
        return self._rows(at.rho, at.derivatives, *at.shared) * self._sign(at)

    def linearised(self, at: Reading) -> Linearisation:
        found = linearise(lambda *known: self._rows(at.rho, *known), at.derivatives, at.shared)
        return found._replace(rates=found.rates * self._sign(at))

    def _rows(self, rho: np.ndarray, derivatives: np.ndarray, *shared: Any) -> np.ndarray:
        local = self._local(rho, derivatives, shared)
        varying, constant, others = self.flow.rates(1.0, local)
        rates = {**others, "U": varying + constant}
        rows = [rates[name] / (local.phi if odd else 1) for name, odd in self.is_odd.items()]
        rows += [rates[name] for name in self.contents.couplings]
        return np.stack(np.broadcast_arrays(*rows, local.curvature)[:-1], axis=-1)

    def gap(self, at: Reading) -> float:
        return float(self.flow.gap(1.0, dict(zip(self.contents.couplings, at.shared)))[0])

    def _sign(self, at: Reading) -> float:
        """1, or NaN past the pole."""
        curvature = at.derivatives[1, :, 0] + 2 * at.rho * at.derivatives[2, :, 0]
        return np.nan if curvature.min() <= -self.gap(at) else 1.0

    def _local(self, rho: np.ndarray, derivatives: np.ndarray, shared: Any) -> Local:
        numbers, rest = shared[: self.n_numbers], np.array(shared[self.n_numbers :])
        known = self._entries(rho, np.moveaxis(derivatives, -1, 0), numbers)
        for name, place in zip(self.places, np.split(rest, len(self.places) or 1)):
            known[name] = self._point(place, numbers)
        return Local(known["phi"], (1, 2), np.array([known["dU"], known["d2U"]])[..., None], known)

    def _entries(self, rho: Any, by_function: np.ndarray, numbers: Any) -> dict[str, Any]:
        found = {"phi": np.sqrt(2 * rho), **dict(zip(self.contents.couplings, numbers))}
        for (name, is_odd), by_rho in zip(self.is_odd.items(), by_function):
            found |= from_rho(name, found["phi"], by_rho, is_odd)
        return found

    def _point(self, place: np.ndarray, numbers: Any) -> Point:
        by_order = place[1:].reshape(self.n_orders, -1, *place.shape[1:])
        return Point(self._entries(place[0], by_order.swapaxes(0, 1), numbers))

    def by_phi(self, at: Reading) -> Local:
        """Without the derivatives by rho, so that they follow any change of those by phi."""
        local = self._local(at.rho, at.derivatives, at.shared)
        assert local.others is not None
        local.others = {
            name: value
            for name, value in local.others.items()
            if "_drho" not in name and name not in ("phi", "dU", "d2U")
        }
        return local

    def fault(self, at: Reading) -> str | None:
        return fault_at(self.flow, 1.0, self.by_phi(at))

    def moments(self, at: Reading) -> list[Moment]:
        return [FixedPointMoment(self.flow, 1.0, self.by_phi(at), np.zeros(1))]

    def growth(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        rho = state.extent * np.linspace(0, 1, _SAMPLES + 1)[1:] ** 2
        growth = self.growth_along(self.by_phi(state.read(rho)))
        rho = np.linspace(rho[min(np.sum(growth == 0), _SAMPLES - 1) - 1], state.extent, _SAMPLES)
        return rho, self.growth_along(self.by_phi(state.read(rho))) + 1e-9 * (rho > rho[0])

    def growth_along(self, local: Local) -> np.ndarray:
        """The integral of the flow's outward drift over its diffusion. Without diffusion, as at
        large N, a little is assumed."""
        with np.errstate(all="ignore"):
            drift, diffusion = sensitivities(self.flow, 1.0, local, ["dU", "d2U"])[:, 0].T
            least = _LEAST_DIFFUSION * local.phi[drift <= 0].max(initial=0) ** 2
            diffusion = np.maximum(np.abs(diffusion), least * (not diffusion.any()))
            pace = np.nan_to_num(drift.clip(min=0) / diffusion, posinf=1e100)
        return np.asarray(scipy.integrate.cumulative_trapezoid(pace, local.phi, initial=0))

    # The results.

    def results(self, state: State, modes: Spectrum) -> dict[str, float]:
        real, doubt = modes.values.real, np.maximum(modes.errors, MARGINAL)
        found = {"relevant_directions": float(np.sum(real < -doubt))}
        if found["relevant_directions"]:
            found["nu"] = -1 / real[0]
        if np.any(real > doubt):
            found["omega"] = real[real > doubt][0]

        def points(steps: float) -> Any:
            both = (state.place(name, steps) for name in ("minimum", "origin"))
            return [self._point(place, state.numbers) for place in both]

        own = measured(self.flow, 1.0, points)
        return found | {name: 0.0 if abs(value) < _ZERO else value for name, value in own.items()}

    def curves(self, functions: np.ndarray, changes: np.ndarray, of_numbers: Any) -> Datasets:
        """Each mode is scaled so that its largest entry on the inner half of the fields is 1."""
        count, half = len(changes), changes.shape[-1] // 2
        inner = np.hstack([changes[:, :, :half].reshape(count, -1), of_numbers])
        largest = inner[np.arange(count), np.abs(inner).argmax(axis=1), None]
        found = {"eigenfunctions": changes / largest[..., None]}
        return found | ({"eigencouplings": of_numbers / largest} if self.n_numbers else {})

    # What a run tells its user.

    def describe_model(self) -> tuple[str, dict[str, Any]]:
        name, parameters = self.flow.describe_model()
        return f"Fixed point of {'a flow' if self.flow.is_typed else name}", parameters

    def declarations(self) -> Declarations:
        contents = self.flow.contents
        return Declarations(
            *(quantities.SCALE, quantities.FIELD, quantities.POTENTIAL, *quantities.MODES),
            Observable("relevant_directions", label="relevant directions"),
            Observable("nu", label="ν", tolerance=1e-7),
            Observable("omega", label="ω", tolerance=1e-6),
            *(Observable(name, tolerance=1e-7) for name in contents.results),
            Curve("eigencouplings", ("mode", "coupling_number")),
            *(Curve(f"/functions/{name}", (KAPPA, "flow", "phi")) for name in contents.functions),
        )

    def set_up_doubts(self, kappa_uv: float, kappa_ir: float, given: set[str]) -> list[str]:
        idle = ["equation.sources has no effect: a fixed point has no source."]
        doubts = self.flow.set_up_doubts(1.0, 0.0, given)
        return doubts + idle if "equation.sources" in given else doubts

    def result_doubts(self, found: Any, given: set[str]) -> list[str]:
        undefined = [name for name in self.flow.contents.observables if np.isnan(found[name])]
        return [f"The observable {name} is undefined at this fixed point." for name in undefined]

    def breakdown(self, share: float | None = None) -> str:
        return (
            "Improve the guess, which is the potential and the starts. Or, if it suits other "
            "parameters, name those in solver.follow_from, and the run moves on from there."
        )
