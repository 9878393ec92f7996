import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from frgrun.errors import ConfigError
from frgrun.formula import Formula
from frgrun.potential import PHI4, Potential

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
        Potential(text, 0, 0, {})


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
