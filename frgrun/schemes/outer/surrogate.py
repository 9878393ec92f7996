"""The surrogate of flows that leave out the flat part: one for each source, and their results."""

from functools import cached_property
from typing import Any

import numpy as np

from frgrun.engine.findings import in_group
from frgrun.engine.surrogate import Minima, Surrogate
from frgrun.equations.base.by_rho import entries, flow_by_rho
from frgrun.equations.base.measuring import measured
from frgrun.loops.point import Point
from frgrun.schemes.outer.collocation import Layout, OuterCollocation
from frgrun.schemes.outer.profile import Profile
from frgrun.solvers.lockstep import Lockstep
from frgrun.solvers.ode import least_scale

_SAMPLES = 201
"""The number of fields at which the functions are stored."""
_EXTRAPOLATED = 0.1
"""The error of the minimum's way after a halt, as a part of it."""
_SAME_SOURCE = 1e-9
_EFFORT = 30.0
"""The cost of an unknown, relative to other schemes. Many sources get as many grids as one."""


class OuterSurrogate(Surrogate):
    """The weights are each flow's state in turn, and then kappa. A field is answered by the flow
    whose minimum is nearest. The `fields` are only where the functional is stored."""

    patience = 200

    @cached_property
    def flows(self) -> list[OuterCollocation]:
        equation, anchors = self.equation, self.anchors
        flow, count = flow_by_rho(equation, int(anchors["n_momenta"])), len(self.fields)
        couplings = np.array([*equation.contents.couplings.values()], float)
        end, tolerance = self.covered[1] ** 2 / 2, float(anchors["enough"])
        return [
            OuterCollocation(
                flow, Layout(end, count, margin, tolerance), source, self.kappa_uv,
                self._start, couplings, lambda phi: float(equation.bare(np.array(phi))),
            )
            for source, margin in zip(equation.source.tolist(), anchors["margin"].tolist())
        ]  # fmt: skip

    @cached_property
    def collocation(self) -> Lockstep:  # type: ignore[override]
        (together := Lockstep(self.flows)).effort = _EFFORT / len(self.flows)
        return together

    def _start(self, rho: np.ndarray) -> np.ndarray:
        equation, phi = self.equation, np.sqrt(2 * rho)
        starts, odd = equation.start(phi), equation.contents.odd
        functions = [starts[name] / phi ** (name in odd) for name in equation.contents.functions]
        return np.column_stack([equation.bare(phi, 1) / phi, *functions])

    def stored(self, states: np.ndarray, scales: np.ndarray) -> np.ndarray:
        return np.column_stack([states, scales])

    def state(self, weights: np.ndarray) -> np.ndarray:
        return weights[:-1]

    def profiles(self, weights: np.ndarray) -> list[Profile]:
        kappa = max(weights[-1], least_scale(self.equation.power))
        states = weights[:-1].reshape(len(self.flows), -1)
        return [Profile(flow, kappa, state) for flow, state in zip(self.flows, states)]

    # The results.

    def observables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        phi = np.linspace(*self.covered, _SAMPLES)
        found = {"phi": phi, "source": self.equation.source}
        found |= {"potential": self._at(phi, weights, 0), "slope": self._at(phi, weights, 1)}
        profiles, results = self.profiles(weights), self._by_source(weights)
        if any(each.lag for each in profiles):
            results |= self._after_halt(profiles, weights[-1], results)
        return found | results

    def _by_source(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        equation, rows = self.equation, []
        for source, profile in zip(equation.source.tolist(), self.profiles(weights)):
            side, (v, rise) = -1 if source < 0 else 1, profile.at(profile.lowest)[:2, 0, 0]
            row = measured(equation, weights[-1], lambda steps: self._points(profile, steps, side))  # noqa: B023
            rho = profile.grid.edge + profile.lowest
            row["magnetization"], row["pressure"] = side * np.sqrt(2 * rho), -profile.depth
            rows.append(row | {"susceptibility": 1 / (v + 2 * rho * rise)})
        found = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        found |= equation.masses(found)
        return {name: found[name] for name in equation.declarations().results}

    def _points(self, profile: Profile, steps: float, side: int) -> tuple[Point, Point]:
        """The minimum, and the innermost point, at least so many small steps from the origin."""
        contents, least = self.equation.contents, steps**2 * profile.grid.offsets[0]
        found = []
        for offset in (max(profile.lowest, least), least):
            at = profile.grid.edge + np.float64(offset), profile.at(offset)[:, 0], profile.couplings
            known = entries(contents, *at)
            found.append(
                Point({k: v * (side if k in contents.flipped else 1) for k, v in known.items()})
            )
        return found[0], found[1]

    def _after_halt(
        self, profiles: list[Profile], kappa: float, found: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """For flows that soft Goldstone modes have brought to a halt. Without a source m is
        extrapolated to kappa = 0, and chi is infinite. All else is that at the halt."""
        has_halted = np.array([each.lag > 0 for each in profiles])
        is_limit = has_halted & (self.equation.source == 0) & (kappa == 0)
        m = found["magnetization"]
        moves = np.array(
            [each.way_left / size if each.lag else 0 for each, size in zip(profiles, m)]
        )
        own = self.equation.contents.results
        changed = {k: np.where(has_halted, np.nan, found[k]) for k in found if k in own}
        changed["magnetization"] = m + is_limit * moves
        changed["susceptibility"] = np.where(is_limit, np.inf, found["susceptibility"])
        for name in (name for name in found if name.startswith("mass_")):
            changed[name] = np.where(is_limit, 0.0, np.where(has_halted, np.nan, found[name]))
        return changed | {
            "magnetization_error": np.abs(moves) * np.where(is_limit, _EXTRAPOLATED, 1.0),
            "susceptibility_error": np.where(has_halted & ~is_limit, np.inf, 0.0),
        }

    def least_sizes(
        self, weights: np.ndarray, found: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """A function may pass 0 at the minimum."""
        sizes = np.array([np.abs(each.values).mean(axis=0) for each in self.profiles(weights)])
        return dict(zip(self.equation.contents.functions, 0.1 * sizes.T[1:]))

    def along_flow(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        contents, phi = self.equation.contents, np.linspace(*self.covered, _SAMPLES)
        with np.errstate(all="ignore"):
            rows = [self._by_source(row) for row in weights]
        names = rows[0].keys() - {"susceptibility", "pressure"}
        running = {name: np.array([row[name] for row in rows]) for name in sorted(names)}
        values = np.array([[each.functions(phi) for each in self.profiles(row)] for row in weights])
        functions = {
            name: values[..., k] * phi ** (name in contents.odd)
            for k, name in enumerate(contents.functions, 1)
        }
        found = in_group("running", running | {"source": self.equation.source})
        return found | in_group("functions", functions | {"phi": phi})

    # The functional.

    def _nearest(self, phi: np.ndarray, profiles: list[Profile]) -> np.ndarray:
        minima = np.array([each.field for each in profiles])
        return np.asarray(np.abs(np.abs(phi)[:, None] - minima).argmin(axis=1))

    def _at(self, phi: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        answers = [each.potential(phi, order) for each in self.profiles(weights)]
        return np.array(answers)[self._nearest(phi, self.profiles(weights)), np.arange(len(phi))]

    def values(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.array([self._at(fields[:, 0], row, 0) for row in weights])

    def gradient(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._at(fields[:, 0], weights, 1)[:, None]

    def hessian(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._at(fields[:, 0], weights, 2)[:, None, None]

    def edge_errors(self, fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Only from about a flow's minimum on is its edge known to be harmless. Between two minima
        it is a matter of choice whose flow answers."""
        phi, profiles = np.abs(fields[:, 0]), self.profiles(weights)
        own, points = self._nearest(phi, profiles), np.arange(len(phi))
        trusted = np.array([each.least_trusted for each in profiles])
        answers = np.array([[each.potential(phi, k) for k in (1, 2)] for each in profiles])
        distances = np.abs(phi - np.array([[each.field] for each in profiles]))
        with np.errstate(all="ignore"):
            spreads = np.abs(answers / answers[own, :, points].T - 1)
            spreads *= (distances[own, points] / distances * (phi >= trusted[:, None]))[:, None]
        return np.where(phi < trusted.min(), np.inf, np.nan_to_num(spreads).max(axis=0))

    def lowest_minima(self, sources: np.ndarray, weights: np.ndarray) -> Minima:
        """A source that has no flow of its own gets no error estimate."""
        found, profiles, own = (
            Minima.unknown(sources),
            self.profiles(weights),
            self.observables(weights),
        )
        for row, source in enumerate(sources[:, 0].tolist()):
            distances = np.abs(np.abs(self.equation.source) - abs(source))
            k, answer = int(distances.argmin()), None
            if distances[k] <= _SAME_SOURCE * abs(source):
                answer = abs(own["magnetization"][k]), own["susceptibility"][k]
            m, found.susceptibility[row] = answer or profiles[k].respond(abs(source))
            found.fields[row], found.is_open[row] = -m if source < 0 else m, False
            found.limit_errors[row] = 0.0 if answer else np.inf
        return found

    def std(self, fields: np.ndarray) -> np.ndarray:
        """Its stencils are a kernel's flat limit, in which the prior has no scale."""
        return np.full(len(fields), np.nan)

    @property
    def covered(self) -> tuple[Any, Any]:
        return self.fields[0, 0], self.fields[-1, 0]
