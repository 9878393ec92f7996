"""Several flows as one system of ODEs, so that an integrator takes the same steps in all.

Where their scheme can, it evaluates them as one array, which is far cheaper than each in turn. A
user's rates need not be fit for that, so every few calls they are compared with the flows one by
one.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from frgrun.equations.base.moments import Moment
from frgrun.solvers.collocation import Collocation

_NUMBERS_AT_ONCE = 2**13
"""A batch holds about so many unknowns, each counted by its `effort`. This bounds the memory, and
larger ones gain nothing."""
_CHECK_EVERY, _AGREEMENT = 24, 1e-8


class NotAsOneArray(Exception):
    """The flows so far are in doubt. From now on they are evaluated one by one, so begin again."""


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
        self._calls = 0

    @cached_property
    def single_flows(self) -> list[Collocation]:
        inner = (
            each.single_flows if isinstance(each, Lockstep) else [each] for each in self._flows
        )
        return [flow for each in inner for flow in each]

    @cached_property
    def batches(self) -> list[tuple[Collocation, np.ndarray]]:
        """Each with the places (flow, unknown) of its states. There are none if the flows must be
        evaluated one by one."""
        flows, count = self.single_flows, self._parts[-1].stop
        n_batches = -(-count * max(flows[0].effort, 1.0) // _NUMBERS_AT_ONCE)
        if 2 * n_batches > len(flows) or count % len(flows):
            return []
        places = np.arange(count).reshape(len(flows), -1)
        try:
            return [
                (flows[group[0]].joined([flows[k] for k in group]), places[group])
                for group in np.array_split(np.arange(len(flows)), int(n_batches))
            ]
        except Exception:  # Mostly `Unstackable`, but copying a user's object may raise anything.
            return []

    def _at_once(self, method: str, kappa: float, state: np.ndarray) -> list[np.ndarray]:
        try:
            return [getattr(batch, method)(kappa, state[where]) for batch, where in self.batches]
        except Exception as error:  # If it is not due to the arrays, it will come again.
            self.batches = []
            raise NotAsOneArray from error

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
        if not self.batches:
            return np.concatenate(self._each("rates", kappa, state))
        found = np.concatenate(self._at_once("rates", kappa, state), axis=None)
        if not math.isfinite(found.sum()):
            return np.concatenate(self._each("rates", kappa, state))
        if self._calls % _CHECK_EVERY == 0:
            self._check(kappa, state, found)
        self._calls += 1
        return found

    def _check(self, kappa: float, state: np.ndarray, found: np.ndarray) -> None:
        """One flow at a time, in turn; but all of them at first."""
        flows = self.single_flows
        states, found, sizes = (x.reshape(len(flows), -1) for x in (state, found, self.size))
        for k in [self._calls // _CHECK_EVERY % len(flows)] if self._calls else range(len(flows)):
            alone = flows[k].rates(kappa, states[k])
            usual = np.abs(alone) + np.abs(alone / sizes[k]).mean() * sizes[k]
            if not np.all(np.abs(found[k] - alone) <= _AGREEMENT * usual):
                self.batches = []
                raise NotAsOneArray

    def jacobian(self, kappa: float, state: np.ndarray) -> Any:
        blocks = (self._at_once if self.batches else self._each)("jacobian", kappa, state)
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
