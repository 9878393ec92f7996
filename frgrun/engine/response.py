"""The response to a source J: the mean field, and the connected two-point function.

The mean field phi solves the equation of state dGamma/dphi = J, so it is the lowest minimum of
Gamma[phi] - J . phi. Newton's method with a backtracking line search looks for it, from each well
of the potential. The two-point function, or correlator, is the inverse Hessian of Gamma there.

Fields, sources and gradients are arrays (field, coordinate), and Hessians are (field, coordinate,
coordinate). A "force" is J - dGamma/dphi, and a "height" is Gamma - J . phi.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy

from frgrun.engine.surrogate import Minima, Surrogate
from frgrun.numerics import inversion

_SCAN_POINTS, _ITERATIONS, _HALVINGS = 201, 100, 40
"""A minimisation starts from the wells found among `_SCAN_POINTS` constant fields. It takes at most
`_ITERATIONS` Newton steps, and halves each at most `_HALVINGS` times."""
_CONVERGED = 1e-7
"""After a Newton step below this part of the field, the error is near round-off."""
_ROUND_OFF = 1e-12
"""Minima whose heights agree to this relative precision are tied, and the one with the largest
constant mode is taken."""
_DISTINCT = 1e-3
"""Two minima are different ones if they lie further apart than this part of the fields' range."""
_DENSE, _MAX_ENTRIES = 1024, 2**22
"""Hessians are formed for at most `_DENSE` coordinates; beyond that, conjugate gradients take over.
About `_MAX_ENTRIES` of their entries are held at once."""


class Functional:
    """The effective action Gamma at one scale: a surrogate with that scale's weights."""

    def __init__(self, surrogate: Surrogate, weights: np.ndarray) -> None:
        self._surrogate, self.weights = surrogate, weights
        self._features = surrogate.equation.features
        self.even = surrogate.equation.even

    def values(self, fields: np.ndarray) -> np.ndarray:
        return np.asarray(self._surrogate.values(fields, self.weights[None])[0])

    def gradient(self, fields: np.ndarray) -> np.ndarray:
        return self._surrogate.gradient(fields, self.weights)

    def hessian(self, fields: np.ndarray) -> np.ndarray:
        return self._surrogate.hessian(fields, self.weights)

    def edge_errors(self, fields: np.ndarray) -> np.ndarray:
        return self._surrogate.edge_errors(np.nan_to_num(fields), self.weights)

    def offset_from(self, other: "Functional") -> float:
        """This Gamma less the `other`, if their additive constants are arbitrary; else 0."""
        fields = self._surrogate.fields[:: 1 + len(self._own_values) // 50]
        difference = np.median(self.values(fields) - other.values(fields))
        return float(difference) if self._surrogate.equation.arbitrary_constant else 0.0

    @cached_property
    def extent(self) -> float:
        """The range of the values that the run's fields take."""
        return float(np.ptp(self._surrogate.covered))

    @property
    def constant(self) -> float:
        """Gamma's mean over the collocation fields, if its additive constant is arbitrary; else 0.
        Relative errors leave it out, since a large constant would hide them."""
        return (
            float(self._own_values.mean()) if self._surrogate.equation.arbitrary_constant else 0.0
        )

    @property
    def spread(self) -> float:
        """The root mean square of Gamma - `constant` over the collocation fields."""
        return float(np.sqrt(np.mean((self._own_values - self.constant) ** 2)))

    @cached_property
    def _own_values(self) -> np.ndarray:
        return self.values(self._surrogate.fields)

    def respond(self, sources: np.ndarray) -> Minima:
        """The mean field at each source: by the surrogate's own way, which gave the run's
        observables, or else by Newton's method."""
        result = self._surrogate.lowest_minima(sources, self.weights)
        if len(rest := np.flatnonzero(result.is_open)):
            result.fields[rest], result.rivalled[rest] = self._lowest_minima(sources[rest])
        return result

    def _lowest_minima(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest minimum at each source, and whether it had distinct others beside it."""
        source_index, starts = map(np.array, zip(*self._starts(sources)))
        size = min(self._features.n_coordinates, _DENSE)
        parts = np.array_split(np.arange(len(starts)), 1 + len(starts) * size**2 // _MAX_ENTRIES)
        with np.errstate(all="ignore"):
            found = [self._minimise(starts[k], sources[source_index[k]]) for k in parts if len(k)]
        fields, heights = map(np.concatenate, zip(*found))
        best, rivalled = np.full(sources.shape, np.nan), np.zeros(len(sources), bool)
        for k in range(len(sources)):
            if len(stable := np.flatnonzero((source_index == k) & np.isfinite(heights))):
                lowest = heights[stable].min()
                tied = fields[stable[heights[stable] <= lowest + _ROUND_OFF * abs(lowest)]]
                best[k] = tied[self._features.to_modes(tied)[:, 0].argmax()]
                rivalled[k] = np.abs(fields[stable] - best[k]).max() > _DISTINCT * self.extent
        return best, rivalled

    def correlator(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse Hessians, NaN where they are singular; and whether each is positive."""
        hessians = self._invertible_hessians(fields)
        with np.errstate(all="ignore"):
            inverses = inversion.dense(hessians)
            stable = np.isfinite(inverses).all(axis=(1, 2))
            for k in np.flatnonzero(~stable & np.isfinite(hessians).all(axis=(1, 2))):
                values, vectors = np.linalg.eigh(hessians[k])
                inverses[k] = vectors / values @ vectors.T
        return inverses - self._beyond_modes, stable

    def resolved(self, vectors: np.ndarray) -> np.ndarray:
        """The `vectors` projected on the span of the modes. That changes them only if fields are
        given by more sample points than there are modes."""
        return vectors - vectors @ self._beyond_modes if np.ndim(self._beyond_modes) else vectors

    @cached_property
    def _beyond_modes(self) -> np.ndarray:
        """The projector on the directions that no mode spans, or 0 if there are none."""
        features = self._features
        if features.n_coordinates == features.n_modes:
            return np.zeros(())
        identity = np.eye(features.n_coordinates)
        return identity - features.from_modes(features.to_modes(identity))

    def _starts(self, sources: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Starting fields, each with its source's index: the three deepest wells on constant
        fields, and with several wells also a field of domains."""
        features, phi = self._features, np.linspace(*self._surrogate.covered, _SCAN_POINTS)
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

    def _minimise(self, fields: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method from the `fields`, which it overwrites.

        Returns the minima and their heights. A height is NaN where no stable minimum was reached.
        """
        found, active = np.zeros(len(fields), bool), np.arange(len(fields))
        for _ in range(_ITERATIONS):
            here = fields[active]
            forces = self._forces(here, sources[active])
            steps, stable = self._steps(here, forces)
            length, size = np.abs(steps).max(axis=1), np.abs(here).max(axis=1)
            found[active] = stable & (length <= _CONVERGED * np.maximum(size, 1e-3 * self.extent))
            steps /= np.maximum(1, length / np.maximum(size, self.extent / 4))[:, None]
            moving = np.isfinite(length) & ~found[active]
            steps[moving] = self._backtrack(
                here[moving], sources[active[moving]], forces[moving], steps[moving]
            )
            fields[active] += steps
            if not len(active := active[moving & np.isfinite(steps).all(axis=1)]):
                break
        heights = np.full(len(fields), np.nan)
        if found.any():
            values = self.values(fields[found])
            heights[found] = values - np.sum(sources * fields, axis=1)[found]
        return fields, heights

    def _backtrack(
        self, fields: np.ndarray, sources: np.ndarray, forces: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """Halve each step until it ends on a slope that rises at most half as steeply as it fell.

        A step that never does becomes NaN. Slopes are tested because, near a minimum, they keep the
        digits that the values have lost.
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

    def _invertible_hessians(self, fields: np.ndarray) -> np.ndarray:
        """With the eigenvalue 1, in place of 0, in the directions that no mode spans."""
        return self.hessian(fields) + self._beyond_modes

    def _steps(self, fields: np.ndarray, forces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Newton steps, and whether each Hessian is positive definite.

        Where one is not, the absolute values of its eigenvalues are used, so the step goes
        downhill.
        """
        if fields.shape[1] > _DENSE:
            steps, stable = zip(*map(self._newton_cg_step, fields, forces))
            return np.array(steps), np.array(stable)
        hessians = self._invertible_hessians(fields)
        steps = (inversion.dense(hessians) @ forces[..., None])[..., 0]
        stable = np.isfinite(steps).all(axis=1)
        for k in np.flatnonzero(~stable & np.isfinite(hessians).all(axis=(1, 2))):
            values, vectors = np.linalg.eigh(hessians[k])
            along = forces[k] @ vectors / np.maximum(np.abs(values), 1e-9 * np.abs(values).max())
            along[0] += np.copysign(1e-2 * self.extent, along[0])  # So that no saddle holds it.
            steps[k] = vectors @ along
        return steps, stable

    def _newton_cg_step(self, field: np.ndarray, force: np.ndarray) -> tuple[np.ndarray, bool]:
        """One Newton step by conjugate gradients, and whether all curvatures met were positive.

        Products with the Hessian are central differences of the gradient. The preconditioner is a
        free propagator.
        """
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

        def precondition(vector: np.ndarray) -> np.ndarray:
            return features.from_modes(features.to_modes(vector) / spectrum)

        hessian, inverse = (
            scipy.sparse.linalg.LinearOperator((len(field),) * 2, f, dtype=float)
            for f in (product, precondition)
        )
        step = scipy.sparse.linalg.cg(hessian, force, M=inverse, rtol=1e-4, maxiter=200)[0]
        return (step, True) if min(curvatures) > 0 else (precondition(force), False)
