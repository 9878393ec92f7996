"""A user's model as a Python class."""

from dataclasses import dataclass

import numpy as np
import pytest

import frgrun
from frgrun.errors import ConfigError
from tests.support import EXAMPLES, MODELS, problem, solve, worst

M, CHI = "magnetization", "susceptibility"
BASE = "equation=potential_model equation._target_=tests.equations.test_potential_model"


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS["quarks_running_z"], ids=str)
def test_the_quark_meson_model_with_a_running_z(case):
    words = f"{EXAMPLES / 'quarks_running_z.yaml'} equation.temperature={case['temperature']}"
    found = solve(words).observables
    assert all(worst(found[name], case[name]) < 1e-5 for name in (M, CHI, "Z"))
    assert worst(found["f_pi"], np.sqrt(case["Z"]) * case[M]) < 1e-5


@dataclass(frozen=True, kw_only=True)
class OneSite(frgrun.PotentialModel):
    """It takes the run's regulator, and has fields with the names of frgrun's own hooks."""

    regulator: frgrun.Regulator
    volume: float = 3.0
    contents: str = "mine"

    def flow(self, kappa, at):
        r, r_dot = self.regulator.profile(np.zeros(1))(kappa)
        return {"U": r_dot[0] / 2 / (r[0] + at.d2U)}

    def measure(self, kappa, at):
        return {"scaled": self.volume * at.phi}


def test_a_class_with_a_regulator_and_its_stored_run(tmp_path):
    words = (
        f"{BASE}.OneSite regulator=mass flow.kappa_uv=1e4 equation.sources=0.2 equation.volume=2"
    )
    run = frgrun.run(*words.split(), "plots=false", directory=tmp_path)
    phi = np.linspace(-9, 9, 2001)
    weight = np.exp(0.2 * phi + 0.15 * phi**2 - phi**4 / 8)
    m = weight @ phi / weight.sum()
    assert run["observables/scaled"] == pytest.approx([2 * m], rel=1e-5)
    assert frgrun.load(tmp_path, trust=True).respond([0.2]) == pytest.approx(m, rel=1e-5)
    with pytest.raises(frgrun.FrgrunError, match="trust"):
        frgrun.load(tmp_path)


class Ising(frgrun.PotentialModel):
    time = "log"

    def flow(self, kappa, at):
        return {"U": -3 * at.U + at.phi * at.dU / 2 + 1 / (1 + at.d2U)}


@pytest.mark.slow
def test_the_fixed_point_of_a_class():
    found = solve(f"{BASE}.Ising solver=newton equation.m2=-0.2 equation.lam=0.4").observables
    assert found["nu"] == pytest.approx(0.649562, abs=1e-6)  # Litim, hep-th/0203006.


@dataclass(frozen=True, kw_only=True)
class Faulty(frgrun.PotentialModel):
    fault: str

    def start(self, phi):
        return {"Z": 1.0}

    def regulator_mass(self, kappa, at):
        return abs(at.Z * kappa**2) if self.fault == "mass" else at.Z * kappa**2

    def flow(self, kappa, at):
        loop = kappa**4 / (at.Z * kappa**2 + at.d2U)
        return {
            "abs": {"U": np.abs(loop), "Z": 0.0},
            "missing": {"U": loop},
            "array": {"U": loop, "Z": at.phi},
            "third": {"U": loop + at.d3U**2, "Z": 0.0},
        }.get(self.fault, {"U": loop, "Z": 0.0})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("equation.fault=abs", "complex step, and that fails for the rate of U"),
        ("equation.fault=mass", "fails for regulator_mass"),
        ("equation.fault=missing", r"\['U', 'Z'\]\. It returned \['U'\]"),
        ("equation.fault=array", "Z starts as one number"),
        ("equation.fault=third", "cannot depend on at.d3U"),
        ("equation.fault=none equation.falut=1", "Did you mean 'fault'"),
        ("equation.fault=none regulator=mass", "part of this equation's rate"),
    ],
)
def test_refusals(words, message):
    with pytest.raises(ConfigError, match=message):
        problem(f"{BASE}.Faulty {words}")
