"""One object that stands for several, with the numbers in which they differ as arrays (flow, 1).

An equation's rates then serve all those flows in one call. Nothing here knows whether they can, so
`solvers/lockstep.py` keeps checking that against the flows one by one.
"""

import copy
from collections.abc import Collection, Sequence
from dataclasses import fields
from functools import cached_property
from numbers import Real
from typing import Any, TypeVar

import numpy as np

Piece = TypeVar("Piece")


class Unstackable(Exception):
    """They differ in more than numbers."""


def stacked_copy(pieces: Sequence[Piece], of_first: Collection[str] = ()) -> Piece:
    """The attributes named in `of_first` are the first piece's. Other cached properties are
    dropped, since they may depend on what varies."""
    found = copy.copy(pieces[0])
    in_slots = (each.name for each in fields(found))  # type: ignore[arg-type]
    for name in {*vars(found), *in_slots} - set(of_first):
        if isinstance(getattr(type(found), name, None), cached_property):
            del vars(found)[name]
        else:
            values = [getattr(each, name, None) for each in pieces]
            object.__setattr__(found, name, stacked_values(values))
    return found


def stacked_values(values: Sequence[Any]) -> Any:
    """Their common value; or an array of numbers; or a dict of either."""
    first = values[0]
    if all(isinstance(each, dict) and each.keys() == first.keys() for each in values):
        return {name: stacked_values([each[name] for each in values]) for name in first}
    if all(each is first or np.array_equal(each, first) for each in values):
        return first
    if not all(isinstance(each, Real) and np.isfinite(float(each)) for each in values):
        raise Unstackable
    return np.array(values, float)[:, None]
