"""Sharing independent NumPy work among the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from frgrun.numerics.machine import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREADS = 4
"""The default number of threads. More would mostly wait for the interpreter's lock."""


def count() -> int:
    """The number of threads: `OMP_NUM_THREADS` or else `_THREADS`, but at most the usable
    cores."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(usable_cores(), int(asked) if asked.isdecimal() else _THREADS))


def each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, in order. NaN and overflow pass silently: the callers test for
    them."""

    def quietly(item: Item) -> Result:
        with np.errstate(all="ignore"):
            return function(item)

    if (threads := min(count(), len(items))) < 2:
        return [quietly(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(quietly, items))
