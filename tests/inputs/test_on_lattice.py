"""Formulas of a whole lattice field, against NumPy and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frgrun.errors import ConfigError
from frgrun.inputs.on_lattice import LatticeFormula, LatticeScope
from tests.pde.exact import Lattice

SHAPES = st.sampled_from([(1,), (2,), (5,), (3, 3)])
AT_SITES = st.recursive(
    st.sampled_from(["phi", "dF", "d2F", "F", "time", "0.7"]),
    lambda inner: st.one_of(
        st.builds(
            str.format,
            st.sampled_from(
                ["sin({})", "lap({})", "grad2({})/9", "shift({}, -2)", "sum({})/4", "tanh({})^2"]
            ),
            inner,
        ),
        st.builds(
            str.format,
            st.sampled_from(["({} + {})", "{}*{}", "{}/(2 + cos({}))", "where(phi > 0, {}, {})"]),
            inner,
            inner,
        ),
    ),
    max_leaves=5,
)


def formula(text, shape, of_field_alone=False):
    scope = LatticeScope(shape, {})
    found = LatticeFormula("equation.rate", text, scope, of_field_alone)
    scope.refuse_problems()
    return found


def point(shape):
    rng = np.random.default_rng(0)
    at_sites = {name: rng.normal(size=(3, np.prod(shape))) for name in ("phi", "dF", "d2F")}
    return at_sites | {"F": rng.normal(size=(3, 1)), "kappa": np.float64(0.4)}


@given(AT_SITES, SHAPES, st.sampled_from(["phi", "dF", "d2F", "F"]))
def test_slopes_are_those_of_finite_differences(text, shape, by):
    rate, at = formula(f"sin(sum({text})/5) + sum({text})", shape), point(shape)
    steps = 1e-6 * np.eye(at[by].shape[1])
    moved = [rate(at | {by: at[by] + h}) - rate(at | {by: at[by] - h}) for h in steps]
    expected = np.transpose(moved) / 2e-6
    assert rate.slopes(at, by)[0] == pytest.approx(expected, abs=1e-6 * (1 + abs(expected).max()))


@pytest.mark.parametrize("lattice", [Lattice(1), Lattice(6), Lattice(3, 2)], ids=str)
def test_the_operators(lattice):
    shape, last = (lattice.n_sites,) * lattice.dim, lattice.dim - 1
    at = point(shape)
    phi, laplacian = at["phi"], lattice.filter(at["phi"], -lattice.momentum_squared())
    for text, expected in {
        "sum(dF*lap(phi))": at["dF"] * laplacian,
        "sum(grad2(phi))": -phi * laplacian,
        "sum(dF*shift(phi, 2))": at["dF"] * lattice.shift(phi, 2),
        f"sum(dF*shift(phi^2, -1, {last}))": at["dF"] * lattice.shift(phi, -1, last) ** 2,
        "sum(1) + sum(F*time)": 1 + 0.4 * at["F"] + 0 * phi,
    }.items():
        assert formula(text, shape)(at) == pytest.approx(expected.sum(axis=1), abs=1e-12), text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d2F - sum(dF^2)", "inside sum"),
        ("sum(shift(phi, 0.5))", "whole number"),
        ("sum(shift(phi, phi))", "whole number"),
        ("sum(shift(phi, 1, 1))", "0 on a ring"),
        ("sum(lapl(phi))", "lap"),
        ("__import__('os').getcwd()", "equation.rate"),
        ("sum(" + "lap(" * 300 + "phi" + ")" * 301, "1000 characters"),
    ],
    ids=lambda text: text[:24],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(ConfigError, match=message):
        formula(text, (4,))


def test_a_start_holds_the_field_alone():
    with pytest.raises(ConfigError, match="cannot hold time"):
        formula("time*sum(phi)", (4,), of_field_alone=True)
