"""The observables of one solution, which know their declarations, and the measure of their errors.

An error is relative to a result's size: its magnitude, or a least size where it may be 0.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frgrun.results.declared import SOURCE, Declarations
from frgrun.results.metrics import Datasets, at_points

LEAST_SIZE = "-least-size"
"""The ending of a dataset that holds the least size of a result which may be 0 by cancellation. No
name of a user's can end so."""
_FLOOR_FRACTION = 1e-6
"""An error is relative to at least this fraction of the observable's largest value. So an exact
zero, as of the magnetization at zero source, is not infinitely wrong."""
_FLOOR = 1e-9
"""An error is also relative to at least this number, in case all values vanish."""


class Observed(dict[str, np.ndarray]):
    """The datasets of `/observables`, by name: results, curves, and the points of their axes."""

    def __init__(self, datasets: Datasets, declared: Declarations) -> None:
        super().__init__(datasets)
        self.declared = declared

    def __or__(self, other: Datasets) -> "Observed":  # type: ignore[override]
        return Observed({**self, **other}, self.declared)

    @property
    def results(self) -> dict[str, np.ndarray]:
        return {name: self[name] for name in self.declared.results if name in self}

    @property
    def sizes(self) -> dict[str, np.ndarray]:
        """What the error of each result is relative to."""
        found = {}
        for name, values in self.results.items():
            sizes = np.abs(np.where(np.isfinite(values), values, 0.0))
            sizes = sizes.clip(min=max(_FLOOR_FRACTION * sizes.max(initial=0.0), _FLOOR))
            found[name] = np.maximum(sizes, self.get(name + LEAST_SIZE, 0.0))
        return found

    def with_least_sizes(self, of_scheme: Datasets) -> "Observed":
        """The larger of each result's declared floor, and the least size that its scheme sees."""
        found = {}
        for name, values in self.results.items():
            floor = self.declared.results[name].floor
            own = np.nan_to_num(floor(self), posinf=0.0) if floor else 0.0
            if np.any(size := np.maximum(own, of_scheme.get(name, 0.0))):
                found[name + LEAST_SIZE] = np.broadcast_to(size, np.shape(values)).copy()
        return self | found

    def alike(self, datasets: Datasets) -> "Observed":
        """The same observables from elsewhere, as from a reference. They borrow the least sizes."""
        least = {name: array for name, array in self.items() if name.endswith(LEAST_SIZE)}
        return Observed({**least, **datasets}, self.declared)

    def by_source_as_lists(self) -> dict[str, Any]:
        """The entry `observables` of `metrics.json`: the sources, and the results by source."""
        names = [name for name in (SOURCE, *self.results) if name in self]
        return {name: self[name].tolist() for name in names if self.declared.goes_by_source(name)}

    def where(self, name: str, chosen: ArrayLike) -> str:
        """Words such as " at the sources 0.1, 0.2", for a mask in the shape of that result."""
        axes, words = self.declared.axes_of(name), []
        for axis in self.declared.rows_of(name):
            others = tuple(k for k, each in enumerate(axes) if each != axis)
            along = np.asarray(np.broadcast_to(chosen, np.shape(self[name])).any(axis=others))
            words.append(at_points(axis, self.get(axis, np.arange(np.size(along))), along))
        return " and".join(filter(None, words))

    def check_shapes(self) -> None:
        """Raise if an equation has given what it did not declare, or in another shape."""
        lengths: dict[str, int] = {}
        for name, array in self.items():
            if (own := name.removesuffix(LEAST_SIZE).removesuffix("_error")) not in self.declared:
                raise TypeError(f"The observable {name} is not declared.")
            axes = self.declared.axes_of(own)
            declared = tuple(lengths.setdefault(*each) for each in zip(axes, np.shape(array)))
            if len(axes) != np.ndim(array) or declared != np.shape(array):
                raise TypeError(f"{name} has the shape {np.shape(array)}, but the axes {axes}.")


def deviations(found: Datasets, truth: Observed) -> dict[str, np.ndarray]:
    """The relative errors of each result that both have, entry by entry."""
    # The lesser of two least sizes holds, so that the error is not understated against either.
    least = {k: np.minimum(v, truth.get(k, v)) for k, v in found.items() if k.endswith(LEAST_SIZE)}
    return {
        name: _relative_difference(found[name], truth[name], size)
        for name, size in (truth | least).sizes.items()
        if name in found
    }


def unsettled(coarse: Observed, fine: Observed) -> dict[str, np.ndarray]:
    """Their `deviations`, but 0 where both are undefined, since no finer grid cures that."""
    return {
        name: np.where(np.isnan(coarse[name]) & np.isnan(fine[name]), 0.0, change)
        for name, change in deviations(coarse, fine).items()
    }


def _relative_difference(ours: np.ndarray, theirs: np.ndarray, size: np.ndarray) -> np.ndarray:
    """A susceptibility can be infinite. Against a finite one that counts as wholly wrong."""
    with np.errstate(invalid="ignore"):
        return np.where(
            np.isinf(ours) | np.isinf(theirs), ours != theirs, np.abs(ours - theirs) / size
        )


def relative_errors(found: Datasets, truth: Observed) -> dict[str, float]:
    """The largest relative error of each result that both have."""
    return {name: float(np.max(errors)) for name, errors in deviations(found, truth).items()}


def limit_errors(found: Observed) -> dict[str, np.ndarray]:
    """The relative errors that no finer grid lowers, as that of extrapolating to a vanishing
    source. A result NAME brings such an error along as NAME_error."""
    own = {name: found[f"{name}_error"] for name in found.results if f"{name}_error" in found}
    return deviations({name: found[name] + error for name, error in own.items()}, found)
