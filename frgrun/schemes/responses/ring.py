"""The surrogate on a ring that is a sum over patches of neighbouring sites."""

from functools import cached_property
from typing import Any

from frgrun.equations import WetterichLatticeFields
from frgrun.errors import ConfigError
from frgrun.kernels import Prior
from frgrun.schemes.functional.local import LocalSurrogate
from frgrun.schemes.responses.surrogate import EffectiveAction
from frgrun.schemes.sites.patches import Patches


class RingSurrogate(EffectiveAction, LocalSurrogate):
    """`LocalSurrogate`'s basis, with the closed-form flow of `EffectiveAction`.

    JAX gives each basis function's band of the Hessian once. The flow then needs no JAX.
    """

    equation: WetterichLatticeFields

    @staticmethod
    def check(equation: Any, kernel: Prior) -> None:
        if equation.dim > 1:
            raise ConfigError(
                f"kernel: {type(kernel).__name__} cannot serve equation.dim={equation.dim} on "
                "non-constant fields. Use kernel=cluster."
            )
        LocalSurrogate.check(equation, kernel)

    @cached_property
    def basis(self) -> Patches:  # type: ignore[override]
        return Patches(self.equation.lattice, self.kernel, self.anchors)
