"""Formulas are parsed as written or refused with a pointer, and potentials must be stable."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from frgrun.errors import ConfigError
from frgrun.inputs.formula import Formula
from frgrun.inputs.potential import PHI4, Potential

LEAVES = st.sampled_from([("phi", lambda x: x), ("2.5", lambda x: 2.5), ("g", lambda x: 0.3)])
UNARY = {
    "sin({})": math.sin,
    "cos({})": math.cos,
    "tanh({})": math.tanh,
    "atan({})": math.atan,
    "(-{})": lambda a: -a,
    "({})^2": lambda a: a * a,
    "exp(-({})**2)": lambda a: math.exp(-a * a),
    "sqrt(1 + ({})^2)": lambda a: math.hypot(1, a),
    "log(3 + sinh(sin({})))": lambda a: math.log(3 + math.sinh(math.sin(a))),
    "2^cos({})": lambda a: 2 ** math.cos(a),
}
BINARY = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "({} * {})": lambda a, b: a * b,
    "({} / cosh(tan(sin({}))))": lambda a, b: a / math.cosh(math.tan(math.sin(b))),
}


def extend(children):
    def unary(text, child):
        return text.format(child[0]), lambda x: UNARY[text](child[1](x))

    def binary(text, a, b):
        return text.format(a[0], b[0]), lambda x: BINARY[text](a[1](x), b[1](x))

    return st.builds(unary, st.sampled_from(list(UNARY)), children) | st.builds(
        binary, st.sampled_from(list(BINARY)), children, children
    )


@given(st.recursive(LEAVES, extend, max_leaves=5), st.floats(-1.5, 1.5))
def test_values_match_python_and_derivatives_match_differences(expression, x):
    text, function = expression
    formula, h = Formula(text, {"g": 0.3}), 1e-6
    assert formula(np.array(x)) == pytest.approx(function(x), rel=1e-10, abs=1e-10)
    assume(abs(formula(np.array(x), 3)) < 1e4)
    for order in range(3):
        low, high = formula(np.array([x - h, x + h]), order)
        slope = formula(np.array(x), order + 1)
        assert slope == pytest.approx((high - low) / (2 * h), rel=1e-5, abs=1e-5 * (1 + abs(low)))


@given(st.text("phi+-*/^()., 012e<>&abs_[]'\\é", max_size=14))
def test_any_text_is_parsed_or_refused_with_a_pointer(text):
    try:
        assert Formula(text, {})(np.ones(3)).shape == (3,)
    except ConfigError as error:
        assert str(error).endswith("^")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-phi^2/2", -4.5),
        ("2^3^2 + 0*phi", 512),
        ("where(1 < phi <= 3, abs(-phi), 0)", 3),
        ("where((phi < 0) | (phi > 4), 1, max(phi, 5))", 5),
    ],
)
def test_precedence_and_conditions(text, expected):
    assert Formula(text, {})(np.array(3.0)) == expected


@pytest.mark.parametrize(
    "text",
    ["__import__('os').mkdir('ran')", "phi.real", "[phi][0]", "(lambda: 1)()", "open('ran', 'w')"],
)
def test_code_is_refused_not_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ConfigError):
        Formula(text, {})
    assert not list(tmp_path.iterdir())


def test_the_pointer_stands_under_the_mistake():
    with pytest.raises(ConfigError, match="Did you mean 'phi'") as caught:
        Formula("phi^2 + phi^4 + phii", {})
    *_, text, caret = str(caught.value).splitlines()
    assert text[caret.index("^") :] == "phii"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("phi^3", "unbounded below"),
        ("phi^4 - 1e-12*phi^6", "unbounded below"),
        ("phi^2 - exp(phi)", "unbounded below"),
        ("phi^4 - 1/(phi - 1.234)^2", "unbounded below"),
        ("phi^2 + log(abs(phi))", "unbounded below"),
        ("cos(phi)", "does not confine"),
        ("phi^2 + sqrt(phi)", "not a finite number"),
    ],
)
def test_unstable_potentials_are_refused(text, cause):
    with pytest.raises(ConfigError, match=cause):
        Potential(text, 0, 0, {}).check_stable()


@pytest.mark.parametrize(
    ("text", "even", "smooth"),
    [
        (PHI4, True, True),
        ("cosh(phi)", True, True),
        ("phi^4 + 1e-6*phi", False, True),
        ("phi^2 + abs(phi)", True, False),
        ("phi^2 + where(phi > 1, (phi - 1)^2, 0)", False, False),
        ("phi^2/2 - 2*cos(3*phi)", True, True),
    ],
)
def test_evenness_and_smoothness_are_recognised(text, even, smooth):
    potential = Potential(text, -1, 1, {})
    assert (potential.even, potential.smooth) == (even, smooth)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lambda*phi^4", "coupling is lam"),
        ("phi^4/4!", "no factorial"),
        ("|phi|^3", "abs"),
        ("2phi^4", "product with"),
        ("phi^2 (1 + phi^2)", "not allowed|product with"),
        ("m2 phi^2", "product with"),
        ("(phi^4", "never closed"),
        ("Cos[phi]", "round brackets"),
        ("V = phi^4", "right-hand side"),
    ],
)
def test_the_usual_slips_are_named(text, cause):
    with pytest.raises(ConfigError, match=cause):
        Formula(text, {"m2": 1})


@pytest.mark.parametrize(
    ("text", "limits"),
    [
        ("phi^4*log(phi^2)", (0, 0, 0)),
        ("sin(phi)/phi", (1, 0, -1 / 3)),
        ("phi/(exp(phi) - 1)", (1, -0.5)),
    ],
)
def test_a_gap_at_zero_takes_its_limit(text, limits):
    found = [Formula(text, {})(np.zeros(1), order)[0] for order in range(len(limits))]
    assert found == pytest.approx(limits, abs=1e-4)


@pytest.mark.parametrize("text", ["phi^2 + abs(phi)/phi", "phi^2 + sin(1/phi)"])
def test_a_gap_without_a_limit_is_refused(text):
    with pytest.raises(ConfigError, match="not a finite number at phi = 0"):
        Potential(text, 0, 0, {}).check_stable()


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_smoothness_does_not_depend_on_the_scale(scale):
    assert Potential("(phi/s)^2 - cos(5*phi/s)", 0, 0, {"s": scale}).smooth
    assert not Potential("(phi/s)^2 + max(phi/s - 1, 0)^2", 0, 0, {"s": scale}).smooth
