"""Parameters that are infinite, unused, or formulas."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from frgrun.config import CONFIGS
from frgrun.errors import ConfigError
from frgrun.inputs.formula import Formula
from frgrun.inputs.system import System
from tests.support import problem

WITH_A_POTENTIAL = [
    path.stem for path in sorted(CONFIGS.glob("equation/*")) if "  potential:" in path.read_text()
]
LEAVES = st.sampled_from(
    [("N", Fraction(10**60)), ("phi", Fraction(0.7311)), ("1", Fraction(1)), ("3", Fraction(3))]
)


def combined(sign, a, b):
    assume(sign != "/" or b[1])
    value = {"+": a[1] + b[1], "-": a[1] - b[1], "*": a[1] * b[1], "/": a[1] / (b[1] or 1)}[sign]
    return f"({a[0]} {sign} {b[0]})", value


@given(st.recursive(LEAVES, lambda x: st.builds(combined, st.sampled_from("+-*/"), x, x)))
def test_a_rational_limit_is_right_or_refused(expression):
    text, at_huge_n = expression
    try:
        found = Formula(text, {"N": np.inf})(np.array(0.7311))
    except ConfigError:
        assert abs(at_huge_n) > 1e30 or "-" in text  # Only leading terms that cancel defeat it.
    else:
        assert found == pytest.approx(float(at_huge_n), abs=1e-9)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("(N - 1)/N*phi", 2),
        ("phi + sqrt(-phi)/N", 2),
        ("sqrt(N*phi^2 + 1)/sqrt(N)", 2),
        ("phi*N/(N + 8) + 0*N", 2),
        ("N*tanh(phi/N)", 2),
        ("tanh(N*phi) + 1/(exp(N*phi) + 1)", 1),
        ("coth(phi/2/N)/N", 1),
        ("exp(phi/N)*phi", 2),
        ("where(N > 3, phi, 0)", 2),
        ("a/N", 2),
    ],
)
def test_limits(text, limit):
    assert Formula(text, {"N": np.inf, "a": "N*phi"})(np.array(2.0)) == pytest.approx(limit)


@pytest.mark.parametrize(
    "text",
    ["N*phi", "(1 + phi/N)^N", "1/(N*log(1 + phi/N))", "log(1 + exp(N*phi))/N", "N/(N + M)"],
)
def test_a_limit_is_never_guessed(text):
    with pytest.raises(ConfigError, match=r"equation\.parameters\.N (is|are) infinite"):
        Formula(text, {"N": np.inf, "M": np.inf})


def test_a_term_that_drops_out_takes_its_pole_with_it():
    text = "1/(N*sqrt(kappa^2 + d2U)) + phi"
    assert System(text, {"N": 2}).poles(3.0, None) == [9]
    assert System(text, {"N": np.inf}).poles(3.0, None) == []


def test_two_fields_take_formulas_and_warn_of_unused_parameters_that_are_not_defaults():
    named = {"s": "rho1+rho2", "V": "s+s^2+phi1^6/N", "N": "Infinity", "g": 1}
    given = {f"equation.parameters.{name}": value for name, value in named.items()}
    words = " ".join(f"{key}={value}" for key, value in given.items())
    equation = problem(f"equation=wetterich_two_fields equation.potential=V {words}").equation
    assert equation.bare(np.array([2.0, 2.0])) == 20
    doubts = equation.set_up_doubts(1.0, 0.0, set(given))
    assert [doubt.partition(":")[0] for doubt in doubts] == ["equation.parameters.g has no effect"]


@pytest.mark.parametrize("equation", sorted(set(WITH_A_POTENTIAL) - {"wetterich_two_fields"}))
def test_every_equation_takes_formulas_and_warns_of_unused_parameters(equation):
    named = {"rho": "phi^2/2", "V": "rho+rho^2+phi^6/N", "N": "Infinity", "g": 1}
    words = " ".join(f"equation.parameters.{name}={value}" for name, value in named.items())
    posed = problem(f"equation={equation} equation.potential=V {words}")
    assert posed.equation.bare(np.array(2.0)) == 6
    doubts = posed.equation.set_up_doubts(posed.flow.kappa_uv, posed.flow.kappa_ir, set())
    unused = [doubt.partition(":")[0] for doubt in doubts if "equation.parameters" in doubt]
    assert unused == ["equation.parameters.g has no effect"]
