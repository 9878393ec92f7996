"""Models whose results are known in closed form, and which take no time to solve."""

from dataclasses import dataclass

import frgrun

QUICK = {"flow": {"n_scales": 3}}


@dataclass(frozen=True, kw_only=True)
class Stiffening(frgrun.PotentialModel):
    """dU/dkappa = -g phi^2 / 2 from kappa = 1 to 0, so m = J / (m2 + g)."""

    m2: float = 1.0
    lam: float = 0.0
    g: float = 1.0

    def flow(self, kappa, at):
        return {"U": -self.g * at.phi**2 / 2}


TYPED = {"rate": "-g*phi^2/2", "m2": 1, "lam": 0, "parameters": {"g": 1}, "sources": 0.6, **QUICK}
"""The keywords of the same model for `potential_flow`."""
