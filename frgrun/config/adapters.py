"""A user's equation or kernel, in the form that the engine takes.

Users derive from small public classes that never gain a name. The engine asks its pieces much more,
and more with each release. An adapter stands between them: for the members of the public class it
gives the user's, and for every other name frgrun's default. So frgrun never mistakes a user's own
field or method for one of its hooks, whatever it is called.
"""

import inspect
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, cast

import numpy as np

import frgrun
from frgrun import equations, kernels
from frgrun.equations.base import PotentialEquation, bare
from frgrun.equations.base.class_on_sites import ClassOnSites
from frgrun.equations.base.stacking import stacked_copy
from frgrun.features import Features


def space_of(cls: type) -> type[Features] | None:
    """The kind of `features` that an equation of this class lives on; None for any."""
    if issubclass(cls, equations.Model):
        return cls.space
    return PotentialEquation.space if issubclass(cls, frgrun.PotentialModel) else None


def filled_in(cls: type) -> tuple[str, ...]:
    """The fields of an equation that are no keys, since frgrun gives them their values."""
    if issubclass(cls, equations.Model):
        return ("features", "regulator", "scales", "lessons")
    if issubclass(cls, frgrun.Equation):
        return ("features", "regulator")
    # A PotentialModel gets the regulator only if it has a field of that name.
    return ("regulator",) if "regulator" in inspect.signature(cls).parameters else ()


def adapted_equation(equation: Any, on_sites: bool = False, **supplied: Any) -> equations.Model:
    """One that derives from an equation of frgrun's needs no adapter, and is returned as it is.

    The features and the regulator are `supplied` for a `PotentialModel`, which has neither. An
    `Equation` is solved `on_sites` if its kernel is a sum of terms on nearby sites of a lattice.
    """
    if isinstance(equation, equations.Model):
        return equation
    if isinstance(equation, frgrun.PotentialModel):
        return _adapted_potential_model(equation, **supplied)
    members = _public_members(equation, frgrun.Equation)
    parameters = {
        field.name: getattr(equation, field.name, None)
        for field in fields(equation)
        if field.name not in ("features", "regulator")
    }
    members["is_vetted"] = False
    members["describe_model"] = lambda: (type(equation).__name__, parameters)
    if type(equation).exact is frgrun.Equation.exact:
        del members["exact"]  # Only a class that overrides it gets the reference `exact`.
    if _has_set_up_doubts(equation):
        members["set_up_doubts"] = equation.set_up_doubts
    if not on_sites:
        return _adapter(equation, equations.Equation, members)
    # That scheme has its own figure and further tolerances, and finds the symmetries itself.
    del members["kind"], members["tolerances"]
    if type(equation).tolerances is not frgrun.Equation.tolerances:
        members["own_tolerances"] = equation.tolerances
    return _adapter(equation, ClassOnSites, members)


def _adapted_potential_model(model: Any, **supplied: Any) -> PotentialEquation:
    keys = [field.name for field in fields(frgrun.PotentialModel)]
    own = {f.name: getattr(model, f.name) for f in fields(model) if f.name not in keys}
    formulas = _public_members(model, frgrun.PotentialModel)
    settings = {key: formulas.pop(key) for key in keys}

    def describe_model(self: PotentialEquation) -> tuple[str, dict[str, Any]]:
        return type(model).__name__, own | bare.describe(self)[1]

    def stacked(self: PotentialEquation, equations: Sequence[Any]) -> PotentialEquation:
        found = PotentialEquation.stacked(self, equations)
        models = stacked_copy([each.adapted for each in equations])
        vars(found).update(flow=models.flow, regulator_mass=models.regulator_mass)
        return found

    namespace = {name: staticmethod(member) for name, member in formulas.items()}
    hooks = {
        "adapted": staticmethod(model),
        "stacked": stacked,
        "__module__": model.__module__,
        "describe_model": describe_model,
        "uses_regulator": "regulator" in own,
        # As for a model that is typed:
        **dict.fromkeys(["ends_by_definition", "may_run_upward", "depends_on_field"], True),
        "default_sources": equations.PotentialFlow.default_sources,
        "power": 1.0,
        # The class may use these keys itself.
        "set_up_doubts": lambda *_: [],
    }
    hooks |= _two_point_hooks(model) if isinstance(model, frgrun.TwoPointModel) else {}
    cls = type(type(model).__name__, (PotentialEquation,), namespace | hooks)
    return cast(PotentialEquation, cls(**settings, **supplied))


class _Ones:
    """A point at which everything is 1, to learn the names of a model's two-point functions."""

    def __getattr__(self, name: str) -> Any:
        return self if name == "last" else np.float64(1.0)


def _two_point_hooks(model: Any) -> dict[str, Any]:
    def rates(_: Any, kappa: np.ndarray, omega: np.ndarray, at: Any) -> dict[str, Any]:
        found = model.two_point_flow(kappa, omega, at)
        return {k: v / kappa if model.time == "log" else v for k, v in found.items()}

    return {
        "two_point_modes": lambda _: tuple(model.two_point_start(np.array([0.3j]), _Ones())),
        "two_point_starts": staticmethod(model.two_point_start),
        "two_point_rates": rates,
    }


def adapted_kernel(kernel: Any) -> kernels.Prior:
    """One that derives from a kernel of frgrun's needs no adapter, and is returned as it is."""
    if isinstance(kernel, kernels.Prior):
        return kernel
    members = _public_members(kernel, frgrun.Kernel) | {"__call__": kernel.__call__}
    return _adapter(kernel, kernels.Kernel, members)


def _public_members(piece: Any, public: type) -> dict[str, Any]:
    """What the user's piece has under each name of the public class: values and bound methods."""
    names = [*dir(public), *(field.name for field in fields(public))]
    return {name: getattr(piece, name) for name in names if not name.startswith("_")}


def _adapter(piece: Any, internal: type, members: dict[str, Any]) -> Any:
    """An `internal` piece with these members in place of its defaults.

    Its class takes the name and module of the user's. So messages name the user's class, and
    `autodiff` shares its compiled programs with no other piece.
    """
    namespace = {name: staticmethod(member) for name, member in members.items()}
    cls = type(type(piece).__name__, (internal,), {**namespace, "__module__": piece.__module__})
    return cls(**{f.name: members[f.name] for f in fields(internal) if f.name in members})


def _has_set_up_doubts(equation: Any) -> bool:
    """Whether it has the hook that the manual of 0.2.0 describes, and not merely that name."""
    method = getattr(type(equation), "set_up_doubts", None)
    arguments = list(inspect.signature(method).parameters) if inspect.isfunction(method) else []
    return arguments[1:] == ["kappa_uv", "kappa_ir", "given"]
