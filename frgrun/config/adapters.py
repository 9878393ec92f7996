"""A user's equation or kernel, in the form that the engine takes.

Users derive from small public classes that never gain a name. The engine asks its pieces much more,
and more with each release. An adapter stands between them: for the members of the public class it
gives the user's, and for every other name frgrun's default. So frgrun never mistakes a user's own
field or method for one of its hooks, whatever it is called.
"""

import inspect
from dataclasses import fields
from typing import Any

import frgrun
from frgrun import equations, kernels


def adapted_equation(equation: Any) -> equations.Model:
    """One that derives from an equation of frgrun's needs no adapter, and is returned as it is."""
    if isinstance(equation, equations.Model):
        return equation
    members = _public_members(equation, frgrun.Equation)
    parameters = {
        field.name: getattr(equation, field.name, None)
        for field in fields(equation)
        if field.name not in ("features", "regulator")
    }
    members["describe_model"] = lambda: (type(equation).__name__, parameters)
    if type(equation).exact is frgrun.Equation.exact:
        del members["exact"]  # Only a class that overrides it gets the reference `exact`.
    if _has_set_up_doubts(equation):
        members["set_up_doubts"] = equation.set_up_doubts
    return _adapter(equation, equations.Equation, members)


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
