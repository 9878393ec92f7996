"""The flows that frgrun derives, as tables and as numbers."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frgrun.equations import FixedPoint
from frgrun.features import Lattice
from frgrun.loops.expansion.derive import derive
from frgrun.loops.expansion.flows import Loops, flows
from frgrun.loops.expansion.nodes import nodes
from frgrun.loops.expansion.table import Table
from frgrun.loops.expansion.terms import ANSATZE, Ansatz, Term
from frgrun.loops.shell import shell
from frgrun.numerics import taylor
from frgrun.numerics.monomials import Monomials
from frgrun.regulators import Exponential, Formula, Litim
from tests.equations import second_order

RHO = np.array([0.05, 0.4, 1.3])


def some_functions(n_orders, n_functions, seed=0):
    """(order, point, function), with z near 1, and a propagator that has no pole."""
    values = 0.05 * np.random.default_rng(seed).normal(size=(n_orders, len(RHO), n_functions))
    values[0, :, 1:2] += 1
    values[0, :, 2:] = np.abs(values[0, :, 2:])
    return values


def loops(name, derivatives, n=1.0, dim=3.3, regulator=None, eta=0.04):
    chosen = flows(name, count := derivatives.shape[-1], count)
    momenta = nodes(regulator or Exponential(), dim, 12, chosen.regulator_order)
    return Loops(chosen, dim, n, momenta).linearised(RHO, derivatives, eta).rates


@pytest.mark.slow_but_first
@pytest.mark.parametrize("name", sorted(ANSATZE))
@pytest.mark.every_second(start=1)
def test_the_stored_table_is_what_the_derivation_gives(name):
    for stored, derived in zip(Table.load(name), derive(ANSATZE[name]), strict=True):
        assert np.array_equal(stored, derived)


def test_a_term_that_is_a_total_derivative_of_others_is_refused():
    redundant = Term("x", Fraction(1), "phi.phi_mm")
    with pytest.raises(ValueError, match="total derivative"):
        derive(Ansatz((*ANSATZE["de2"].terms, redundant)))


@settings(max_examples=8, deadline=None)
@given(
    st.floats(0, 30),
    st.floats(2.2, 3.9),
    st.sampled_from([Litim(), Exponential()]),
    st.integers(0, 99),
)
def test_the_second_order_is_the_one_worked_out_by_hand(n, dim, regulator, seed):
    values = some_functions(3, 3, seed)
    by_hand = second_order.Loops(
        shell(regulator, dim, 12), dim, n, 0.04, RHO, *values.T.swapaxes(1, 2)
    )
    z, radial = by_hand.transverse(), by_hand.radial()
    expected = np.transpose([by_hand.potential(), z, (radial - z) / RHO])
    assert loops("de2", values, n, dim, regulator) == pytest.approx(expected, abs=1e-9)


def test_the_fourth_order_at_one_component_is_that_derived_for_one():
    """With w1 and w2 alone. Then z + rho y and w1 + 2 rho w2 are the radial mode's functions."""
    many = np.zeros((5, len(RHO), 13))
    many[:, :, :5] = some_functions(5, 5)

    def times_rho(f):
        return RHO * f + np.arange(5)[:, None] * np.roll(f, 1, axis=0)

    u, z, y, w1, w2 = np.moveaxis(many[..., :5], -1, 0)
    one = np.stack([u, z + times_rho(y), w1 + 2 * times_rho(w2), 0 * u, 0 * u], axis=-1)
    du, dz, dy, dw1, dw2 = loops("de4", many).T[:5]
    expected = np.transpose([du, dz + RHO * dy, dw1 + 2 * RHO * dw2])
    assert loops("de4_one_component", one)[:, :3] == pytest.approx(expected, abs=1e-11)


def test_a_delta_function_in_the_fourth_derivative_is_the_limit_of_narrow_peaks():
    values, kink = some_functions(5, 5), "exp(-y) + max(1-y,0)^3"
    rounded = "exp(-y) + (max(1.01-y,0)^4 - max(0.99-y,0)^4)/0.08"
    sharp, smooth = (
        loops("de4_one_component", values, regulator=Formula(shape)) for shape in (kink, rounded)
    )
    assert sharp == pytest.approx(smooth, rel=2e-3)


@pytest.mark.parametrize(("truncation", "n"), [("lpa_prime", 2), ("de4", 1), ("de4", 2.5)])
def test_the_jacobian_is_that_of_finite_differences(truncation, n):
    equation = FixedPoint(
        features=Lattice(1), regulator=Exponential(), truncation=truncation, n_components=n
    )
    shape = equation.n_orders, equation.contents.n_functions
    values, way = some_functions(*shape), some_functions(*shape, seed=1)
    found, step = equation.rates(RHO, values, 0.04, 8), 1e-6
    ahead, behind = (
        equation.rates(RHO + 0.7 * h, values + h * way, 0.04 + 0.3 * h, 8).rates
        for h in (step, -step)
    )
    slope = np.einsum("oprf,opf->pr", found.by_derivative, way)
    slope += np.tensordot([0.3, 0.7], found.by_coupling, 1)
    assert slope == pytest.approx((ahead - behind) / (2 * step), abs=1e-7)


@pytest.mark.slow
@given(st.integers(0, 999))
@settings(max_examples=20)
def test_monomials_and_their_derivatives(seed):
    rng = np.random.default_rng(seed)
    powers, x = rng.integers(0, 4, (9, 4)), rng.uniform(0.5, 2, (4, 1))
    monomials, expected = Monomials(powers), np.prod(x.T**powers, axis=1)
    values, slopes = monomials(x)[:, 0], np.zeros((9, 4))
    index, variable, number, smaller = monomials.derivatives(monomials.places)
    slopes[index, variable] = number * values[smaller]
    assert values[monomials.places] == pytest.approx(expected)
    assert slopes == pytest.approx(expected[:, None] * powers / x.T)


@pytest.mark.parametrize("rate", [0.1, 1, 8])
def test_taylor_series_from_values(rate):
    x, k = np.geomspace(1e-4, 3, 9), np.arange(5)[:, None]
    found = taylor.of_function(lambda x: np.exp(-rate * x), x / rate, np.array([0, np.inf]), 4)
    expected = (-rate) ** k * np.exp(-x) / np.array([1, 1, 2, 6, 24])[:, None]
    assert found == pytest.approx(expected, rel=1e-4)
    assert found[:, 5:] == pytest.approx(expected[:, 5:], rel=1e-6)
