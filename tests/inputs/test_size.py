"""A large model is answered quickly, or refused by a stated limit."""

import tracemalloc

import numpy as np
import pytest

from frgrun.config.limits import MOST_PARTS
from frgrun.errors import ConfigError
from frgrun.inputs.formula import Formula
from frgrun.inputs.two_fields import PairPotential, PairRate
from tests.support import problem


def chain(first, length):
    return {"p0": first} | {f"p{k + 1}": f"sin(p{k})*cos(p{k})" for k in range(length)}


def test_a_long_chain_of_parameters_is_right_and_needs_little_memory():
    formula, phi = Formula("p60", chain("phi", 60)), np.linspace(-2, 2, 12000).reshape(3, -1)
    value, slope, curvature = phi, 1.0, 0.0
    for _ in range(60):
        sine, cosine = np.sin(2 * value), np.cos(2 * value)
        value, slope, curvature = sine / 2, cosine * slope, cosine * curvature - 2 * sine * slope**2
    tracemalloc.start()
    found, peak = formula(phi, 2), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == pytest.approx(curvature, abs=1e-10) and peak < 1e8


@pytest.mark.parametrize("first", ["phi1", "phi1*phi2"])
def test_a_long_rate_of_two_fields(first):
    phi1, phi2 = np.meshgrid(np.linspace(-1, 1, 260), np.linspace(0, 2, 230), indexing="ij")
    value = phi1 * phi2 if "phi2" in first else phi1
    for _ in range(60):
        value = np.sin(2 * value) / 2
    found = PairRate("k*p60", chain(first, 60))({"kappa": 3.0, "phi1": phi1, "phi2": phi2})
    assert found.shape == value.shape and np.allclose(found, 3 * value, rtol=1e-10, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "field"), [(Formula, "phi"), (PairPotential, "phi1*phi2")])
def test_derivatives_beyond_the_limit(kind, field):
    rows = {f"s{j}": "*".join(f"cos({j}.{k}1*x)" for k in range(50)) for j in range(40)}
    with pytest.raises(ConfigError, match=r"equation\.potential: .* 30000 operations"):
        kind("*".join(rows), rows | {"x": field})


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("couplings", [".start=1", ".rate=0"]),
        ("functions", [".start=1", ".rate=0"]),
        ("observables", ["=phi"]),
    ],
)
def test_too_many_parts(monkeypatch, kind, keys):
    monkeypatch.setitem(MOST_PARTS, kind, 2)

    def model(count):
        words = (f"equation.{kind}.a{k}{key}" for k in range(count) for key in keys)
        return problem(" ".join(["equation=potential_flow", *words]))

    assert len(model(2).equation.contents.results) == 2
    with pytest.raises(ConfigError, match=f"3 {kind}, and the limit is 2"):
        model(3)
