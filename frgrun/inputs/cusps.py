"""The cusps of a formula in phi: where it is finite and its slope is not, as for |phi|^(2/3).

A slope can only blow up where the argument of a root, a power or a logarithm vanishes. So those
fields are found first, and the slope is then followed towards each.
"""

from collections.abc import Callable

import numpy as np

from frgrun.inputs.overflow import Evaluation
from frgrun.inputs.trees import Tree, branches

_SEARCH_POINTS, _MOST_ZEROS = 4001, 1000
_ZOOMS, _ZOOM = 12, np.linspace(-1, 1, 41)[:, None]
_FAR, _NEAR = 1e-8, 1e-11
"""The distances from a zero, as parts of the range, at which the slope's change is compared."""
_SHRINKS = 0.9
"""A slope has a limit if its change over a decade of distance falls to this part between them."""
_ROUND_OFF = 1e-12


@np.errstate(all="ignore")
def cusps_of(
    tree: Tree, slope: Callable[[np.ndarray], np.ndarray], low: float, high: float
) -> np.ndarray:
    """Those between `low` and `high`, in rising order. `slope` is the tree's derivative."""
    arguments = [part[1] for part in branches(tree) if _is_singular_at_zero(part)]
    zeros = np.concatenate([[], *(_least_of(each, low, high) for each in arguments)])
    size = max(abs(low), abs(high))

    def change_at(distance: float) -> tuple[np.ndarray, np.ndarray]:
        """(side, zero): the slope's change over one decade, and its round-off."""
        offsets = distance * size * np.array([[-1.0], [1.0]])
        outer, inner = slope(zeros + offsets), slope(zeros + offsets / 10)
        return np.abs(inner - outer), _ROUND_OFF * np.abs(inner)

    (far, _), (near, round_off) = change_at(_FAR), change_at(_NEAR)
    found = zeros[((near > _SHRINKS * far) & (near > round_off)).any(axis=0)]
    digits = -int(np.log10(_FAR * size))
    return np.unique(found.round(digits) + 0.0)  # Adding 0 turns -0 into 0.


def _is_singular_at_zero(tree: Tree) -> bool:
    match tree:
        case ("power", _, float() as n):
            return n < 0 or not n.is_integer()
    return tree[0] in ("sqrt", "log", "power")


def _least_of(argument: Tree, low: float, high: float) -> np.ndarray:
    """Where its size has a local minimum. A square vanishes with no change of sign."""

    def size(phi: np.ndarray) -> np.ndarray:
        return np.fmin(np.abs(Evaluation({"phi": phi}, np, True)(argument) + 0 * phi), np.inf)

    phi, width = np.linspace(low, high, _SEARCH_POINTS, retstep=True)
    sizes = np.pad(size(phi), 1, constant_values=np.inf)
    before, here, after = sizes[:-2], sizes[1:-1], sizes[2:]
    # Where it vanishes on a whole interval, as max(phi, 0) does, both ends count.
    first = phi[(here < before) & (here <= after)][:_MOST_ZEROS]
    last = phi[(here == before) & (here < after)][:_MOST_ZEROS]
    places, ways = np.append(first, last), np.repeat([1, -1], [len(first), len(last)])
    for _ in range(_ZOOMS):
        near = places + ways * width * _ZOOM
        places = near[size(near).argmin(axis=0), np.arange(len(places))]
        width /= len(_ZOOM) // 2
    return places
