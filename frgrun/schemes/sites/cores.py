"""Sharing independent NumPy work among the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST = 4
"""More threads would mostly wait for the interpreter's lock."""


def count() -> int:
    """Those that this process may use, or fewer if `OMP_NUM_THREADS` says so."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(len(os.sched_getaffinity(0)), int(asked) if asked.isdecimal() else _MOST))


def each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """In order. NaN and overflow pass silently, since the callers test for them."""

    def quietly(item: Item) -> Result:
        with np.errstate(all="ignore"):
            return function(item)

    if (threads := min(count(), len(items))) < 2:
        return [quietly(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(quietly, items))
