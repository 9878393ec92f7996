"""The symmetries that a solved `LatticeFlow` really has."""

from typing import Any

import numpy as np

from frgrun.engine.solution import Solution
from frgrun.errors import ConfigError
from frgrun.kernels.symmetry import Symmetry
from frgrun.schemes.sites.path import surrogate_of

_CHECKED_FIELDS, _CHECKED_STATES, _ROUND_OFF = 12, 30, 1e-9
"""A symmetry is checked on so many fields at so many states, to this part of the largest rate."""


def symmetries_of(solution: Solution, assumed: list[Symmetry]) -> list[Symmetry]:
    """Those that the start has, and the rate too, along the flow as far as it has been solved."""
    equation, course = solution.problem.equation, solution.trajectory.course
    widest = np.argsort(-np.ptp(solution.fields, axis=1))[: _CHECKED_FIELDS // 2]
    fields = solution.fields[[*widest, *range(1, 1 + len(widest))]]
    lattice = equation.lattice
    steps = np.ravel_multi_index(tuple(np.eye(lattice.dim, dtype=int)), lattice.shape, mode="wrap")
    moves = [Symmetry(tuple(each), 1, 1) for each in lattice.moved(steps).tolist()]
    assumed = [*assumed, *moves]
    images = np.vstack([each.image(fields) for each in assumed])
    course = course[:: 1 + len(course) // _CHECKED_STATES]
    scales, states = zip(*course) if course else (equation.paced(_CHECKED_STATES), None)
    with np.errstate(all="ignore"):
        found = np.vstack(
            [equation.initial_at(images, 0), rates_on(solution, scales, states, images)]
        )
        found = found.reshape(len(found), len(assumed), -1)
        signed = found * np.array([each.parity for each in assumed])[:, None]
        sizes = np.abs(np.where(np.isfinite(found[:, :1]), found[:, :1], 0.0)).max(
            axis=2, keepdims=True
        )
        differ = np.abs(signed - found[:, :1]) > _ROUND_OFF * sizes
    differ |= np.isnan(found) != np.isnan(found[:, :1])
    is_broken = differ.any(axis=(0, 2))
    if is_broken[-len(moves) :].any():
        raise ConfigError(
            "The start or the rate changes if the field is moved by one site, and kernel=cluster "
            "and patch need all sites to be alike. On at most 9 sites, kernel=rbf with "
            "sampler=iid_gaussian takes such an equation."
        )
    return [each for each, broken in zip(assumed[: -len(moves)], is_broken) if not broken]


def rates_on(solution: Solution, scales: Any, states: Any, fields: np.ndarray) -> np.ndarray:
    """(scale, field), at these states or else for the start."""
    surrogate = surrogate_of(solution)
    collocation = surrogate.collocate(fields)
    weights = (
        np.zeros((len(scales), collocation.design.shape[1]))
        if states is None
        else map(surrogate.weights, states)
    )
    inside = surrogate.equation.inside(np.array(scales))
    return np.array([collocation.rates_at(*each) for each in zip(inside, weights)])
