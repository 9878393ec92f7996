"""What a run says of its two-point functions, beyond their numerical errors."""

from collections.abc import Iterator

import numpy as np

from frgrun.engine.frequencies import AlongFlow
from frgrun.engine.solution import Solution
from frgrun.equations.base.two_point import gamma2_in
from frgrun.results.observed import LEAST_SIZE

_SHAPED = 0.1
"""The last scale or epsilon shapes a feature if it changes it by more than this part."""
_E_FOLDS = 0.25
"""A rate falls at least as kappa^4, so so many e-folds at its last pace are yet to come."""
_E_FOLDS_OF_POLE, _POLE_MOVES = 0.35, 1e-3
"""The same for a pole, which may lie near a threshold; and the move of which a run warns."""
_NEGATIVE = 2e-3
"""As a part of |Gamma2|: an imaginary part above this has the wrong sign beyond its error."""


def doubts(solution: Solution) -> list[str]:
    if not (wanted := solution.problem.two_point):
        return []
    found, cutoff = [], solution.problem.flow.kappa_uv
    if wanted.omega.max() > cutoff:
        found.append(
            f"The frequencies above the cutoff, flow.kappa_uv = {cutoff:g}, lie outside the model: "
            "the modes that they would excite are missing. Lower them."
        )
    with np.errstate(all="ignore"):
        paces = np.array([f.pace(wanted.omega + 1j * wanted.distance) for f in solution.spectra])
    for k, mode in enumerate(solution.spectra[0].modes):
        found += _of_mode(solution, mode, paces[:, k])
        of_states = (_of_state(flow, k, mode) for flow in solution.spectra)
        found += {kind: text for each in of_states for kind, text in each}.values()
        if blurs := [each.blurred[k] for each in solution.spectra if k in each.blurred]:
            found.append(
                f"The last scale shapes the peak of spectral_{mode}, which lies at a threshold. So "
                f"peak_{mode} and width_{mode} are those at epsilon = {max(blurs):.2g}, which "
                "smooths its spike away, and the width may be several times too large. "
                "Lower flow.kappa_ir."
            )
    return found


def _of_state(flow: AlongFlow, k: int, mode: str) -> Iterator[tuple[str, str]]:
    """Each with its kind, so that several sources give one warning of each."""
    state, name = flow.states[k], f"spectral_{mode}"
    if not np.isnan(state.rival):
        yield "rival", (
            f"{name} has another state near {state.rival:.4g}, so look at its figure. In a sweep, "
            f"pole_mass_{mode} and peak_{mode} can jump from one state to the other."
        )  # fmt: skip
    if state.growing == 0:
        yield "tachyon", (
            f"gamma2_{mode} is negative at frequency 0, so this mode is unstable and has no mass."
        )  # fmt: skip
    elif state.growing > 0:
        yield "growing", (
            f"gamma2_{mode} has a zero just above the real axis, near {state.growing:.3g}. No "
            f"exact one has that, so the peak or dip of {name} there is an artefact, and no state."
        )  # fmt: skip
    elif np.isnan(state[:2]).all():
        yield "none", f"{name} has no pole or peak below the cutoff, or it is undefined there."
    with np.errstate(all="ignore"):
        move = _E_FOLDS_OF_POLE * flow.pole_pace(k)
    if move > _POLE_MOVES:
        yield "moves", (
            f"Below the last scale pole_mass_{mode} would still move by about {move:.0e} of "
            "itself, which its error does not hold. Lower flow.kappa_ir."
        )  # fmt: skip


def _of_mode(solution: Solution, mode: str, pace: np.ndarray) -> Iterator[str]:
    found, wanted, name = solution.observables, solution.problem.two_point, f"spectral_{mode}"
    assert wanted
    gamma2, size = gamma2_in(found, mode), found.get(f"gamma2_{mode}{LEAST_SIZE}", np.inf)
    if np.any(bad := np.isnan(gamma2)):
        yield (
            f"{name} is undefined{found.where(name, bad)}: its integral does not settle. If the "
            "source is small, a flat part of U passes over the minimum: raise the source, or "
            "flow.kappa_ir. Otherwise raise two_point.epsilon."
        )
    if np.any(bad := gamma2.imag > _NEGATIVE * size):
        yield (
            f"{name} is negative{found.where(name, bad)}, which no exact one is. That is an "
            "artefact of the approximation or of the last scale, and no finer grid cures it."
        )
    if np.any(bad := _E_FOLDS * np.abs(pace) > _SHAPED * size):
        yield (
            f"The last scale shapes {name}{found.where(name, bad)}: it holds each particle's "
            "energy at sqrt(kappa^2 + mass^2), which moves each threshold and puts a spike "
            "beside it. Lower flow.kappa_ir."
        )
    omega, blur = np.unique(wanted.omega), 2 * wanted.distance
    for pole, peak, width in zip(*(found[f"{k}_{mode}"] for k in ("pole_mass", "peak", "width"))):
        place, breadth = (peak, width) if np.isnan(pole) else (pole, blur)
        if blur > _SHAPED * (width if np.isnan(pole) else pole or np.inf):
            yield (
                f"two_point.epsilon shapes the peak of {name} at {place:.4g}: it adds {blur:.2g} "
                "to its width. Lower it."
            )
        if (
            0 < (k := omega.searchsorted(place)) < len(omega)
            and np.diff(omega)[k - 1] > 2 * breadth
        ):
            yield (
                f"The frequencies step over the peak of {name} at {place:.4g}, whose width may be "
                f"as small as {breadth:.2g}. To see it, space them more closely or raise "
                "two_point.epsilon. A pole mass depends on neither."
            )
