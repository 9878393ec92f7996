"""Independent results to compare a run with.

They take the problem's definition (its potential, regulator and parameters) and share no numerical
code with the GP path.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from frgrun.equations import Equation, FlowEquation, WetterichLatticeFields, WetterichZeroDim
from frgrun.equations.base import PotentialEquation, Theory
from frgrun.errors import ConfigError, suggestion
from frgrun.references import closed_form, lpa, monte_carlo, quadrature, ring, transfer_matrix
from frgrun.regulators import Mass

NAMES = ("exact", "lpa", "transfer_matrix", "monte_carlo")

_FIELD_SCALES, _COLLOCATION_FIELDS = 6, 6
"""The Legendre transform is costly, so it is done at this many scales and collocation fields."""


@dataclass(frozen=True)
class Request:
    """The run's equation, its stored scales, and its fields by ensemble."""

    equation: Any
    scales: np.ndarray
    fields: dict[str, np.ndarray]
    rng: np.random.Generator
    sweeps: int | None = None
    constant: float = 0.0
    """What the run added to the bare potential."""


def available(equation: FlowEquation, kappa_ir: float) -> list[str]:
    """The references that exist for this equation, the most exact first."""
    whole = kappa_ir < 1e-3  # Else the flow stops short of the theory that is solved exactly.
    if isinstance(equation, WetterichZeroDim):
        return ["exact"] * whole
    if isinstance(equation, PotentialEquation):
        scalar = equation.n_components == 1 and whole
        ring = ["transfer_matrix", "exact"] * (scalar and equation.dim == 1)
        return [*ring, "lpa", *["monte_carlo"] * scalar]
    if isinstance(equation, WetterichLatticeFields):
        return ["exact", "transfer_matrix"] * (whole or isinstance(equation.regulator, Mass)) + [
            "lpa"
        ]
    if isinstance(equation, Theory):
        return ["lpa"]
    solved = type(equation) in closed_form.SOLUTIONS or type(equation).exact is not Equation.exact  # type: ignore[attr-defined]
    return ["exact"] if solved else []


def choose(equation: FlowEquation, kappa_ir: float, names: Sequence[str] | None) -> tuple[str, ...]:
    """Check the user's choice. The default is the best exact one and LPA, as far as they exist."""
    offered = available(equation, kappa_ir)
    if names is None:
        return tuple(name for name in offered if name in (offered[0], "lpa"))
    for name in names:
        if name not in NAMES:
            raise ConfigError(f"references: '{name}' is unknown. {suggestion(name, NAMES)}")
        if name not in offered:
            raise ConfigError(
                f"references: {name} does not exist for this equation with these parameters and "
                f"flow.kappa_ir. Allowed: references=[{','.join(offered)}], or fewer."
            )
    return tuple(dict.fromkeys(names))


def compute(name: str, request: Request) -> dict[str, np.ndarray]:
    """The datasets of `/reference/NAME`."""
    found = _compute(name, request)
    for path in found:
        if path == "potential" or path.endswith("/values"):
            sites = 1.0 if path == "potential" else request.equation.features.volume
            found[path] = found[path] + sites * request.constant
    return found


def _compute(name: str, request: Request) -> dict[str, np.ndarray]:
    equation = request.equation
    if isinstance(equation, WetterichZeroDim):
        vertices = quadrature.vertices(equation.bare, equation.n_components)
        return {"order": np.array([2, 4, 6]), "vertices": vertices}
    if isinstance(equation, PotentialEquation):
        return {"source": equation.source} | _on_constant_fields(name, request)
    if name == "lpa":
        return {"test/values": lpa.functional(equation, request.scales, request.fields["test"])}
    if isinstance(equation, WetterichLatticeFields):
        return _on_ring(request)
    return {
        f"{ensemble}/values": closed_form.values(equation, request.scales, fields)
        for ensemble, fields in request.fields.items()
    }


def _on_constant_fields(name: str, request: Request) -> dict[str, np.ndarray]:
    equation = request.equation
    if name == "lpa":
        return lpa.observables(equation, request.scales[[0, -1]])
    if name == "monte_carlo":
        shape = (equation.n_sites,) * equation.dim
        return monte_carlo.sample(
            equation.bare, shape, equation.source, request.rng, request.sweeps
        )
    return transfer_matrix.observables(equation.bare, equation.n_sites, equation.source)


def _on_ring(request: Request) -> dict[str, np.ndarray]:
    """NaN stands where it is not computed. Long rings and other regulators get the last scale."""
    equation, scales = request.equation, request.scales
    rows = np.array([len(scales) - 1])
    if isinstance(equation.regulator, Mass) and equation.n_sites <= 48:
        wanted = np.sinh(np.linspace(0, np.arcsinh(min(scales.max(), 5) / 0.3), _FIELD_SCALES))
        rows = np.union1d(rows, np.abs(scales - 0.3 * wanted[:, None]).argmin(axis=1))
    zero = np.zeros((1, equation.n_sites))
    # The flow starts from the bare action, which fixes its constant.
    constant = equation.bare(zero).sum() - ring.effective_action(equation.bare, zero, scales[0])[0]
    found = {}
    for ensemble, fields in request.fields.items():
        count = _COLLOCATION_FIELDS if ensemble == "collocation" else len(fields)
        values = found[f"{ensemble}/values"] = np.full((len(scales), len(fields)), np.nan)
        for row in rows:
            exact = ring.effective_action(equation.bare, fields[:count], scales[row])
            values[row, :count] = exact + constant
    return found
