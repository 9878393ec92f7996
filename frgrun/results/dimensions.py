"""The names of the axes of each dataset in a run, for HDF5's dimension scales and for xarray."""

import posixpath
import re

from frgrun.results.declared import KAPPA, Declarations
from frgrun.results.observed import LEAST_SIZE

_OF_EVERY_RUN = {
    "eigenvalues": ("mode",),
    "fields": ("field", "coordinate"),
    "values": (KAPPA, "field"),
    "last_error": ("field",),
    "profiles": ("shown", "point"),
    "weights": (KAPPA, "weight"),
    "theta": (KAPPA, "coupling"),
    **dict.fromkeys(["residual", "value_error", "smallest_eigenvalue"], ("probe",)),
}
"""By name, the datasets that belong to the method and to no equation."""
_OF_A_REFERENCE = re.compile(r"^reference/\w+/")
_ABOUT_A_RESULT = re.compile(rf"(_estimate|_truncation|_error|{LEAST_SIZE})$")


def axes_of(path: str, declared: Declarations, ndim: int) -> tuple[str, ...]:
    """A result's errors and a reference's value of it have that result's axes. Under `/running`
    it has kappa before them. A dataset that nobody has declared gets axes of its own."""
    within = _OF_A_REFERENCE.sub("", path)
    parent, name = posixpath.split(within)
    candidates = []
    if (curve := f"/{_ABOUT_A_RESULT.sub('', within)}") in declared:
        candidates.append(declared.axes_of(curve))
    if name in declared.axes:
        candidates.append(declared.axes_of(name))
    if (result := _ABOUT_A_RESULT.sub("", name)) in declared:
        if parent == "running":
            candidates.append((KAPPA, *declared.axes_of(result)))
        elif parent == "observables" or (not parent and within != path):
            candidates.append(declared.axes_of(result))
    candidates.append(_OF_EVERY_RUN.get(name, ()))
    own = tuple(f"{name}_axis{k}" for k in range(ndim))
    return next((axes for axes in candidates if len(axes) == ndim), own)


def scale_name(axis: str, declared: Declarations) -> str:
    """Of the dataset that labels an axis in HDF5. If its points are vectors, that is an index."""
    return f"{axis}_number" if axis in declared.axes and declared[axis].axes else axis
