"""Thermal factors at any argument, against decimal arithmetic, which has no such overflow."""

import decimal
from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from frgrun.inputs.formula import Formula
from frgrun.inputs.potential import Potential
from tests.support import typed_rate

EXACT = decimal.Context(prec=80, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
FACTORS = {
    "1/(exp(phi)+1)": lambda x: 1 / (x + 1),
    "1/(e^phi-1)": lambda x: 1 / (x - 1),
    "(exp(phi)-1)^-1": lambda x: 1 / (x - 1),
    "exp(phi)/(exp(phi)+1)^2": lambda x: x / (x + 1) ** 2,
    "(1+x+x^2)/(1+x+x^2+x^3)": lambda x: (1 + x + x**2) / (1 + x + x**2 + x**3),
    "log(1+exp(phi))": lambda x: (1 + x).ln(),
    "1/log(2+exp(phi))": lambda x: 1 / (2 + x).ln(),
    "log(cosh(phi))": lambda x: ((x + 1 / x) / 2).ln(),
    "1/cosh(phi)^2": lambda x: 4 / (x + 1 / x) ** 2,
    "sech(phi)^2": lambda x: 4 / (x + 1 / x) ** 2,
    "1/sinh(phi)^2": lambda x: 4 / (x - 1 / x) ** 2,
    "sinh(phi)/cosh(phi)": lambda x: (x * x - 1) / (x * x + 1),
    "tanh(phi)": lambda x: (x * x - 1) / (x * x + 1),
    "coth(phi)": lambda x: (x * x + 1) / (x * x - 1),
    "exp(phi+2)/exp(phi)": lambda x: Decimal(2).exp(),
    "exp(-phi)*sqrt(3*x^2+x^2)": lambda x: Decimal(2),
    "1/(x*exp(-900)+1)": lambda x: 1 / (x * Decimal(-900).exp() + 1),
    "x^20/(1+x^20)": lambda x: x**20 / (1 + x**20),
    "arsinh(sinh(phi))": lambda x: x.ln(),
    "log(max(x, 2*x))": lambda x: (2 * x).ln(),
    "1/(1+abs(-x))": lambda x: 1 / (1 + x),
}
ARGUMENTS = st.builds(lambda s, n: s * 10**n, st.sampled_from([-1, 1]), st.floats(-1, 8))


def exact(text, phi):
    """The value and the slope."""
    with decimal.localcontext(EXACT):
        step = Decimal("1e-25")
        low, high = (FACTORS[text]((Decimal(phi) + side * step).exp()) for side in (-1, 1))
        return float((low + high) / 2), float((high - low) / (2 * step))


@pytest.mark.parametrize("text", FACTORS)
@given(ARGUMENTS)
@example(400.0)
@example(-740.0)
@example(709.9)
@example(900.5)
def test_values_and_slopes_at_any_argument(text, phi):
    value, slope = exact(text, phi)
    near = {"rel": 1e-11, "abs": 1e-12}
    rate, formula = typed_rate(text, {"x": "exp(phi)"}), Formula(text, {"x": "exp(phi)"})
    with np.errstate(all="ignore"):
        stepped = np.add(*rate(1.0, np.array([phi, 1.0]) + 1e-100j, np.zeros(2)))[0]
    assert (stepped.real, stepped.imag * 1e100) == pytest.approx((value, slope), **near)
    assert formula(np.array(phi)) == pytest.approx(value, **near)
    assert formula(np.array(phi), 1) == pytest.approx(slope, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("text", ["sinh(phi)/cosh(phi)", "1/(exp(phi)+1)", "exp(phi+2)/exp(phi)"])
@given(st.lists(ARGUMENTS, min_size=2, max_size=4))
def test_a_large_constant_costs_no_digits_beside_them(text, fields):
    """The factor is taken far from the smallest field, which is the origin of the differences."""
    rate, fields = typed_rate(f"1e12 + {text.replace('phi', 'dU')}", {}), np.array(fields)
    with np.errstate(all="ignore"):
        rest = rate(1.0, np.arange(len(fields)) + 0.0, fields + 1e-60j)[0]
    values, slopes = np.transpose([exact(text, phi) for phi in fields])
    assert rest.real == pytest.approx(values - values[0], abs=1e-10)
    assert rest.imag * 1e60 == pytest.approx(slopes, abs=1e-10)


def test_a_potential_with_a_sharp_bend():
    potential, phi = Potential("phi^2 + log(cosh(1000*phi))", 0, 0, {}), np.array([-3, 1e-3, 2.0])
    assert potential.even
    values = phi**2 + np.logaddexp(1000 * phi, -1000 * phi) - np.log(2)
    slopes = 2 * phi + 1000 * np.tanh(1000 * phi)
    assert potential(phi) == pytest.approx(values) and potential(phi, 1) == pytest.approx(slopes)
    traced = jax.jit(jax.vmap(jax.value_and_grad(lambda x: potential(x, xp=jnp))))(phi)
    assert np.array(traced) == pytest.approx(np.array([values, slopes]), rel=1e-5)


@pytest.mark.parametrize(("text", "value"), [("-exp(phi)", -np.inf), ("exp(-phi)", 0.0)])
def test_what_is_truly_out_of_range_stays_so(text, value):
    assert Formula(text, {})(np.array([800.0, 1e30])).tolist() == [value, value]
