"""Learning the kernel: which basis functions a solution gains, given the residual that it left.

The cluster kernel takes, one by one, the candidate that explains most of what is left of the
residual ("forward selection"). Each is first made orthogonal to the functions that it already has.
"""

from abc import ABC, abstractmethod
from collections import Counter
from typing import NamedTuple

import numpy as np

from frgrun.equations.base import LatticeFlow
from frgrun.kernels import Cluster, Patch
from frgrun.kernels.base import Anchors
from frgrun.kernels.candidates import HIGHEST_FUNCTION, Candidates, anchors_of
from frgrun.kernels.site_functions import Orthonormal
from frgrun.kernels.symmetry import Feature, Orbits, Symmetry
from frgrun.samplers.visited import deviation
from frgrun.schemes.sites.collocation import in_pieces
from frgrun.schemes.sites.surrogate import basis_of, emphasis

_UNIT = 4.5
"""The default `kernel.length`, in standard deviations of the fields' values."""
_ROUNDS = 3
"""Of selection for one solution. Each tries the neighbours of what the last has taken."""
_TRIED_PER_PLACE, _MOST_TRIED = 8, 1200
"""The candidates in a round."""
_SIGNIFICANT = 6.0
"""A candidate must explain so many times what chance would."""
_COMPONENTS = 5
"""The residuals at all scales are mostly a mix of a few, and so many are kept."""


class Evidence(NamedTuple):
    """What a solution shows on some `fields`."""

    fields: np.ndarray
    design: np.ndarray
    """(field, weight), with the initial functional last."""
    weights: np.ndarray
    """Their largest sizes along the flow."""
    residuals: np.ndarray
    """(field, scale), each weighted by how much it matters."""
    nugget: float


class Learner(ABC):
    """It holds a basis with these `symmetries`, for fields like those given."""

    def __init__(
        self, equation: LatticeFlow, fields: np.ndarray, symmetries: list[Symmetry]
    ) -> None:
        self._equation, self._fields = equation, fields
        self.keep_only(symmetries)

    @property
    @abstractmethod
    def anchors(self) -> Anchors: ...

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of basis functions."""

    @abstractmethod
    def keep_only(self, symmetries: list[Symmetry]) -> None:
        """Split the basis functions that other symmetries had joined."""

    @abstractmethod
    def grow(self, evidence: Evidence, most: int) -> None:
        """To at `most` so many basis functions."""

    @property
    def lacks_reach(self) -> bool:
        """Whether the residual asks for terms on more or further sites, not for sharper ones."""
        return True


class ClusterLearner(Learner):
    """One that `is_wary` begins with quadratic terms alone."""

    def __init__(
        self,
        equation: LatticeFlow,
        fields: np.ndarray,
        symmetries: list[Symmetry],
        kernel: Cluster,
        is_wary: bool,
    ) -> None:
        self._kernel, self._is_wary = kernel, is_wary
        self._features, self._gains = list[Feature](), dict[Feature, float]()
        super().__init__(equation, fields, symmetries)

    @property
    def anchors(self) -> Anchors:
        return self._functions | anchors_of(self._features)

    @property
    def size(self) -> int:
        return len(self._features)

    def keep_only(self, symmetries: list[Symmetry]) -> None:
        fields, orbits = self._fields, Orbits(self._equation.lattice, tuple(symmetries))
        centre = 0.0 if any(each.flip < 0 for each in symmetries) else float(np.median(fields))
        width = deviation(np.append(fields - centre, centre - fields)) or 1.0
        unit = self._kernel.length or _UNIT * width
        self._functions = Orthonormal.anchor(fields, HIGHEST_FUNCTION, unit, centre)
        self._candidates = Candidates(self._kernel, orbits)
        split = self._candidates.features(term for each in self._features for term, _ in each)
        first = self._candidates.quadratic() if self._is_wary else self._candidates.first()
        self._features = list(dict.fromkeys([*first, *split]))

    def grow(self, evidence: Evidence, most: int) -> None:
        factors = emphasis(evidence.design, evidence.nugget)[:, None]
        fit = _Fit(factors * evidence.design, factors * evidence.residuals, evidence.nugget)
        sizes = evidence.weights * evidence.design.std(axis=0)
        parents, again = dict(zip(self._features, sizes)), self._candidates.far_and_sharp
        tried, self._gains = set[Feature](), {}
        for rounds_left in range(_ROUNDS, 0, -1):
            places = (most - self.size) // rounds_left
            new = self._nearest(parents, tried)[: min(_TRIED_PER_PLACE * places + 60, _MOST_TRIED)]
            listed = [each for each in dict.fromkeys([*again, *new]) if each not in parents]
            if not (listed and places > 0):
                break
            basis = basis_of(self._functions | anchors_of(listed), self._equation, None)
            taken, left = fit.select(factors * in_pieces(basis.design, evidence.fields), places)
            self._gains |= {listed[k]: gain for k, gain in taken.items()}
            parents |= {listed[k]: np.sqrt(gain / len(factors)) for k, gain in taken.items()}
            self._features += [listed[k] for k in taken]
            again = [listed[k] for k in np.argsort(-left)[: 3 * places]]
            tried.update(listed)

    @property
    def lacks_reach(self) -> bool:
        terms = {each[0][0]: gain for each, gain in self._gains.items()}
        wide = (gain for t, gain in terms.items() if len(t) > 2 or self._candidates.span(t) > 2)
        return sum(wide) >= sum(terms.values()) / 2

    def _nearest(self, parents: dict[Feature, float], tried: set[Feature]) -> list[Feature]:
        """The untried candidates: first those beside many large features."""
        votes = Counter[Feature]()
        for parent, size in parents.items():
            for each in self._candidates.near(parent):
                votes[each] += size**0.5
        return [each for each, _ in votes.most_common() if not (each in tried or each in parents)]


class _Fit:
    """Ridge regression of the `targets`, (field, column), on a `design` that can gain columns."""

    def __init__(self, design: np.ndarray, targets: np.ndarray, nugget: float) -> None:
        left, sizes, _ = np.linalg.svd(targets, full_matrices=False)
        self._left, self._nugget = (left * sizes)[:, :_COMPONENTS], nugget
        self._span = np.empty((len(design), 0))
        self._add(design)

    def select(self, candidates: np.ndarray, most: int) -> tuple[dict[int, float], np.ndarray]:
        """The columns that it takes, each with the sum of squares that it explains; and what each
        candidate would still explain. This is a Cholesky factorisation with chosen pivots."""
        candidates = candidates - self._span @ (self._span.T @ candidates)
        overlaps, unexplained = candidates.T @ self._left, float(np.sum(self._left**2))
        norms = np.sum(candidates**2, axis=0) + self._nugget + 1e-300
        floor, rows = 1e-12 * norms, np.zeros((most, len(norms)))
        freedom, taken = len(candidates) - self._span.shape[1], dict[int, float]()
        for k in range(most):
            gains = np.sum(overlaps**2, axis=1) / np.maximum(norms, floor)
            gains[list(taken)] = 0.0
            best = int(gains.argmax())
            if not gains[best] * (freedom - k) > _SIGNIFICANT * max(unexplained, 0.0):
                break
            length = np.sqrt(max(norms[best], floor[best]))
            rows[k] = (candidates[:, best] @ candidates - rows[:k, best] @ rows[:k]) / length
            overlaps -= np.outer(rows[k], overlaps[best] / length)
            norms -= rows[k] ** 2
            taken[best], unexplained = float(gains[best]), unexplained - gains[best]
        self._add(candidates[:, list(taken)])
        return taken, gains

    def _add(self, columns: np.ndarray) -> None:
        damped = np.vstack([columns, np.sqrt(self._nugget) * np.eye(columns.shape[1])])
        new = np.linalg.qr(damped)[0][: len(columns)]
        self._span = np.hstack([self._span, new])
        self._left = self._left - new @ (new.T @ self._left)


class PatchLearner(Learner):
    """The kernel has ordered its centres already, so the basis takes ever more of them."""

    def __init__(
        self, equation: LatticeFlow, fields: np.ndarray, symmetries: list[Symmetry], kernel: Patch
    ) -> None:
        self._kernel, self._count = kernel, max(1, kernel.rank // 4)
        super().__init__(equation, fields, symmetries)

    @property
    def anchors(self) -> Anchors:
        return self._whole | {"whitening": self._whole["whitening"][:, : self._count]}

    @property
    def size(self) -> int:
        return min(self._count, self._whole["whitening"].shape[1])

    def keep_only(self, symmetries: list[Symmetry]) -> None:
        sites = np.arange(self._equation.lattice.n_sites)
        is_even = Symmetry(tuple(sites), -1, 1) in symmetries
        mirrored = {
            "mirrored": np.array(float(Symmetry(tuple(-sites % len(sites)), 1, 1) in symmetries))
        }
        kernel = self._kernel.as_anchored(mirrored)
        patches = self._fields[:, (sites[:, None] + np.arange(kernel.width)) % len(sites)]
        self._whole = kernel.anchor(patches.reshape(-1, kernel.width), is_even) | mirrored

    def grow(self, evidence: Evidence, most: int) -> None:
        self._count = min(most, self._whole["whitening"].shape[1])
