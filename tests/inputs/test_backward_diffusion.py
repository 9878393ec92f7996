"""A rate with the wrong sign is told from a flow that truly diffuses backwards."""

import numpy as np
import pytest

from frgrun.equations.base.faults import fault_at
from frgrun.errors import ConfigError
from frgrun.loops.local import Local
from tests.support import problem

BASE, LOOP = "equation=potential_flow equation.sources=0", "k^4/60/(k^2+d2U)"
BOSE_GAS = (
    "k^4/(6*pi^2)*((A+C)/(2*sqrt(A*C))-1) equation.potential=-0.01*rho+2.5*rho^2 "
    "equation.parameters.A=k^2+d2U equation.parameters.C=k^2+dU_drho"
)


def refusal(rate):
    with pytest.raises(ConfigError, match="anti-diffusive at kappa = 1") as error:
        problem(f"{BASE} equation.rate={rate}")
    return str(error.value)


@pytest.mark.parametrize("rate", [f"-{LOOP}", "k^2*log(k^2+d2U)", "d2U*exp(-phi^2)"])
def test_the_wrong_sign(rate):
    assert "Check its sign" in (message := refusal(rate)) and "truly" not in message


@pytest.mark.parametrize(
    ("rate", "forwards"),
    [(BOSE_GAS, "curvatures"), (f"(0.1-phi^2)*{LOOP}", "fields"), (f"(0.5-k)*{LOOP}", "scales")],
)
def test_backwards_only_in_some_region(rate, forwards):
    assert f"forwards at other {forwards}" in (message := refusal(rate))
    assert "truly diffuses backwards here, which no grid solves" in message
    assert "sign" not in message


@pytest.mark.parametrize(
    ("factor", "advice"),
    [("(k-0.5)", "at earlier scales"), ("Z", "at earlier scales"), ("(Z-1)", "Check its sign")],
)
def test_backwards_from_some_scale_on(factor, advice):
    """The last rate is 0 at the start, and has the wrong sign wherever it acts."""
    coupling = "equation.couplings.Z.start=1 equation.couplings.Z.rate=2"
    equation = problem(f"{BASE} equation.m2=1 equation.rate={factor}*{LOOP} {coupling}").equation
    phi = np.linspace(-1, 1, 8)
    later = Local(phi, (1, 2), np.array([phi, 1 + 0 * phi])[..., None], {"Z": np.float64(-0.2)})
    assert advice in fault_at(equation, 0.4, later)
