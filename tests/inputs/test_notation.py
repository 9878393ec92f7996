"""The advice for a formula in a paper's notation must not lead to another equation."""

import pytest

from frgrun.errors import ConfigError
from frgrun.inputs.formula import Formula
from frgrun.inputs.system import System

NAMED = {"m2": 1.0, "lam": 1.0}
ANYWHERE = {
    **dict.fromkeys(["sigma", "x", "Phi", "\u03c3"], "If it is the field, write phi"),
    **dict.fromkeys(["lambda", "\u03bb", "lamda"], "coupling is lam"),
    **dict.fromkeys(["Lambda", "\u039b", "kappa_uv"], "'${flow.kappa_uv}'"),
    **dict.fromkeys(["\u03c6", "\u03d5"], "Write phi."),
    "\u03c0": "Write pi.",
    "Pi": "is pi",
    "phi\u00b2": "as in ^2",
    "phi2": "phi^2",
    "m": "its square is m2",
    "lam6": "equation.parameters.lam6 to its value",
    "T": "equation.parameters.T to its value",
    "mu": "equation.parameters.mu to its value",
    "1 \u2212 phi": "Write -.",
    "log10(phi)": "log(x)/log(10)",
    "arcsin(phi)": "arctan(x/sqrt(1 - x^2))",
    "erf(phi)": "The functions are",
    "phi(1)": "without an argument",
}
IN_A_RATE = {
    "K": "called kappa",
    "\u03ba": "Write kappa.",
    "tau": "equation.time=log",
    **dict.fromkeys(["V", "U_k"], "write U."),
    **dict.fromkeys(["Up", "Upp", "U2", "ddU", "dV", "d2V", "dU2", "U_rho"], "the second d2U"),
    **dict.fromkeys(["U'", "U''", "u''(phi)", "U\u2033"], "U' is written dU, and U'' is d2U"),
    "d3U": "beyond the second",
    **dict.fromkeys(["d5U", "Uppp"], "d3U and d4U"),
    "Z": "list it in equation.couplings",
    "rho0": "at_minimum(rho)",
    "q": "integral(f, q, 0, inf)",
    "E": "equation.parameters.E='sqrt(kappa^2+d2U)'",
}
IN_A_POTENTIAL = {"kappa": "first scale", "U": "itself", "T": "does not set equation.temperature"}


def advice(kind, text):
    with pytest.raises(ConfigError) as refusal:
        kind(text, NAMED)
    return str(refusal.value)


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [(System, *case) for case in (ANYWHERE | IN_A_RATE).items()]
    + [(Formula, *case) for case in (ANYWHERE | IN_A_POTENTIAL).items()],
)
def test_the_advice_says_what_a_name_may_mean(kind, text, expected):
    message = advice(kind, text)
    assert expected in message and "Did you mean" not in message and "=1.0" not in message


@pytest.mark.parametrize("name", ["V", "Pi"])
def test_what_flows_is_not_advised_as_a_parameter(name):
    assert "equation.parameters" not in advice(System, name)


@pytest.mark.parametrize(("text", "meant"), [("kapa", "kappa"), ("Sqrt(phi)", "sqrt")])
def test_a_slip_of_the_finger_is_guessed(text, meant):
    assert f"Did you mean '{meant}'" in advice(System, text)
