"""The declarations that all flows of a potential share, whatever their number of fields."""

from dataclasses import replace

from frgrun.results.declared import KAPPA, SOURCE, Axis, Curve, Declarations, Observable

BY_SOURCE = (SOURCE,)
"""The axes of most results."""
SCALE = Axis(KAPPA, label="scale κ", dimension=1)
SOURCES = Axis(SOURCE, label="source c")
FIELD = Axis("phi", label="field φ")

MAGNETIZATION = Observable("magnetization", BY_SOURCE, "magnetization m", tolerance=1e-5)
SUSCEPTIBILITY = Observable("susceptibility", BY_SOURCE, "susceptibility χ", tolerance=1e-3)
PRESSURE = Observable("pressure", BY_SOURCE, "pressure p")
POTENTIAL = Curve("potential", (FIELD.name,), "potential U")
SLOPE = Curve("slope", (FIELD.name,), "dU/dφ")

MODES = (
    Axis("mode"),
    Axis("function"),
    Curve("eigenvalues", ("mode",), "eigenvalue"),
    Curve("eigenvalues_imaginary", ("mode",), "imaginary part of the eigenvalue"),
    Curve("eigenfunctions", ("mode", "function", FIELD.name)),
)
"""Of a flow that is linearised around its fixed point."""

_TAKEN = {
    *(each.name for each in (SCALE, SOURCES, FIELD, MAGNETIZATION, SUSCEPTIBILITY, PRESSURE)),
    *(each.name for each in (POTENTIAL, SLOPE, *MODES)),
    *("mass_radial", "eigencouplings", "flow"),
    *("values", "residual", "smallest_eigenvalue", "truncation"),
}
"""With the further names that a run of a user's model has in its files or among its tolerances."""


def mass(name: str, label: str) -> Observable:
    return Observable(name, BY_SOURCE, label)


def is_free_name(name: str) -> bool:
    """Whether a user's model may have an observable of this name."""
    return name not in _TAKEN and not name.endswith(("_error", "_truncation", "_estimate"))


def in_spacetime(declared: Declarations, dim: float, unit: str) -> Declarations:
    """With the mass dimensions of a scalar field in so many dimensions, that of time included.
    `unit` is that of kappa, or empty if only the user knows it."""
    field, source = (dim - 2) / 2, (dim + 2) / 2
    dimensions = {
        **dict.fromkeys([FIELD.name, "phi1", "phi2", MAGNETIZATION.name], field),
        **dict.fromkeys([SOURCE, SLOPE.name], source),
        **dict.fromkeys([POTENTIAL.name, PRESSURE.name], dim),
        **{name: 1.0 for name in declared.results if name.startswith("mass_")},
        SUSCEPTIBILITY.name: -2.0,
    }
    known = (replace(declared[k], dimension=v) for k, v in dimensions.items() if k in declared)
    return declared.with_more(*known).with_units({KAPPA: unit})


def unit_of_cutoff(cutoff: float) -> str:
    """With a cutoff of 1, everything is measured in it."""
    return "Λ" if cutoff == 1 else ""
