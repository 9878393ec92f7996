"""Where a potential's slope is infinite."""

import pytest

from frgrun.inputs.potential import Potential


def cusps(text, a):
    return Potential(f"phi^2/2 + {text}", 1.0, 1.0, {"a": a, "x": "phi - a"}).cusps(-5.3, 4.1)


@pytest.mark.parametrize("a", [0.0, 0.3, -2.71828])
@pytest.mark.parametrize(
    "text",
    [
        "where(x^2 <= 1, -(x^2)^(1/3), -1)",
        "sqrt(abs(x))",
        "1e-4*abs(x)^0.9",
        "sign(x)*abs(x)^(1/3)",
        "x*log(x^2)",
        "sqrt(max(x, 0))",
        "sqrt(max(-x, 0))",
        "where(x > 0, x^0.7, 0)",
    ],
)
def test_a_cusp_is_found_anywhere(text, a):
    assert cusps(text, a) == pytest.approx([a], abs=1e-6)


def test_several_cusps():
    assert cusps("sqrt(abs(phi^2 - a))", 4.0) == pytest.approx([-2, 2])


@pytest.mark.parametrize("a", [0.0, 0.3])
@pytest.mark.parametrize(
    "text",
    ["abs(x)", "-sqrt(x^2)", "abs(x)^1.5", "x^2*log(x^2)", "(x^2 + 1e-10)^(1/3)", "1/(1 + x^2)"],
)
def test_a_kink_or_a_rounded_tip_is_no_cusp(text, a):
    assert not len(cusps(text, a))
