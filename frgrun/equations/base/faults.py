"""Whether a user's rates are undefined or ill posed at the state that a flow has reached."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from frgrun.equations.base.potential import PotentialEquation
from frgrun.loops.local import Local
from frgrun.numerics.complex_step import STEP, derivative

_ROUND_OFF = 1e-9
"""Diffusion of the wrong sign below this part of the largest is round-off."""


def sensitivities(
    equation: PotentialEquation, kappa: float, local: Local, names: Sequence[str]
) -> np.ndarray:
    """(point, rate, name): the derivatives of the rates of U and of the functions, by the
    variables of these `names`."""
    steps = dict(zip(names, STEP * np.eye(len(names))[:, :, None]))
    known = {"phi": local.phi, "dU": local.slope, "d2U": local.curvature}
    known |= equation.beside_potential(local)
    zero = np.zeros((len(names), len(local.phi)))
    phi, *of_u = (known.pop(name) + steps.get(name, 0) + zero for name in ("phi", "dU", "d2U"))
    others = {
        name: value + steps[name] if name in steps else value for name, value in known.items()
    }
    rates = equation.rates(kappa, Local(phi, (1, 2), np.array(of_u)[..., None], others))
    found = [rates.varying, *(rates.others[name] + zero for name in equation.contents.functions)]
    return np.transpose(derivative(np.array(found)), (2, 0, 1))


def fault_at(equation: PotentialEquation, kappa: float, local: Local) -> str | None:
    """What is wrong with the rates themselves at these points, if anything."""
    if equation.is_well_posed:
        return None
    return _undefined_or_ill_posed(equation, kappa, local) or equation.own_fault(kappa, local)


@np.errstate(all="ignore")
def _undefined_or_ill_posed(equation: PotentialEquation, kappa: float, local: Local) -> str | None:
    functions, rates = equation.contents.named_functions, equation.rates(kappa, local)

    def where(k: np.intp) -> str:
        point = {"kappa": kappa, "phi": local.phi[k]}
        point |= {"dU": local.slope[k], "d2U": local.curvature[k]}
        point |= {name: equation.beside_potential(local)[name][k] for name in functions[1:]}
        return ", ".join(f"{name} = {value:.4g}" for name, value in point.items())

    def undefined(name: str, place: str) -> str:
        return (
            f"{equation.name_of_rate(name)} is undefined at {place}: it or its derivative is NaN "
            "or infinite there. Check its roots, logarithms, denominators and integrals"
        )

    for name in equation.contents.couplings:
        if not np.isfinite(rates.others[name]):
            return undefined(name, f"kappa = {kappa:.4g}")
    # The solver differentiates by a complex step, which can fail where the value does not.
    slopes = sensitivities(equation, kappa, local, ["phi", "dU", *(f"d2{f}" for f in functions)])
    for k, name in enumerate(functions):
        values = rates.others[name] if k else rates.varying + rates.constant
        if len(bad := np.flatnonzero(~np.isfinite(values + slopes[:, k].sum(axis=1)))):
            return undefined(name, where(bad[np.abs(local.phi[bad]).argmin()]))

    diffusion = slopes[:, :, 2:] * (-1 if equation.downward else 1)
    speeds = np.linalg.eigvals(diffusion).real if functions[1:] else diffusion[:, 0]
    if not speeds.min() < -_ROUND_OFF * np.abs(speeds).max():
        return None
    worst = speeds.min(axis=1).argmin()
    way, must = ("down", "fall") if equation.downward else ("up", "rise")
    unstable = f"anti-diffusive at {where(worst)}, so any error would grow without bound"
    if (own := np.diag(diffusion[worst])).min() >= 0:
        return (
            f"the rates of {', '.join(functions)} together are {unstable}. Check how each depends "
            "on the second derivatives of the others"
        )
    name = functions[own.argmin()]
    problem = f"{equation.name_of_rate(name)} is {unstable}"
    if forwards := _where_it_diffuses(equation, kappa, local, name):
        return (
            f"{problem}. It does diffuse forwards {forwards}. So if the formula is as you meant "
            "it, this flow truly diffuses backwards here, which no grid solves. To go on, it needs "
            "another regulator or truncation"
        )
    time = "t" if equation.time == "log" else "kappa"
    return (
        f"{problem}. On the way {way} in kappa the rate must {must} with d2{name}, and it does so "
        f"at no field or scale that frgrun tried. Check its sign, and that it is d{name}/d{time}"
    )


def _where_it_diffuses(
    equation: PotentialEquation, kappa: float, local: Local, name: str
) -> str | None:
    """Where the rate of this function diffuses the right way. If nowhere, its sign is wrong."""
    index = equation.contents.named_functions.index(name)

    def diffusion(scale: float, state: Local) -> np.ndarray:
        slopes = sensitivities(equation, scale, state, [f"d2{name}"])[:, index, 0]
        return np.nan_to_num(-slopes if equation.downward else slopes, posinf=0.0, neginf=0.0)

    here = diffusion(kappa, local)

    def is_forwards(found: np.ndarray) -> bool:
        return bool(found.max() > _ROUND_OFF * np.abs([here, found]).max())

    def changed(slope: np.ndarray, curvature: np.ndarray, others: Any) -> Local:
        return Local(local.phi, (1, 2), np.array([slope, curvature])[..., None], others)

    if is_forwards(here):
        return f"at other fields, such as phi = {local.phi[here.argmax()]:.3g}"
    # These states are convex, since beyond a pole even a sound rate may change its direction.
    slope, curvature = np.abs(local.slope) * np.sign(local.phi), np.abs(local.curvature)
    start = equation.scales[0]
    if kappa != start and is_forwards(diffusion(start, changed(slope, curvature, None))):
        return f"at earlier scales, such as kappa = {start:.3g}"
    stiff = curvature.max() + kappa**2
    for value in (0.0, stiff, 30 * stiff):
        if is_forwards(diffusion(kappa, changed(slope, value + 0 * slope, local.others))):
            return f"at other curvatures, such as d2U = {value:.3g}"
    for scale in equation.sample_scales():
        if is_forwards(diffusion(scale, changed(slope, curvature, local.others))):
            return f"at other scales, such as kappa = {scale:.3g}"
    return None
