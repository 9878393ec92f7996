"""The order of the unknowns in the state of one flow."""

from typing import Any

import numpy as np

from frgrun.equations.base.contents import Contents
from frgrun.schemes.conservative.coordinates import Coordinates


class Unknowns:
    """y at the nodes comes first, with any further functions at the midpoints in between. So the
    Jacobian is banded. Then come the `total`, which is the integral of y, and the couplings.

    `y`, `functions` and `couplings` are their places. `functions` is (function, midpoint).
    """

    def __init__(self, coordinates: Coordinates, contents: Contents) -> None:
        n_functions, couplings = len(contents.functions), contents.couplings
        self._even, cells, stride = coordinates.even, len(coordinates.nodes) - 1, 1 + n_functions
        first_midpoint = 0 if self._even else 1  # In an even theory, y at x = 0 is no unknown.
        self.total = first_midpoint + stride * cells
        self.y = slice(n_functions * self._even, self.total, stride)
        self.functions = first_midpoint + np.add.outer(
            range(n_functions), stride * np.arange(cells)
        )
        self.couplings = {name: self.total + 1 + k for k, name in enumerate(couplings)}
        self.count = self.total + 1 + len(couplings)

    def y_at_nodes(self, state: np.ndarray) -> np.ndarray:
        """With the node at x = 0."""
        y = state[..., self.y]
        return np.concatenate([np.zeros((*y.shape[:-1], 1)), y], axis=-1) if self._even else y

    def couplings_in(self, state: np.ndarray) -> dict[str, Any]:
        """Numbers; or arrays (flow, 1), for the states of several flows."""
        by_place = state if state.ndim == 1 else state.T[..., None]
        return {name: by_place[place] for name, place in self.couplings.items()}
