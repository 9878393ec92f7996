"""The mean field at a source, where Gamma - source . field is least, and the correlator."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from frgrun.engine.surrogate import Surrogate
from frgrun.numerics import inversion

_SCAN, _ITERATIONS, _HALVINGS = 201, 100, 40
_SETTLED = 1e-7
"""After a Newton step below this part of the field, the error is near round-off."""
_ROUND_OFF = 1e-12
"""Of Gamma. Among minima that are this close, the one of the largest field is taken."""
_DISTINCT = 1e-3
_DENSE, _ENTRIES = 1024, 2**22
"""The most coordinates for which a Hessian is formed, and the entries of those held at once."""


@dataclass
class Minima:
    """`fields` are NaN where no stable one was found. A `rivalled` one is the lowest of several.

    Those that were read off the graph of U' have a `susceptibility`, which is else NaN; and at no
    source, the error of that limit.
    """

    fields: np.ndarray
    rivalled: np.ndarray
    susceptibility: np.ndarray
    limit_errors: np.ndarray


class Functional:
    """Gamma at one scale."""

    def __init__(self, surrogate: Surrogate, weights: np.ndarray) -> None:
        self._surrogate, self._weights = surrogate, weights
        self._features = surrogate.equation.features
        self.even = surrogate.equation.even

    def values(self, fields: np.ndarray) -> np.ndarray:
        return np.asarray(self._surrogate.values(fields, self._weights[None])[0])

    def gradient(self, fields: np.ndarray) -> np.ndarray:
        return self._surrogate.gradient(fields, self._weights)

    def hessian(self, fields: np.ndarray) -> np.ndarray:
        return self._surrogate.hessian(fields, self._weights)

    def edge_errors(self, fields: np.ndarray) -> np.ndarray:
        return self._surrogate.edge_errors(np.nan_to_num(fields), self._weights)

    def offset_from(self, other: "Functional") -> float:
        """By how much its constant differs from the `other`'s, if that constant means nothing."""
        fields = self._surrogate.fields[:: 1 + len(self._own_values) // 50]
        difference = np.median(self.values(fields) - other.values(fields))
        return float(difference) * self._surrogate.equation.arbitrary_constant

    @cached_property
    def extent(self) -> float:
        """The range of the values that the run's fields take."""
        return float(np.ptp(self._surrogate.covered))

    @property
    def constant(self) -> float:
        """The part of Gamma that means nothing, so that it must not hide errors."""
        return float(self._own_values.mean()) * self._surrogate.equation.arbitrary_constant

    @property
    def spread(self) -> float:
        """The usual size of the rest, on the run's own fields."""
        return float(np.sqrt(np.mean((self._own_values - self.constant) ** 2)))

    @cached_property
    def _own_values(self) -> np.ndarray:
        return self.values(self._surrogate.fields)

    def respond(self, sources: np.ndarray) -> Minima:
        """As the run reads its own observables off, where it can; else by Newton's method."""
        unknown, zeros = np.full(len(sources), np.nan), np.zeros(len(sources))
        result = Minima(np.full(sources.shape, np.nan), zeros > 0, unknown, zeros)
        constant = np.flatnonzero(np.ptp(sources, axis=1) == 0)
        if len(constant) and (
            read := self._surrogate.read_off(sources[constant, 0], self._weights)
        ):
            result.fields[constant] = read.magnetization[:, None]
            result.susceptibility[constant] = read.susceptibility
            result.rivalled[constant], result.limit_errors[constant] = read.rivalled, read.error
        if len(rest := np.flatnonzero(np.isnan(result.fields[:, 0]))):
            result.fields[rest], result.rivalled[rest] = self._lowest_minima(sources[rest])
        return result

    def _lowest_minima(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From each well that constant fields show; and whether there were several."""
        owners, starts = map(np.array, zip(*self._starts(sources)))
        size = min(self._features.n_coordinates, _DENSE)
        parts = np.array_split(np.arange(len(owners)), 1 + len(owners) * size**2 // _ENTRIES)
        with np.errstate(all="ignore"):
            found = [self._descend(starts[k], sources[owners[k]]) for k in parts if len(k)]
        fields, heights = map(np.concatenate, zip(*found))
        best, rivalled = np.full(sources.shape, np.nan), np.zeros(len(sources), bool)
        for k in range(len(sources)):
            if len(stable := np.flatnonzero((owners == k) & np.isfinite(heights))):
                lowest = heights[stable].min()
                tied = fields[stable[heights[stable] <= lowest + _ROUND_OFF * abs(lowest)]]
                best[k] = tied[self._features.to_modes(tied)[:, 0].argmax()]
                rivalled[k] = np.abs(fields[stable] - best[k]).max() > _DISTINCT * self.extent
        return best, rivalled

    def correlator(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse Hessians, NaN where they are singular; and whether each is positive."""
        hessians = self._hessians(fields)
        with np.errstate(all="ignore"):
            inverses = inversion.dense(hessians)
            stable = np.isfinite(inverses).all(axis=(1, 2))
            for k in np.flatnonzero(~stable & np.isfinite(hessians).all(axis=(1, 2))):
                values, vectors = np.linalg.eigh(hessians[k])
                inverses[k] = vectors / values @ vectors.T
        return inverses - self._unresolved, stable

    def resolved(self, vectors: np.ndarray) -> np.ndarray:
        """Without what lies beyond the modes, as only samples can."""
        return vectors - vectors @ self._unresolved if np.ndim(self._unresolved) else vectors

    @cached_property
    def _unresolved(self) -> np.ndarray:
        features = self._features
        if features.n_coordinates == features.n_modes:
            return np.zeros(())
        identity = np.eye(features.n_coordinates)
        return identity - features.from_modes(features.to_modes(identity))

    def _starts(self, sources: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        features, phi = self._features, np.linspace(*self._surrogate.covered, _SCAN)
        constants, one = features.constant(phi), features.constant(np.ones(1))[0]
        values = self.values(constants)
        for k, source in enumerate(sources):
            with np.errstate(all="ignore"):
                tilted = np.nan_to_num(values - phi * (source @ one))
            tilted = np.pad(tilted, 1, constant_values=np.inf)
            wells = np.flatnonzero((tilted[1:-1] <= tilted[:-2]) & (tilted[1:-1] < tilted[2:]))
            wells = np.sort(wells[np.argsort(tilted[1 + wells])[:3]])
            yield from ((k, constants[well]) for well in wells)
            if len(wells) > 1:  # Domains may follow the source's sign.
                local = features.profiles(source[None] * (one @ one) / features.volume)[0]
                if features.n_modes == len(local):
                    yield k, np.where(local > 0, constants[wells[-1]], constants[wells[0]])

    def _descend(self, fields: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The minima, and their heights, which are NaN where there is none."""
        found, live = np.zeros(len(fields), bool), np.arange(len(fields))
        for _ in range(_ITERATIONS):
            here = fields[live]
            forces = self._forces(here, sources[live])
            steps, stable = self._steps(here, forces)
            length, size = np.abs(steps).max(axis=1), np.abs(here).max(axis=1)
            found[live] = stable & (length <= _SETTLED * np.maximum(size, 1e-3 * self.extent))
            steps /= np.maximum(1, length / np.maximum(size, self.extent / 4))[:, None]
            going = np.isfinite(length) & ~found[live]
            steps[going] = self._shortened(
                *(x[going] for x in (here, sources[live], forces, steps))
            )
            fields[live] += steps
            if not len(live := live[going & np.isfinite(steps).all(axis=1)]):
                break
        heights = np.full(len(fields), np.nan)
        if found.any():
            values = self.values(fields[found])
            heights[found] = values - np.sum(sources * fields, axis=1)[found]
        return fields, heights

    def _shortened(
        self, fields: np.ndarray, sources: np.ndarray, forces: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """Until each ends on a slope that rises less steeply than it fell; NaN if none does.

        Near a minimum the slopes keep the digits that the values have lost.
        """
        trying = np.arange(len(fields))
        for _ in range(_HALVINGS):
            if not len(trying):
                break
            after = self._forces(fields[trying] + steps[trying], sources[trying])
            trying = trying[~(np.sum((after + forces[trying] / 2) * steps[trying], axis=1) >= 0)]
            steps[trying] /= 2
        steps[trying] = np.nan
        return steps

    def _forces(self, fields: np.ndarray, sources: np.ndarray) -> np.ndarray:
        return np.asarray(sources - self.gradient(fields))

    def _hessians(self, fields: np.ndarray) -> np.ndarray:
        return self.hessian(fields) + self._unresolved

    def _steps(self, fields: np.ndarray, forces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Newton's, but downhill where the Hessian is not positive; and where it is."""
        if fields.shape[1] > _DENSE:
            steps, stable = zip(*map(self._iterated_step, fields, forces))
            return np.array(steps), np.array(stable)
        hessians = self._hessians(fields)
        steps = (inversion.dense(hessians) @ forces[..., None])[..., 0]
        stable = np.isfinite(steps).all(axis=1)
        for k in np.flatnonzero(~stable & np.isfinite(hessians).all(axis=(1, 2))):
            values, vectors = np.linalg.eigh(hessians[k])
            along = forces[k] @ vectors / np.maximum(np.abs(values), 1e-9 * np.abs(values).max())
            along[0] += np.copysign(1e-2 * self.extent, along[0])  # So that no saddle holds it.
            steps[k] = vectors @ along
        return steps, stable

    def _iterated_step(self, field: np.ndarray, force: np.ndarray) -> tuple[np.ndarray, bool]:
        """By conjugate gradients, with differences of the gradient for the Hessian's products."""
        features, curvatures = self._features, []

        def product(direction: np.ndarray) -> np.ndarray:
            if not (h := np.abs(direction).max() / (1e-6 * self.extent)):
                return direction
            ends = field + np.outer([1, -1], direction / h)
            ahead, behind = self.gradient(ends)
            curvatures.append((ahead - behind) @ direction * h / 2 / (direction @ direction))
            return (ahead - behind) * h / 2

        product(np.ones(len(field)))
        spectrum = features.eigenvalues + abs(curvatures[0])

        def guess(vector: np.ndarray) -> np.ndarray:
            return features.from_modes(features.to_modes(vector) / spectrum)

        hessian, inverse = (
            scipy.sparse.linalg.LinearOperator((len(field),) * 2, f, dtype=float)
            for f in (product, guess)
        )
        step = scipy.sparse.linalg.cg(hessian, force, M=inverse, rtol=1e-4, maxiter=200)[0]
        return (step, True) if min(curvatures) > 0 else (guess(force), False)
