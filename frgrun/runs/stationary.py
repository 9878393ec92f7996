"""The step that moves a run's mean fields to where its pressure is stationary.

The search walks on a coarse grid. The run is then solved at its end, and a stencil on the run's two
grids gives the last correction, the keys' errors, and how far those move the other results.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from frgrun.config.pressure import Stationary
from frgrun.config.varied import Config, changed, followers
from frgrun.engine.findings import Findings, in_group
from frgrun.engine.mean_fields import (
    SMALL,
    Following,
    Pressure,
    as_changes,
    distinct,
    sampled,
    starts_of,
    walks,
    with_keys,
)
from frgrun.engine.neighbours import Neighbours
from frgrun.engine.problem import Problem
from frgrun.engine.search import Search
from frgrun.equations.base.mean_field import MeanField
from frgrun.errors import ConfigError, FlowError
from frgrun.numerics.quadratic import Quadratic, offsets
from frgrun.numerics.stationary_point import FIRST_STEP, NEAR, Walk, jump_between
from frgrun.results.observables import SOLVER_ALONE
from frgrun.results.observed import Observed
from frgrun.results.record import SOLVED_AT
from frgrun.runs.varied_key import VariedKey, posed

_MOST_ROUNDS, _MOST_FINER = 5, 2
"""Of solving and correcting; and of further grids, if the keys' errors spoil a tolerance."""
_MOST_NEW_GRIDS, _ON_THE_WAY = 3, 0.02
"""So often the walk may get a new grid, where its flows fail on the old one; and with this part of
a search's budget."""
_BY_CHANCE = 1e-6
"""As a part of a key, or of its least size. Two grids can agree more closely than either is
right."""
_SHARE = 0.5
"""Of a result's tolerance, the part that the keys' errors may take without a finer grid."""


@dataclass(frozen=True)
class Settled:
    """The solved `search`, with the `fields` at these `values`. The `config` has them too.

    `model` is the one from which they came. `moves` are the absolute errors that the keys' `errors`
    give to each result.
    """

    search: Search
    config: Config
    fields: list[MeanField]
    given: list[MeanField]
    values: np.ndarray
    model: Quadratic
    errors: np.ndarray
    moves: dict[str, np.ndarray]
    is_of_grid: bool
    """Whether those errors would fall on a finer grid."""
    note: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def observed(self) -> Observed:
        return with_keys(self.search.kept.observables, self.fields, self.values)

    def neighbours(self) -> Following:
        problem_at = partial(posed, self.config, self.search.problem)
        followed = followers(self.config)
        return Following(self.search, problem_at, followed, self.fields, self.given, self.model)

    def entries(self) -> Findings:
        """Those of `metrics.json`, and what the search has to say."""
        keys = [each.key for each in self.fields]
        entries = {
            "stationary": dict(zip(keys, self.values[:, None].tolist())),
            "stationary_error": dict(zip(keys, self.errors[:, None].tolist())),
            "stationary_results": [each.name for each in self.fields],
            "stationary_note": self.note,
            SOLVED_AT: as_changes(self.fields, self.values),
        }
        return Findings(metrics=entries, warnings=list(self.warnings))

    def added_errors(self, known: Findings) -> Findings:
        """What the keys' errors add to those that are `known`. Unknown ones stay so."""
        observed, tolerance = self.observed, self.search.problem.tolerance
        sizes, own = observed.sizes, {each.name for each in self.fields}
        datasets, estimates, warnings = {}, {}, []
        for name, move in self.moves.items():
            before = known.datasets.get(f"observables/{name}_estimate", known.estimates.get(name))
            if before is None and name not in own:
                continue
            before, added = np.asarray(0.0 if before is None else before), move / sizes[name]
            datasets[f"{name}_estimate"], estimates[name] = before + added, float(added.max())
            if name in tolerance and before.max() <= tolerance[name] < (before + added).max():
                remedy = "It is very sensitive to these keys, so raise that tolerance."
                if self.is_of_grid:
                    remedy = self.search.problem.scheme.refinement(len(self.search.kept.fields))
                warnings.append(
                    f"The relative error of the {name} may be {(before + added).max():.2g}, above "
                    f"tolerance.{name} = {tolerance[name]:g}, because the stationary point is not "
                    f"known well enough. {remedy}"
                )
        alone = known.metrics.get(SOLVER_ALONE, {})
        alone = {k: (alone.get(k, 0.0) + move).tolist() for k, move in self.moves.items() if alone}
        entries: dict[str, Any] = {SOLVER_ALONE: alone} if alone else {}
        if moves := known.metrics.get("last_scale", {}).get("would_move"):
            moves = {
                name: move for name, move in moves.items() if name not in own
            }  # They are held.
            entries["last_scale"] = known.metrics["last_scale"] | {"would_move": moves}
        return Findings(in_group("observables", datasets), estimates, entries, warnings)


class MeanFields:
    """Those of a problem with one source. Making it refuses a key that cannot move."""

    def __init__(self, config: Config, problem: Problem, wanted: Stationary) -> None:
        self._config, self._problem = config, problem
        self._own = list(problem.equation.mean_fields)
        self._given = []
        for k, each in enumerate(problem.named_mean_fields):
            start = float(VariedKey(each.key, config, problem, set(), "stationary.by").value)
            starts = (start, *(further[k] for further in wanted.also_from))
            self._given.append(each._replace(starts=starts, size=max(map(abs, starts)) or 1.0))
        self.fields = [*self._own, *self._given]
        self._new_grids = 0

    def settle(self, spare_grids: int = 0) -> Settled:
        """Raises `FlowError` if there is no stationary point."""
        starts = starts_of(self._own, self._given)
        self._walk_on(self._solved(starts[0], is_rough=True), starts[0])
        first, warnings = self._search_from(starts)
        values, model, n_finer = first.end, first.path[-1], 0
        for _ in range(_MOST_ROUNDS):
            search = self._solved(values, spare_grids + n_finer)
            self._walk_on(search, values)
            models = self._on_both_grids(values, model)
            if np.abs(models[0].newton).max() > NEAR:
                # The coarse grid has misled the walk. The next one goes on the run's own.
                self._pressure.neighbours = self._neighbours(search.finest_alone(), values)
                again, more = self._search_from(values[None])
                values, model, warnings = again.end, again.path[-1], warnings + more
                continue
            found = self._corrected(search, models)
            if n_finer == _MOST_FINER or self._problem.sampler.n or not _needs_grid(found):
                break
            values, n_finer = found.values, n_finer + 1
        else:
            raise FlowError(
                f"The stationary point does not stay in place from grid to grid, near "
                f"{self._named(values)}. The pressure may depend too weakly on these keys."
            )
        if np.any(found.values != values):
            found = replace(found, search=self._solved(found.values, spare_grids + n_finer))
        names = ", ".join(each.name for each in self.fields)
        note = (
            f"The pressure is stationary in {names}, and has a {models[0].kind} there. The masses, "
            "the susceptibility, the stored U and the last scale's shifts are at fixed values of "
            "these."
        )
        if models[0].kind == "minimum" and self._given:
            note += " A minimum is right for a vector field. A scalar one is stable at a maximum."
        return replace(found, note=note, warnings=tuple(dict.fromkeys(warnings)))

    def rough_values(self) -> np.ndarray:
        """The stationary point on a run's first grid, with no errors."""
        starts = starts_of(self._own, self._given)
        self._walk_on(self._solved(starts[0], is_rough=True), starts[0])
        return self._search_from(starts)[0].end

    # The walk.

    def _solved(
        self, values: np.ndarray, spare_grids: int = 0, is_rough: bool = False, effort: float = 1.0
    ) -> Search:
        """On one grid alone, if it `is_rough`."""
        moved = posed(self._config, self._problem, as_changes(self.fields, values))
        problem = replace(self._problem, equation=moved.equation)
        problem = replace(problem, two_point=None) if is_rough else problem
        search = Search(problem, spare_grids, lambda search: is_rough, effort)
        if failure := search.solve().trajectory.failure:
            raise FlowError(f"With {self._named(values)}: {failure}")
        return search

    def _neighbours(self, search: Search, values: np.ndarray) -> Neighbours:
        config = changed(self._config, as_changes(self.fields, values))
        return Neighbours(search, partial(posed, config, search.problem), followers(config))

    def _walk_on(self, search: Search, values: np.ndarray) -> None:
        self._pressure = Pressure(self._neighbours(search, values), self.fields, {})

    def _sample(self, points: np.ndarray) -> tuple[np.ndarray, float] | None:
        """A grid that was made far from the `points` may not suit them."""
        found, neighbours = self._pressure(points), self._pressure.neighbours
        are_valid = all(neighbours.exists(as_changes(self.fields, each)) for each in points)
        if found or not are_valid or self._new_grids == _MOST_NEW_GRIDS:
            return found
        self._new_grids += 1
        try:
            self._walk_on(self._solved(points[0], is_rough=True, effort=_ON_THE_WAY), points[0])
        except (FlowError, ConfigError):
            return None
        return self._pressure(points)

    def _search_from(self, starts: np.ndarray) -> tuple[Walk, list[str]]:
        """The walk to the stationary point with the highest pressure, and any warnings."""
        found = walks(self._sample, self.fields, starts, bool(self._given))
        if not (arrived := distinct(found)):
            raise FlowError(self._why_none(found, starts[0]))
        best, warnings = arrived[0], []
        if len(flat := best.path[-1].flat_directions):
            names = [each.key for each, part in zip(self.fields, flat[0]) if abs(part) > 0.1]
            how = "this key" if len(names) == 1 else "one combination of these keys"
            raise FlowError(
                f"Nothing fixes {' and '.join(names)}: near {self._named(best.end)} the pressure "
                f"does not depend on {how}. Check the formulas, or leave a key out."
            )
        if len(arrived) > 1:
            others = "; ".join(
                f"{self._named(each.end)}, lower by {best.value - each.value:.2g}"
                for each in arrived[1:]
            )
            warnings.append(
                f"The pressure has several stationary points. The run takes the one with the "
                f"highest pressure, at {self._named(best.end)}. It also met {others}."
            )
        places = map(self._jump, [best, *(each for each in found[:1] if not each.has_arrived)])
        if (place := next((each for each in places if each is not None), None)) is not None:
            warnings.append(
                f"The minimum of U jumped on the way to the stationary point, near "
                f"{self._named(place)}. The other phase may have a stationary point of its own, "
                "with a higher pressure. Start there too, and compare."
            )
        return best, warnings

    def _jump(self, found: Walk) -> np.ndarray | None:
        """The last place at which it crossed a jump of the magnetization, if it did."""
        pairs = list(pairwise(found.path if found.has_arrived else found.tried))
        places = (jump_between(self._sample, *pair) for pair in reversed(pairs))
        return next((place for place in places if place is not None), None)

    def _why_none(self, found: list[Walk], start: np.ndarray) -> str:
        if not (first := found[0]).path:
            cause = self._pressure.neighbours.failure or "The pressure is undefined there."
            return (
                f"The search for the stationary point cannot begin at {self._named(start)}, since "
                f"it needs values to either side. {cause} Start from other values."
            )
        if (place := self._jump(first)) is not None:
            return (
                f"The pressure has no stationary point that could be found: the minimum of U jumps "
                f"near {self._named(place)}, so the pressure has a kink there. That happens where "
                "two phases coexist. Move the other keys to either side of the transition."
            )
        last = first.path[-1]
        slopes = ", ".join(f"{each:.2g}" for each in last.slopes[:, 0] / last.steps)
        return (
            f"The pressure has no stationary point that could be found from {self._named(start)}. "
            f"The search ended at {self._named(last.centre)}, where its slope is still {slopes}. "
            f"{' '.join(dict.fromkeys(each.advice for each in self.fields))}"
        )

    def _named(self, values: np.ndarray) -> str:
        return ", ".join(f"{each.name} = {value:.4g}" for each, value in zip(self.fields, values))

    # The last correction.

    def _on_both_grids(self, values: np.ndarray, last: Quadratic) -> list[Quadratic]:
        """Models of the pressure and of all results: on the run's grid, and on any second one. They
        take the steps and the noise of the walk's `last`."""
        steps = last.steps
        points, neighbours = values + offsets(len(values), True) * steps, self._pressure.neighbours
        grids = neighbours.outcomes([as_changes(self.fields, each) for each in points], "both")
        if not grids:
            raise FlowError(f"The flows beside {self._named(values)} failed. {neighbours.failure}")
        models = []
        for outcomes in grids:
            found = (with_keys(o.found, self.fields, at).results for o, at in zip(outcomes, points))
            self._sampled_results, *beside = found
            results = [
                np.concatenate([*r.values()], axis=None) for r in (self._sampled_results, *beside)
            ]
            samples, noise = sampled(outcomes, results)
            models.append(Quadratic(values, steps, samples, max(noise, last.noise)))
        return models

    def _corrected(self, search: Search, models: list[Quadratic]) -> Settled:
        """Its `search` is still that at the centre of the `models`."""
        fine, coarse = models[0], models[-1]
        values, shift, roughness = fine.place(fine.newton), fine.newton, fine.roughness.max()
        noise = max(fine.noise, np.abs(fine.higher_differences[1, :, 0]).min() / 8)
        of_model = roughness * np.abs(shift).max() ** 2 + roughness**2
        in_steps = np.abs(shift - coarse.newton) + np.abs(fine.inverse).sum(axis=1) * noise
        sizes = np.minimum([each.size for each in self.fields], 10 * fine.steps / FIRST_STEP)
        least = np.maximum(abs(values), SMALL * sizes)
        errors = (in_steps + of_model) * fine.steps + _BY_CHANCE * least
        if np.all(np.abs(values - fine.centre) < errors / 2):  # It is not worth solving again.
            values, errors = fine.centre, errors + np.abs(values - fine.centre)
        errors = errors if len(models) > 1 else np.nan * errors
        results = self._sampled_results
        # A result that is infinite stays so.
        flat = errors / fine.steps @ np.abs(np.nan_to_num(fine.slopes[:, 1:], posinf=0, neginf=0))
        parts = np.split(flat, np.cumsum([each.size for each in results.values()])[:-1])
        moves = {
            name: part.reshape(each.shape) for (name, each), part in zip(results.items(), parts)
        }
        config = changed(self._config, as_changes(self.fields, values))
        is_of_grid = bool(np.any(np.abs(shift - coarse.newton) * fine.steps > errors / 2))
        keys = self.fields, self._given
        return Settled(search, config, *keys, values, fine, errors, moves, is_of_grid)


def _needs_grid(found: Settled) -> bool:
    """Whether the keys' errors spoil a tolerance, and a finer grid would lower them."""
    sizes, tolerance = found.observed.sizes, found.search.problem.tolerance
    return found.is_of_grid and any(
        np.any(move > _SHARE * tolerance[name] * sizes[name])
        for name, move in found.moves.items()
        if name in tolerance
    )
