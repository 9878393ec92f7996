"""The conditions that the pressure p(T, mu) of any matter in equilibrium meets.

p rises with T, and it is convex. In relativistic matter it also rises with |mu|, and sound is
slower than light. An approximation need not keep these, and LPA is known to break them in cold,
dense matter.
"""

from collections.abc import Mapping

import numpy as np

from frgrun.equations.base.pressure_jet import State
from frgrun.results.metrics import at_sources


def margins(p: Mapping[str, np.ndarray], state: State, sound: np.ndarray) -> dict[str, np.ndarray]:
    """A condition's failure in words -> a quantity that is negative if it fails.

    `p` holds the pressure's derivatives, such as "T" and "Tmu", and `sound` the squared speed.
    """
    is_relativistic, density = float(state.matter.has_antiparticles), state.matter.density[0]
    return {
        "the entropy_density is negative": p["T"],
        f"the {density} is negative, counted in the direction of mu": (
            is_relativistic * np.sign(state.mu) * p["mu"]
        ),
        "dn/dmu, and so chi2, is negative": p["mumu"],
        "the heat capacity at a fixed mu is negative": p["TT"],
        "the determinant of the pressure's Hessian in T and mu is negative": (
            p["TT"] * p["mumu"] - p["Tmu"] ** 2
        ),
        "the sound_speed_squared is negative": sound,
        "the sound_speed_squared is above 1, the speed of light": is_relativistic * (1 - sound),
    }


def violations(
    found: Mapping[str, np.ndarray], errors: Mapping[str, np.ndarray], source: np.ndarray
) -> list[str]:
    """A warning, if any of the `margins` that were `found` is negative beyond its error."""
    failures = [
        words + at_sources(source, fails)
        for words, margin in found.items()
        if np.any(fails := margin < -errors[words])
    ]
    if not failures:
        return []
    return [
        f"No stable matter has these results: {'; '.join(failures)}. That is beyond the solver's "
        "error, so no finer grid cures it. In cold, dense matter it is a known artefact of LPA, "
        "which also bends the phase boundary back. Do not take this point's equation of state as "
        "physical: see 'Results that no matter can have' in docs/derivatives.md."
    ]
