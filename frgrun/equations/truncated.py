"""What the truncations of the Wetterich equation on constant lattice fields share."""

from dataclasses import dataclass

from frgrun.equations.constant_fields import PotentialEquation
from frgrun.regulators import Litim

POOR = 0.1
"""The estimated error of a truncation above which a run warns. It is about twice the true one."""


@dataclass(frozen=True, kw_only=True)
class Truncated(PotentialEquation):
    """An approximation to the lattice theory, which the exact references solve."""

    @property
    def is_truncated(self) -> bool:
        """With one nonzero eigenvalue, Litim's regulator leaves independent sites and then a single
        mode, and the truncation loses nothing."""
        return self.features.n_modes > (3 if type(self.regulator) is Litim else 1)

    def tolerances(self) -> dict[str, float]:
        return super().tolerances() | {"truncation": POOR}

    def alternative(self, exact_known: bool) -> str:
        if exact_known:
            return ""
        if self.n_components > 1:
            return "frgrun has nothing beyond it for O(N), so take the results as qualitative."
        if self.dim == 1:
            return "On a ring, 'references=[transfer_matrix]' gives the exact results."
        return "'references=[monte_carlo]' gives results without a truncation."
