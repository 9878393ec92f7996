"""The errors of m and chi at each constant source, in a run on non-constant lattice fields.

To first order the slope of an error of the potential acts as an extra source, which shifts the
magnetization m. Its curvature acts as an extra mass, which shifts the susceptibility chi. Such an
error is a ripple whose phase is not well known. So each source gets the largest shift that the
error causes from the fields around its m.
"""

from typing import Any

import numpy as np
import scipy

from frgrun.engine.solution import Solution

_NEARBY = np.linspace(-0.05, 0.05, 11)
"""The fields around m that count, as parts of the covered range: about one ripple of the basis."""


def from_potential(solution: Solution, phi: np.ndarray, error: np.ndarray) -> dict[str, np.ndarray]:
    """The relative errors by source. `error` is (field, part): that of the potential at the fields
    `phi`, in independent parts whose squares add."""
    found, is_even = solution.observables, solution.problem.equation.even
    m, chi = found["magnetization"], np.abs(found["susceptibility"])[:, None]
    near = np.clip(m + np.ptp(solution.surrogate.covered) * _NEARBY[:, None], phi[0], phi[-1])
    spline = scipy.interpolate.CubicSpline(phi, error)
    shifts = chi * spline(near, 1)  # (nearby field, source, part)
    if is_even:  # The slope is odd, so the shift vanishes with m.
        shifts *= np.minimum(1.0, np.abs(m) / (np.abs(near) + 1e-300))[..., None]
    third_derivative = scipy.interpolate.CubicSpline(found["phi"], found["potential"])(m, 3)
    masses = spline(near, 2) - shifts * third_derivative[:, None]
    return {
        "magnetization": _largest(shifts) / found.sizes["magnetization"],
        "susceptibility": _largest(chi * masses),
    }


def from_state(solution: Solution, phi: np.ndarray, error: float) -> dict[str, np.ndarray]:
    """The same, if each of the integrator's unknowns has this `error`. Some of them stand for
    narrow ripples, whose curvature is large.

    A soft mode smooths such ripples as fast as they arise. So they are amplified by a single
    site's propagator, and not by chi.
    """
    surrogate: Any = solution.surrogate
    features = solution.problem.equation.features
    by_unknown = surrogate.design(features.constant(phi)) @ surrogate.conditioning.readout
    found = from_potential(solution, phi, error * by_unknown / features.volume)
    chi = np.abs(solution.observables["susceptibility"])
    site_over_chi = np.mean(1 / (1 + np.outer(chi, features.eigenvalues)), axis=1)
    return {name: site_over_chi * each for name, each in found.items()}


def from_other_fields(solution: Solution, error: float) -> dict[str, np.ndarray]:
    """Constant fields do not show the error that diffuses in from the others.

    The relative `error` of non-constant mean fields comes from the softest fields, and holds for
    the source with the largest chi. A stiffer source feels less of it: m in proportion to chi, and
    chi to the root of that, as a site's own fluctuation on a ring.
    """
    chi = np.abs(solution.observables["susceptibility"])
    softness = chi / max(chi.max(), abs(solution.readout.respond(np.zeros(1))[1, 0]))
    return {"magnetization": error * softness, "susceptibility": error * np.sqrt(softness)}


def _largest(shifts: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(shifts, axis=2).max(axis=0))
