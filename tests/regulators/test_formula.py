"""`regulator=formula`, against the built-in regulators, quadrature and published exponents."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frgrun.errors import ConfigError
from frgrun.regulators import Exponential, Formula, Litim, Mass
from tests.support import problem, solve

EIGENVALUES = np.array([0.0, 1e-30, 1e-9, 0.04, 1.0, 4.0, 1.6e4])
TWINS = {"max(1-y,0)": Litim(), "y/(exp(y)-1)": Exponential(), "y/(1-exp(-y))-y": Exponential()}


@pytest.mark.parametrize(("shape", "twin"), [*TWINS.items(), ("1", Mass())])
def test_it_is_the_built_in_one_at_every_scale(shape, twin):
    typed = Formula(shape)
    for kappa in (1e-12, 0.1, 0.7, 3.0, 1e9):
        units = np.array([[kappa**2], [kappa]])
        expected = pytest.approx(twin.profile(EIGENVALUES)(kappa) / units, abs=1e-13)
        assert typed.profile(EIGENVALUES)(kappa) / units == expected
    assert np.allclose(typed.with_derivative(0.7, EIGENVALUES), twin.profile(EIGENVALUES)(0.7))
    assert typed.jumps(EIGENVALUES[3:]) == pytest.approx(twin.jumps(EIGENVALUES[3:]), rel=1e-13)


@given(st.floats(0.01, 30), st.floats(1.1, 9))
def test_kinks_are_found_wherever_they_lie(end, power):
    regulator = Formula(f"where(y < {end}, (1 - y/{end})^{power}, 0) + exp(-abs(y - {end / 2})/99)")
    assert regulator.jumps(np.ones(1)) ** -2 == pytest.approx([end, end / 2], rel=1e-12)


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("words", "shape", "name"),
    [
        ("kernel=matern equation.n_sites=4 equation.m2=-0.5", "max(1-y,0)", "litim"),
        ("equation=fixed_point equation.truncation=de2", "max(1-y,0)", "litim"),
        ("equation=quark_meson equation.temperature=0.02 equation.mu=0.28", "max(1-y,0)", "litim"),
        ("equation=wetterich_infinite equation.sources=0.1", "y/(exp(y)-1)", "exponential"),
    ],
)
def test_a_flow_gives_what_the_built_in_one_does(words, shape, name):
    typed = solve(f"{words} regulator=formula regulator.shape='{shape}'").observables.results
    for key, value in solve(f"{words} regulator={name}").observables.results.items():
        assert typed[key] == pytest.approx(value, rel=2e-4), key


def test_a_power_law_has_the_exponents_of_morris():
    """T. R. Morris, Phys. Lett. B 329, 241 (1994), as recalled: nu = 0.660 and omega = 0.63."""
    found = solve("equation=fixed_point regulator=formula regulator.shape=1/y").observables
    assert abs(found["nu"] - 0.660) < 5e-4 and abs(found["omega"] - 0.63) < 5e-3


def test_an_exponential_that_overflows_at_the_end_of_the_support():
    shapes = "y/(exp(y/(1-y))-1)", "y*exp(-y/(1-y))/(1-exp(-y/(1-y)))"
    y = np.append(np.linspace(0, 2, 50), 1 - np.geomspace(1e-12, 0.1, 200))
    as_on_paper, careful = (Formula(f"where(y<1,{each},0)").profile(y)(1.0) for each in shapes)
    assert np.allclose(as_on_paper, careful, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", ["where(y<1,y/(exp(y/(1-y))-1),0)", "y/(exp(y^6)-1)", "1/(1+exp(10*(y-1)))"]
)
def test_steep_shapes_lie_between_litims_and_the_sharp_cutoff(shape):
    """In LPA those two bound nu."""
    found = solve(f"equation=fixed_point regulator=formula regulator.shape='{shape}'").observables
    assert 0.64956 < found["nu"] < 0.6896


@pytest.mark.parametrize(
    ("equation", "shape", "cause"),
    [
        ("wetterich_lattice", "1-y", "is negative"),
        ("wetterich_lattice", "y*exp(-y)", "vanishes at y = 0"),
        ("wetterich_lattice", "0", "vanishes at y = 0"),
        ("wetterich_lattice", "1+sqrt(y)", "grows without bound"),
        ("wetterich_lattice", "where(y<1,1,0)", "jumps at y = 1"),
        ("wetterich_lattice", "sqrt(1-y)", "not a finite number"),
        ("wetterich_lattice", "sqrt(y-0.5)", "undefined"),
        ("wetterich_lattice", "exp(-y)+50*exp(-20*(y-1)^2)", "ill posed"),
        ("wetterich_lattice", "exp(-q)", "formula in y"),
        ("wetterich_zero_dim", "1/y", "constant mode would stay frozen"),
        ("polchinski_gaussian", "1/(exp(y)-1)", "constant mode would stay frozen"),
        ("wetterich_infinite", "1/sqrt(1+y)", "diverges in 3 dimensions"),
        ("fixed_point", "1", "diverges in 3 dimensions"),
        ("quark_meson", "1/(1+y)", "diverges in 3 dimensions"),
        ("quark_meson", "1/y^3", "diverges at small momenta"),
    ],
)
def test_refusals(equation, shape, cause):
    with pytest.raises(ConfigError, match=cause):
        problem(f"equation={equation} regulator=formula regulator.shape='{shape}'")
