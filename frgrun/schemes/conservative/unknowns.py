"""The order of the unknowns in the state of one flow."""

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
        return np.concatenate([[0.0], state[self.y]]) if self._even else state[self.y]

    def couplings_in(self, state: np.ndarray) -> dict[str, float]:
        return {name: state[place] for name, place in self.couplings.items()}
