"""A stored run as a function of field and scale."""

import warnings
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from frgrun.config.build import assemble
from frgrun.config.compose import make_importable
from frgrun.config.limits import available_bytes
from frgrun.engine import advice, surrogates
from frgrun.engine.flow import integrate
from frgrun.engine.response import Functional
from frgrun.engine.trajectory import Trajectory
from frgrun.errors import AccuracyWarning, ConfigError, FileError, FlowError
from frgrun.features import Fourier
from frgrun.results import hdf5, observables
from frgrun.results.metrics import group

_COPIES = 5
"""Of the Hessians, while they are inverted."""


def load(path: str | Path, trust: bool = False) -> "Run":
    """Open a `run.h5`, or a run's folder.

    A run that used pieces from outside frgrun needs `trust`, since they must be imported.
    """
    return Run(path, trust)


def described(record: hdf5.Record) -> hdf5.Record:
    """With the entries of its metrics that older files lack. No foreign piece is imported."""
    if "model" in record.metrics:
        return record
    try:
        found = assemble(record.config, trust=False)[0].description()
    except ConfigError:
        name = record.config["equation"]["_target_"].rpartition(".")[2]
        found = {"model": {"name": name, "parameters": {}}, "method": "GP flow"}
    found["observables"] = observables.for_metrics(record.datasets)
    return replace(record, metrics=found | record.metrics)


class Run:
    """Call it for the functional's values. Fields are (field, coordinate), or one (coordinate,).

    `run["observables/magnetization"]` gives a dataset; `kappa`, `config`, `metrics`, `status`,
    `n_coordinates` and `path` describe the run.
    """

    def __init__(self, path: str | Path, trust: bool = False) -> None:
        self.path = hdf5.locate(path)
        record = described(hdf5.read(self.path))
        self._datasets = record.datasets
        self.config: dict[str, Any] = record.config
        self.metrics: dict[str, Any] = record.metrics
        self.status: str = record.metrics["status"]
        self.kappa: np.ndarray = record.datasets["kappa"]
        if trust:
            make_importable(record.metrics.get("config_dirs", []))
        try:
            self._problem, _ = assemble(record.config, trust)
        except ConfigError as error:
            raise FileError(f"{self.path}: {error}") from None
        self.n_coordinates: int = self._problem.equation.features.n_coordinates
        self._between: dict[float, np.ndarray] = {}

    def __repr__(self) -> str:
        return f"<frgrun.Run {type(self._problem.equation).__name__}, {self.status}, {self.path}>"

    def __getitem__(self, name: str) -> np.ndarray:
        return self._datasets[name.lstrip("/")]

    def __call__(self, fields: ArrayLike, kappa: float | None = None) -> np.ndarray:
        """(field,), at `kappa` or else at the last scale."""
        return self._surrogate.values(self._checked(fields), self._weights(kappa)[None])[0]

    def gradient(self, fields: ArrayLike, kappa: float | None = None) -> np.ndarray:
        """(field, coordinate): the partial derivatives by the coordinates."""
        return self._surrogate.gradient(self._checked(fields), self._weights(kappa))

    def hessian(self, fields: ArrayLike, kappa: float | None = None) -> np.ndarray:
        """(field, coordinate, coordinate)."""
        return self._surrogate.hessian(self._checked(fields), self._weights(kappa))

    def std(self, fields: ArrayLike, kappa: float | None = None) -> np.ndarray:
        """(field,): the GP's posterior standard deviation, which is the same at every scale.

        It shows where the collocation fields leave the functional open. It is not an error bar.
        """
        return self._surrogate.std(self._checked(fields))

    def respond(self, sources: ArrayLike, kappa: float | None = None) -> np.ndarray:
        """(source, coordinate): the stable mean fields, where the gradient equals each source."""
        given, functional = self._array(sources, "Source"), self._functional(kappa)
        seen = functional.resolved(given)
        if np.any(cut := np.abs(seen - given).max(axis=1) > 1e-6 * np.abs(given).max(axis=1)):
            _warn(f"{_some(cut, 'sources')} hold modes above features.p_max, which are cut.")
        with threadpool_limits(1):
            found = functional.respond(seen)
        if np.any(lost := np.isnan(found.fields).any(axis=1)):
            raise ConfigError(
                f"{_some(lost, 'sources')} have no stable response: the functional less source . "
                "field has no minimum. Either the source is far too large, so lower it; or the "
                "functional is flat, as in a broken phase without a source, so add a small one; or "
                "it is concave, as Polchinski's is, and then run.gradient is its response."
            )
        if np.any(outside := self._surrogate.outside(found.fields)):
            _warn(
                f"The responses to {_some(outside, 'sources')} lie outside the region that the run "
                f"covered, so they are extrapolated. {advice.wider(self._problem)}"
            )
        if np.any(found.rivalled):
            _warn(
                f"{_some(found.rivalled, 'sources')} have several stable responses, since the "
                "functional is not convex at this scale. The lowest that was found is given."
            )
        return found.fields

    def correlator(self, fields: ArrayLike, kappa: float | None = None) -> np.ndarray:
        """(field, coordinate, coordinate): the inverse Hessian, which holds no regulator."""
        array = self._checked(fields)
        if (needed := _COPIES * array.nbytes * self.n_coordinates) > available_bytes():
            raise ConfigError(
                f"These correlators need about {needed / 1e9:.3g} GB of memory. Take fewer fields; "
                "or, for one column, the change of respond under a small source at one site."
            )
        with threadpool_limits(1):
            found, stable = self._functional(kappa).correlator(array)
        if np.any(singular := ~np.isfinite(found).all(axis=(1, 2))):
            raise ConfigError(
                f"At {_some(singular, 'fields')} the Hessian is singular, so it has no inverse. "
                "Take the fields from respond."
            )
        if not np.all(stable):
            _warn(
                f"At {_some(~stable, 'fields')} the Hessian is not positive. No source holds such "
                "a field, and the inverse is no covariance."
            )
        return found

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
    def _surrogate(self) -> surrogates.Surrogate:
        if len(self.kappa) == 0:
            raise FlowError(f"{self.path} holds no scale. {self.metrics.get('message', '')}")
        problem, anchors = self._problem, group(self._datasets, "surrogate/anchors")
        # Files without this anchor show it: only a rough potential starts from nonzero weights.
        anchors.setdefault("rough", np.array(float(np.any(self["surrogate/weights"][0]))))
        form = surrogates.form(problem.equation, problem.kernel, anchors)
        fields = self["collocation/fields"]
        return form(problem.equation, problem.kernel, fields, problem.flow.kappa_uv, anchors)

    def _functional(self, kappa: float | None) -> Functional:
        return Functional(self._surrogate, self._weights(kappa))

    def _array(self, rows: ArrayLike, name: str) -> np.ndarray:
        if np.iscomplexobj(rows):
            raise ConfigError(f"{name}s must be real.")
        array = np.atleast_2d(np.asarray(rows, dtype=float))
        size = self.n_coordinates
        if array.ndim != 2 or array.shape[1] != size or len(array) == 0:
            raise ConfigError(f"{name}s must have the shape (n, {size}), not {np.shape(rows)}.")
        if len(bad := np.flatnonzero(~np.isfinite(array).all(axis=1))):
            raise ConfigError(f"{name} {bad[0] + 1} holds NaN or infinity.")
        return array

    def _checked(self, fields: ArrayLike) -> np.ndarray:
        if np.any(outside := self._surrogate.outside(array := self._array(fields, "Field"))):
            _warn(
                f"{_some(outside, 'fields')} lie outside the region that the run covered, so their "
                "results are extrapolated. Run again with a sampler that covers them."
            )
        return array

    def _weights(self, kappa: float | None) -> np.ndarray:
        stored = self["surrogate/weights"]
        if kappa is None:
            if self.status != "ok":
                _warn(f"This run failed; its last scale is kappa = {self.kappa[-1]:g}.")
            return stored[-1]
        nearest = int(np.argmin(np.abs(self.kappa - kappa)))
        # The usual last scale, 1e-10, stands for 0.
        if abs(self.kappa[nearest] - kappa) <= 1e-12 * abs(kappa) + 1e-9 * (kappa == 0):
            return stored[nearest]
        if not self.kappa.min() < kappa < self.kappa.max():
            raise ConfigError(
                f"kappa = {kappa:g} is outside the run's scales, "
                f"{self.kappa[0]:g} to {self.kappa[-1]:g}."
            )
        if kappa not in self._between:
            self._between = {kappa: self._flow_to(kappa)}
        return self._between[kappa]

    def _flow_to(self, kappa: float) -> np.ndarray:
        """Between stored scales the flow is continued from the one before, not interpolated."""
        before = int(np.sum((self.kappa - kappa) * (self.kappa[0] - kappa) > 0)) - 1
        surrogate, trajectory = self._surrogate, Trajectory()
        with threadpool_limits(1):
            state = surrogate.state(self["surrogate/weights"][before])
            scales = np.array([self.kappa[before], kappa])
            integrate(surrogate, self._problem.solver, state, scales, trajectory)
        if trajectory.failure:
            raise FlowError(trajectory.failure)
        return surrogate.stored(np.array(trajectory.states), scales)[-1]


def _some(chosen: np.ndarray, name: str) -> str:
    numbers = 1 + np.flatnonzero(chosen)
    listed = ", ".join(map(str, numbers[:10])) + ", ..." * (len(numbers) > 10)
    return f"{len(numbers)} of {len(chosen)} {name} (number {listed})"


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=4)
