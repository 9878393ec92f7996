"""Results as an xarray `Dataset`, with their axes, labels and units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from frgrun.errors import FrgrunError
from frgrun.results.declared import Declarations, Quantity

if TYPE_CHECKING:
    import xarray


def to_xarray(
    declared: Declarations,
    values: Mapping[str, np.ndarray],
    errors: Mapping[str, np.ndarray],
    points: Mapping[str, np.ndarray],
    leading: Mapping[str, Any] | None = None,
) -> "xarray.Dataset":
    """Each of the `values` is a variable, and its absolute error is the variable NAME_error.

    `points` are those of the declared axes. Every value and error has the `leading` axes first, as
    in a sweep; they are given with their points. Points that differ from job to job have them too.
    """
    try:
        import xarray
    except ImportError:
        raise FrgrunError("to_xarray needs xarray. Install it with: pip install xarray") from None
    first = tuple(leading or ())
    variables = {}
    for name, value in values.items():
        axes = (*first, *declared.axes_of(name))
        variables[name] = axes, value, _attributes(declared[name])
        if name in errors:
            about = {"long_name": f"uncertainty of {declared[name].label or name}"}
            variables[f"{name}_error"] = axes, errors[name], _attributes(declared[name]) | about
    coordinates: dict[str, Any] = dict(leading or {})
    for axis, array in points.items():
        coordinates |= _coordinates(declared, axis, np.asarray(array), first)
    return xarray.Dataset(variables, coordinates)


def agreed(jobs: Sequence[Declarations]) -> Declarations:
    """All that the jobs of a sweep declare. A unit or a label on which they differ is left out."""
    found: dict[str, Quantity] = {}
    for each in (quantity for declared in jobs for quantity in declared):
        so_far = found.get(each.name, each)
        unit = each.unit if each.unit == so_far.unit else ""
        label = each.label if each.label == so_far.label else ""
        found[each.name] = replace(each, unit=unit, label=label)
    return Declarations(*found.values())


def _coordinates(
    declared: Declarations, axis: str, points: np.ndarray, first: tuple[str, ...]
) -> dict[str, Any]:
    """One that is named as its axis must be a plain list, since xarray selects by it. So vectors
    give `source_1` and `source_2`, and points that differ from job to job give `source_value`."""
    own, attributes = declared.axes_of(axis) or (axis,), _attributes(declared[axis])
    if axis in declared.axes and declared.axes[axis].is_component:
        return {axis: np.arange(1, points.shape[-1] + 1)}
    axes = (*first, axis) if points.ndim > len(own) else (axis,)
    if len(own) > 1:
        entries = np.moveaxis(points, -1, 0)
        return {f"{axis}_{k}": (axes, entry, attributes) for k, entry in enumerate(entries, 1)}
    return {axis if axes == (axis,) else f"{axis}_value": (axes, points, attributes)}


def _attributes(quantity: Quantity) -> dict[str, str]:
    """Under the names that xarray's plots read."""
    found = {"long_name": quantity.label, "units": quantity.unit}
    return {key: text for key, text in found.items() if text}
