"""Several flows as one system of ODEs, so that an integrator takes the same steps in all."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from frgrun.equations.base.moments import Moment
from frgrun.solvers.collocation import Collocation


class Lockstep(Collocation):
    """The `flows` have sparse Jacobians, or banded ones of one width, and share nothing but their
    steps. The state holds each in turn. `looser` is a factor on the least tolerance that is worth
    keeping."""

    def __init__(self, flows: Sequence[Collocation], looser: float = 1.0) -> None:
        self._flows, self._looser, first = flows, looser, flows[0]
        self.bandwidth, self.knee, self.starts_stiff = (
            first.bandwidth,
            first.knee,
            first.starts_stiff,
        )
        self.is_sparse, self.has_relative_size = first.is_sparse, first.has_relative_size
        counts = [len(flow.initial()) for flow in flows]
        self._parts = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts))]

    @cached_property
    def size(self) -> np.ndarray:  # type: ignore[override]
        return self._joined("size")

    @cached_property
    def slack(self) -> np.ndarray:  # type: ignore[override]
        return self._joined("slack")

    def _joined(self, attribute: str) -> np.ndarray:
        pairs = zip(self._flows, self._parts)
        return np.concatenate([getattr(f, attribute) * np.ones(p.stop - p.start) for f, p in pairs])

    def split(self, state: np.ndarray) -> list[np.ndarray]:
        return [state[part] for part in self._parts]

    def _each(self, method: str, *arguments: Any) -> list[Any]:
        """A method's results on each flow. The last argument is the state."""
        states = self.split(arguments[-1])
        return [getattr(f, method)(*arguments[:-1], s) for f, s in zip(self._flows, states)]

    def initial(self) -> np.ndarray:
        return np.concatenate([flow.initial() for flow in self._flows])

    def rates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return np.concatenate(self._each("rates", kappa, state))

    def jacobian(self, kappa: float, state: np.ndarray) -> Any:
        blocks = self._each("jacobian", kappa, state)
        return scipy.sparse.block_diag(blocks, "csc") if self.is_sparse else np.hstack(blocks)

    def tolerance_floor(self, kappa: float) -> float:
        return self._looser * self._flows[0].tolerance_floor(kappa)

    def smallest_eigenvalues(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return np.concatenate(self._each("smallest_eigenvalues", kappa, state))

    def landmarks(self) -> np.ndarray:
        return np.concatenate([flow.landmarks() for flow in self._flows])

    def gates(self, kappa: float, state: np.ndarray) -> np.ndarray:
        return np.concatenate(self._each("gates", kappa, state))

    def moments(self, kappa: float, state: np.ndarray) -> list[Moment]:
        return [moment for each in self._each("moments", kappa, state) for moment in each]

    def fault(self, kappa: float, state: np.ndarray) -> str | None:
        return next(filter(None, self._each("fault", kappa, state)), None)

    def cause_of_stall(self, kappa: float, state: np.ndarray) -> str | None:
        return next(filter(None, self._each("cause_of_stall", kappa, state)), None)

    def whereabouts(self, kappa: float, state: np.ndarray) -> str:
        """Those of the flow that is at fault, or else of the first."""
        causes = zip(self._each("cause_of_stall", kappa, state), self._each("fault", kappa, state))
        worst = int(np.argmax([any(pair) for pair in causes]))
        return str(self._each("whereabouts", kappa, state)[worst])
