"""The paper's scheme: a potential on one fixed grid, conditioned on all of its nodes at once."""

from frgrun.equations.base import FiniteVolumeEquation, Model
from frgrun.errors import ConfigError
from frgrun.kernels import Prior
from frgrun.schemes.dense.surrogate import DenseSurrogate
from frgrun.schemes.potential import PotentialScheme


class Dense(PotentialScheme):
    """It has no second grid, so its error is its difference from a solve with `kernel=matern`."""

    name = "dense"
    description = "the potential on a fixed grid, conditioned on all nodes"
    surrogate_type = DenseSurrogate

    @staticmethod
    def serves(equation: Model, kernel: Prior) -> bool:
        return isinstance(equation, FiniteVolumeEquation)

    def check(self) -> None:
        name = type(self.problem.kernel).__name__
        if not self.problem.kernel.serves_line:
            raise ConfigError(
                f"kernel: {name} cannot represent a potential on constant fields. "
                "Use kernel=matern or spectral_cos."
            )
        if self.equation.contents.n_functions > 1:
            raise ConfigError(
                f"kernel: {name} would give this equation a dense Jacobian. Use kernel=matern."
            )
        super().check()

    def floats(self, n_fields: int) -> float:
        stored = 3 * self.problem.flow.n_scales + 2 * self.equation.volume
        return n_fields * (4 * n_fields + 6000 + stored) + 8 * self.equation.volume

    def can_judge_itself(self) -> bool:
        return False

    def refinement(self, n_fields: int) -> str:
        return "Use kernel=matern, which finds its own grid and window."

    def wider_window(self) -> str:
        """A wider window on as many nodes can be worse."""
        return self.refinement(0)

    def refinement_for_rows(self, n_fields: int, are_sources: bool) -> str:
        return f"Run again. {self.refinement(n_fields)}"

    def why_coarse(self, n_fields: int) -> tuple[str, str]:
        return "its grid is too coarse", self.refinement(n_fields)
