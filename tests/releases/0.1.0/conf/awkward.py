"""Pieces whose fields have names that were free in 0.1.0, and that frgrun has used since."""

from dataclasses import dataclass

import jax.numpy as jnp

import frgrun


@dataclass(frozen=True, kw_only=True)
class Decay(frgrun.Equation):
    """du/dt = -c u from u = |phi|^2, where c is a hundredth of the sum of all the parameters."""

    nominal_start: float
    is_truncated: float
    start_error: float
    traced: float
    method_label: float = 1.0
    arbitrary_constant: float = 1.0
    is_stationary: float = 1.0
    check_features: float = 1.0
    with_flow_ends: float = 1.0
    describe_model: float = 1.0
    set_up_doubts: float = 1.0
    free_loop: float = 1.0
    value_errors: float = 1.0

    def rate(self, kappa, field, value, gradient, hessian):
        first = self.nominal_start + self.is_truncated + self.start_error + self.traced
        second = self.method_label + self.arbitrary_constant + self.is_stationary
        third = self.check_features + self.with_flow_ends + self.describe_model
        fourth = self.set_up_doubts + self.free_loop + self.value_errors
        return -(first + second + third + fourth) / 100 * value

    def initial(self, kappa, field):
        return field @ field


@dataclass(frozen=True)
class Growth(frgrun.Equation):
    """du/dt = 6 `regulator.at`. Here methods have the awkward names."""

    def start_error(self):
        return 2.0

    def set_up_doubts(self, factor):
        return 3 * factor

    def rate(self, kappa, field, value, gradient, hessian):
        assert type(self.regulator) is Placed
        return self.set_up_doubts(self.start_error()) * self.regulator.at

    def initial(self, kappa, field):
        return field @ field

    def exact(self, kappa, field):
        return field @ field + 6 * self.regulator.at * kappa


@dataclass(frozen=True, kw_only=True)
class Bell(frgrun.Kernel):
    """A squared exponential whose length is the sum of its parameters."""

    patch_width: float
    line_reach: float
    serves_line: float = 0.0
    serves_modes: float = 0.0

    def __call__(self, x, y):
        length = self.patch_width + self.line_reach + self.serves_line + self.serves_modes
        return jnp.exp(-jnp.sum((x - y) ** 2) / (2 * length**2))


@dataclass(frozen=True)
class Placed(frgrun.Regulator):
    at: float
    traced: float = 1.0
    plain: float = 1.0

    def __call__(self, kappa, eigenvalues):
        return self.at * self.traced * self.plain * kappa**2 * jnp.ones_like(eigenvalues)
