"""A run as a function of field and scale, from the weights that it has stored."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frgrun.config.build import assemble, users_pieces
from frgrun.config.compose import importable, make_importable
from frgrun.config.limits import available_bytes
from frgrun.config.values import is_plain
from frgrun.config.varied import Config, changed
from frgrun.engine.problem import Problem
from frgrun.engine.response import Functional
from frgrun.engine.scheme import RowBars, scheme_of
from frgrun.equations.base.lessons import Lessons
from frgrun.errors import (
    AccuracyWarning,
    AnsatzWarning,
    ConfigError,
    FileError,
    FlowError,
    FrgrunError,
)
from frgrun.features import Features, Fourier
from frgrun.numerics.threads import one_thread
from frgrun.results import hdf5
from frgrun.results.record import SOLVED_AT
from frgrun.runs import notices, pickled
from frgrun.runs.row_errors import ByEstimates, ByScheme, BySecondGrid, RowErrors
from frgrun.runs.stored_flow import StoredFlow, own_flow, second_flow
from frgrun.schemes.potential.ansatz import LocalAnsatz

_COPIES = 8
"""Of the Hessians, while they are inverted and compared with the second grid's."""


def features_of(run: "StoredFunction") -> Features:
    """The space of its fields. A member of `Run` would be public."""
    return run._problem.equation.features


def described(record: hdf5.Record) -> hdf5.Record:
    """With the entries of its metrics that older files lack. No foreign piece is imported."""
    if "model" in record.metrics:
        return record
    try:
        found = assemble(record.config, trust=False)[0].description()
    except ConfigError:
        name = record.config["equation"]["_target_"].rpartition(".")[2]
        found = {"model": {"name": name, "parameters": {}}, "method": "GP flow"}
    return replace(record, metrics=found | record.metrics)


class StoredFunction:
    """The methods of `Run` that evaluate it.

    `config` is the record's, or one that still holds the user's objects. Classes that it only names
    need `trust`, and are also looked for in the folders `import_from`.
    """

    path: Path | None = None

    def __init__(
        self, record: hdf5.Record, config: Config, trust: bool, import_from: Sequence[str]
    ) -> None:
        self._record, self._trust, self._import_from = record, trust, list(import_from)
        self._config: Config | bytes = config

    def __getstate__(self) -> dict[str, Any]:
        """The record, without what was built from it. That holds closures and compiled programs,
        and a copy builds it again when it is first evaluated."""
        state = {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
        if not (isinstance(self._config, bytes) or is_plain(self._config)):
            state["_config"] = pickled.dumps(self._config)
        return state

    @property
    def n_coordinates(self) -> int:
        """How many numbers make up one field."""
        fields = self._record.datasets.get("collocation/fields")
        return self._problem.equation.features.n_coordinates if fields is None else fields.shape[1]

    def __call__(self, fields: ArrayLike, kappa: float | None = None, errors: bool = False) -> Any:
        """(field,), at `kappa` or else at the last scale."""
        array, estimator = self._checked(fields), self._estimator(kappa)
        values = estimator.own.values(array)
        self._name_the_ansatz("values", array, kappa)
        return self._answer(values, estimator.of_values(array, values), array, errors, "values")

    def gradient(self, fields: ArrayLike, kappa: float | None = None, errors: bool = False) -> Any:
        """(field, coordinate): the partial derivatives by the coordinates."""
        array, estimator = self._checked(fields), self._estimator(kappa)
        found = estimator.own.gradient(array)
        self._name_the_ansatz("gradients", array, kappa)
        return self._answer(found, estimator.of_gradients(array, found), array, errors, "gradients")

    def hessian(self, fields: ArrayLike, kappa: float | None = None, errors: bool = False) -> Any:
        """(field, coordinate, coordinate)."""
        array, estimator = self._checked(fields), self._estimator(kappa)
        found = estimator.own.hessian(array)
        rows = estimator.of_matrices(Functional.hessian, array, found)
        self._name_the_ansatz("Hessians", array, kappa, by_momentum=True)
        return self._answer(found, rows, array, errors, "Hessians")

    def std(self, fields: ArrayLike, kappa: float | None = None) -> np.ndarray:
        """(field,): the GP's posterior standard deviation, which is the same at every scale.

        It shows where the collocation fields leave the functional open. It is not an error bar.
        """
        return self._own.surrogate.std(self._checked(fields))

    def respond(self, sources: ArrayLike, kappa: float | None = None, errors: bool = False) -> Any:
        """(source, coordinate): the stable mean fields, where the gradient equals each source.

        A source that has none gets NaN and a warning. If none has one, that is an error.
        """
        given, estimator = self._array(sources, "Source"), self._estimator(kappa)
        seen = estimator.own.resolved(given)
        if np.any(cut := np.abs(seen - given).max(axis=1) > 1e-6 * np.abs(given).max(axis=1)):
            _warn(f"{_some(cut, 'sources')} hold modes above features.p_max, which are cut.")
        with one_thread():
            found = estimator.own.respond(seen)
            rows = estimator.of_responses(seen, found)
        _refuse_or_warn(
            lost := np.isnan(found.fields).any(axis=1),
            f"{_some(lost, 'sources')} have no stable response: no field in the run's range "
            "minimises Gamma - J.phi. If the source is far larger than the run's own, run again "
            "with it. If Gamma is flat, as in a broken phase without a source, add a small one. "
            "If it is concave, as in Polchinski's equation, run.gradient is the response.",
        )
        if np.any(outside := self._own.surrogate.outside(found.fields)):
            _warn(
                f"The responses to {_some(outside, 'sources')} lie outside the region that the run "
                f"covered, so they are extrapolated. {self._problem.sampler.widening_advice}"
            )
        if np.any(found.rivalled):
            _warn(
                f"{_some(found.rivalled, 'sources')} have several stable responses, since the "
                "functional is not convex at this scale. The lowest that was found is given."
            )
        if "stationary" in self._record.metrics:
            own = self._record.observed["source"][0]
            if np.any(other := ~np.isclose(seen, own, 1e-9, 0).all(axis=1)):
                _warn(
                    f"The responses to {_some(other, 'sources')} are at the mean fields of the "
                    f"source {own}, which are not stationary there. Solve with these sources."
                )
        self._name_the_ansatz("responses", seen, kappa, given="sources")
        return self._answer(found.fields, rows, found.fields, errors, "responses", "sources")

    def correlator(
        self, fields: ArrayLike, kappa: float | None = None, errors: bool = False
    ) -> Any:
        """(field, coordinate, coordinate): the inverse Hessian, which holds no regulator.

        A singular one gets NaN and a warning. If all are singular, that is an error.
        """
        array, estimator = self._checked(fields), self._estimator(kappa)
        if (needed := _COPIES * array.nbytes * self.n_coordinates) > available_bytes():
            raise ConfigError(
                f"These correlators need about {needed / 1e9:.3g} GB of memory. Take fewer fields; "
                "or, for one column, the change of respond under a small source at one site."
            )
        with one_thread():
            found, stable = estimator.own.correlator(array)
            rows = estimator.of_matrices(lambda of, at: of.correlator(at)[0], array, found)
        _refuse_or_warn(
            singular := ~np.isfinite(found).all(axis=(1, 2)),
            f"At {_some(singular, 'fields')} the Hessian is singular, so it has no inverse. "
            "Take the fields from respond.",
        )
        found[singular] = np.nan
        if np.any(unstable := ~stable & ~singular):
            _warn(
                f"At {_some(unstable, 'fields')} the Hessian is not positive. No source holds such "
                "a field, and the inverse is no covariance."
            )
        self._name_the_ansatz("correlators", array, kappa, by_momentum=True)
        return self._answer(found, rows, array, errors, "correlators")

    def from_samples(self, samples: ArrayLike) -> np.ndarray:
        """The continuum fields with these samples at x = 0, 1/n, ..., 1 - 1/n, for any n."""
        features = self._problem.equation.features
        if not isinstance(features, Fourier):
            raise ConfigError(
                "Only continuum runs take samples; a lattice field is its site values."
            )
        given = np.atleast_2d(np.asarray(samples, dtype=float))
        fields = features.from_samples(given)
        lost = features.to_modes(fields) @ features.on_grid(given.shape[1]).T - given
        if np.any(np.abs(lost).max(axis=1) > 1e-4 * np.abs(given).max(axis=1) + 1e-12):
            _warn(
                f"The samples hold modes above features.p_max = {features.p_max}, which are cut. "
                "They should be periodic, without the point x = 1."
            )
        return fields

    @cached_property
    def _problem(self) -> Problem:
        try:
            config = changed(self._live_config(), self._record.metrics.get(SOLVED_AT, {}))
            if self._trust and not all(module in sys.modules for module in _modules_of(config)):
                make_importable(self._import_from)
            problem = assemble(config, self._trust)[0]
        except ConfigError as error:
            raise FileError(f"{self._label}: {error}") from None
        return problem.taught(Lessons.from_entry(self._record.metrics.get("lessons", {})))

    def _live_config(self) -> Config:
        if not isinstance(self._config, bytes):
            return self._config
        try:
            with importable(self._import_from):
                return dict(pickled.loads(self._config))
        except Exception as error:
            raise ConfigError(
                f"its model cannot be unpickled ({type(error).__name__}: {error}). That needs the "
                "modules, and the version of Python, that it was solved with."
            ) from error

    @property
    def _label(self) -> str:
        return str(self.path or "This run")

    @property
    def _scales(self) -> np.ndarray:
        return self._record.datasets["kappa"]

    @cached_property
    def _own(self) -> StoredFlow:
        if len(self._scales) == 0:
            cause = self._record.metrics.get("message", "")
            raise FlowError(f"{self._label} holds no scale. {cause}")
        has_users_code = bool(users_pieces(self._record.config))
        return own_flow(self._problem, self._record.datasets, has_users_code)

    @cached_property
    def _second(self) -> StoredFlow | None:
        return second_flow(self._own, self._record.datasets)

    @cached_property
    def _bars(self) -> RowBars | None:
        return scheme_of(self._own.problem).row_bars(self._own.surrogate, self._record.datasets)

    def _estimator(self, kappa: float | None) -> ByEstimates:
        """The functional at that scale, with what is known of its errors."""
        if kappa is None:
            kappa = float(self._scales[-1]) if len(self._scales) else 0.0
            if not self._record.ok and len(self._scales):
                _warn(f"This run failed; its last scale is kappa = {kappa:g}.")
        known = self._own.at(kappa), self._record.metrics["estimate"], self._problem.tolerance
        if self._bars:
            return ByScheme(*known, self._bars, kappa)
        if not self._second:
            return ByEstimates(*known)
        try:
            return BySecondGrid(
                *known, self._second.at(kappa), self._second.problem is not self._own.problem
            )
        except FrgrunError:
            _warn(f"The errors at kappa = {kappa:g} are unknown: no second grid got that far.")
            return ByEstimates(known[0], {}, known[2])

    def _name_the_ansatz(
        self,
        what: str,
        rows: np.ndarray,
        kappa: float | None,
        given: str = "fields",
        by_momentum: bool = False,
    ) -> None:
        """Warn of the `rows` whose answers a flow on constant fields has not solved for. At the
        first scale there are none, since Gamma is the bare action."""
        surrogate = self._own.surrogate
        scale = self._scales[-1] if kappa is None else kappa
        if not isinstance(surrogate, LocalAnsatz) or scale == self._scales[0]:
            return
        if np.any(guessed := surrogate.is_guessed(rows, by_momentum)):
            covered = "the sum of a row at a constant field" if by_momentum else f"constant {given}"
            message = (
                f"The {what} at {_some(guessed, given)} rest on the "
                f"{surrogate.equation.method_label} ansatz, since this run solved the flow on "
                f"constant fields only. Its stated errors hold for {covered}, and leave out the "
                "ansatz's error. For one component in one or two dimensions, "
                "equation=wetterich_lattice_fields kernel=cluster needs no such ansatz."
            )
            notices.warn(message, AnsatzWarning, stacklevel=3)

    def _answer(
        self,
        found: np.ndarray,
        rows: RowErrors,
        fields: np.ndarray,
        with_errors: bool,
        what: str,
        given: str = "fields",
    ) -> Any:
        """Warn of the rows that are not resolved. Those outside have had their warning."""
        lost = np.isnan(found).reshape(len(found), -1).any(axis=1)
        unknown = lost | self._own.surrogate.outside(fields)
        for poor, how in (
            (np.isinf(rows.relative), "are not resolved, and may be wholly wrong"),
            (np.isfinite(rows.relative) & (rows.relative > rows.allowed), ""),
        ):
            if np.any(poor := poor & ~unknown):
                how = how or f"have relative errors of up to {rows.relative[poor].max():.1g}"
                scheme, n_fields = self._own.problem.scheme, len(self._own.fields)
                remedy = scheme.refinement_for_rows(n_fields, are_sources=given == "sources")
                _warn(f"The {what} at {_some(poor, given)} {how}. {remedy}")
        if not with_errors:
            return found
        errors = np.broadcast_to(rows.errors, found.shape).copy()
        errors[unknown] = np.nan
        return found, errors

    def _array(self, rows: ArrayLike, name: str) -> np.ndarray:
        if np.iscomplexobj(rows):
            raise ConfigError(f"{name}s must be real.")
        array = np.atleast_2d(np.asarray(rows, dtype=float))
        if (size := self.n_coordinates) == 1 and np.ndim(rows) == 1:
            array = array.T  # A field is one number, so these are several.
        if array.ndim != 2 or array.shape[1] != size or len(array) == 0:
            raise ConfigError(f"{name}s must have the shape (n, {size}), not {np.shape(rows)}.")
        if len(bad := np.flatnonzero(~np.isfinite(array).all(axis=1))):
            raise ConfigError(f"{name} {bad[0] + 1} holds NaN or infinity.")
        return array

    def _checked(self, fields: ArrayLike) -> np.ndarray:
        if np.any(outside := self._own.surrogate.outside(array := self._array(fields, "Field"))):
            _warn(
                f"{_some(outside, 'fields')} lie outside the region that the run covered, so their "
                f"results are extrapolated. {self._problem.sampler.widening_advice}"
            )
        return array


def _modules_of(config: Config) -> list[str]:
    """Those that hold the user's classes, where the config has only their names."""
    targets = (config[group].get("_target_") for group in users_pieces(config))
    return [target.rpartition(".")[0] for target in targets if type(target) is str]


def _refuse_or_warn(lost: np.ndarray, message: str) -> None:
    """One row without an answer must not cost the others theirs."""
    if lost.all():
        raise ConfigError(message)
    if lost.any():
        _warn(f"{message} Those rows are NaN.")


def _some(chosen: np.ndarray, name: str) -> str:
    numbers = 1 + np.flatnonzero(chosen)
    listed = ", ".join(map(str, numbers[:10])) + ", ..." * (len(numbers) > 10)
    return f"{len(numbers)} of {len(chosen)} {name} (number {listed})"


def _warn(message: str) -> None:
    notices.warn(message, AccuracyWarning, stacklevel=4)
