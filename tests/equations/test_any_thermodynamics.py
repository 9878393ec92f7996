"""The equation of state of models that are typed or written as a class, against closed forms."""

import csv
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import kn

import frgrun
from tests.support import EXAMPLES

KEYS = {"temperature": "T", "mu": "mu"}
QUICK = {"flow": {"n_scales": 2}, "progress": False}


def bose_gas(temperature, mu, mass, charges=(1, -1)):
    """By its series in Bessel functions: the pressure, and its first four derivatives by mu."""
    j = np.arange(1, 400)
    terms = (mass * temperature / j) ** 2 * kn(2, j * mass / temperature) / (2 * np.pi**2)
    return [
        sum(
            terms @ ((q * j / temperature) ** k * np.exp(q * j * mu / temperature)) for q in charges
        )
        for k in range(5)
    ]


def slope(function, x, step=1e-4):
    return (function(x * (1 + step)) - function(x * (1 - step))) / (2 * step * x)


def assert_within_bars(run, truth):
    assert not run.metrics["warnings"]
    for name, value in truth.items():
        assert abs(run[name][0] - value) <= run.error(name)[0] + 1e-6 * abs(value), name
        assert run[name][0] == pytest.approx(value, rel=2e-3 if name in ("chi3", "chi4") else 1e-4)


@pytest.mark.slow
def test_a_typed_bose_gas():
    run = frgrun.solve(f"{EXAMPLES}/bose_gas.yaml", T=0.04, mu=0.05, **QUICK)
    p, n, *higher = bose_gas(0.04, 0.05, 0.1)
    s = slope(lambda t: bose_gas(t, 0.05, 0.1)[0], 0.04)
    truth = {"thermal_pressure": p, "density": n, "entropy_density": s}
    truth |= {f"chi{k}": each * 0.04 ** (k - 4) for k, each in enumerate(higher, 2)}
    assert_within_bars(run, truth | {"energy_density": 0.04 * s + 0.05 * n - p})


@dataclass(frozen=True, kw_only=True)
class OneCharge(frgrun.PotentialModel):
    """It has no antiparticles, and its exponential overflows near T = 0."""

    T: float = 0.04
    mu: float = 0.0

    def flow(self, kappa, at):
        energy = np.sqrt(kappa**2 + at.d2U)
        return {"U": kappa**4 / (6 * np.pi**2) / energy / (np.exp((energy - self.mu) / self.T) - 1)}

    def regulator_mass(self, kappa, at):
        return kappa**2


@pytest.mark.slow
def test_a_class_with_a_density_at_zero_mu():
    model = OneCharge(m2=0.01, lam=0, sources=[1e-3])
    run = frgrun.solve(model, thermodynamics=KEYS, flow={"kappa_ir": 1e-4, "n_scales": 2})

    def pressure(t, k=0):
        return bose_gas(t, 0.0, 0.1, [1])[k]

    s, n, by_mu = slope(pressure, 0.04), pressure(0.04, 1), pressure(0.04, 2)
    by_t, mixed = slope(lambda t: slope(pressure, t), 0.04), slope(lambda t: pressure(t, 1), 0.04)
    # Along an isentrope, in which s / n stays as it is.
    way = np.array([n * mixed - s * by_mu, s * mixed - n * by_t])
    speed = (way @ [s, n]) / (0.04 * way @ [by_t, mixed])
    assert abs(run["density"][0] - n) <= run.error("density")[0]
    assert run["sound_speed_squared"][0] == pytest.approx(speed, rel=1e-4)


@pytest.mark.slow
def test_the_gross_neveu_mean_field():
    cutoff, source = 30.0, 0.02

    def pressure(t, mu):
        def free_energy(phi):
            def thermal(q):
                energy = np.hypot(q, phi)
                return np.logaddexp(0, (mu - energy) / t) + np.logaddexp(0, -(mu + energy) / t)

            bare = (np.arcsinh(cutoff) - cutoff / np.hypot(1, cutoff)) * phi**2 / (2 * np.pi)
            sea = (cutoff * np.hypot(cutoff, phi) - phi**2 * np.arcsinh(cutoff / phi)) / (2 * np.pi)
            gas = t / np.pi * quad(thermal, 0, cutoff, points=[2], epsabs=1e-14)[0] if t else 0.0
            return bare + sea - cutoff**2 / (2 * np.pi) - gas - source * phi

        return -minimize_scalar(free_energy, bounds=(0.3, 2), options={"xatol": 1e-9}).fun

    run = frgrun.solve(
        f"{EXAMPLES}/gross_neveu.yaml", N="inf", T=0.35, mu=0.25, sources=source,
        thermodynamics=KEYS, flow={"kappa_uv": cutoff, "n_scales": 2},
    )  # fmt: skip
    values = [pressure(0.35, 0.25 + 2e-3 * k) for k in (-1, 0, 1)]
    truth = {
        "thermal_pressure": values[1] - pressure(0, 0),
        "entropy_density": slope(lambda t: pressure(t, 0.25), 0.35, 1e-3),
        "density": slope(lambda mu: pressure(0.35, mu), 0.25, 1e-3),
        "chi2": np.diff(values, 2)[0] / 4e-6 / 0.35**2,
    }
    assert not run.metrics["warnings"]
    assert {name: run[name][0] for name in truth} == pytest.approx(truth, rel=1e-4)


@pytest.mark.slow
def test_two_free_fields_and_their_table(cli, tmp_path):
    words = "-m equation=wetterich_two_fields equation.n_components=[3,1] equation.dim=3 "
    words += "equation.potential=0.01*phi1^2/2+0.04*phi2^2/2 equation.sources=[[1e-3,1e-3]] "
    words += "equation.temperature=0.05,0.04 thermodynamics.temperature=temperature plots=false "
    words += "flow.kappa_ir=0.002 flow.n_scales=2 hydra.sweep.dir=sweep"
    assert cli(*words.split())[0] == 0 and cli("report", "sweep", "--equation-of-state")[0] == 0
    text = (tmp_path / "sweep/equation_of_state.csv").read_text()
    rows = list(csv.DictReader(text.splitlines()))
    assert "chi2" not in text and "magnetization_2" in text
    for row, temperature in zip(rows, (0.04, 0.05), strict=True):
        truth = sum(n * bose_gas(temperature, 0, m, [1])[0] for n, m in ((3, 0.1), (1, 0.2)))
        assert float(row["pressure_over_T4"]) == pytest.approx(truth / temperature**4, rel=1e-4)


@pytest.mark.slow
def test_the_quark_meson_models_switch_is_a_use_of_it():
    state = {"temperature": 0.16, "mu": 0.1, **QUICK}
    own = frgrun.solve("quark_meson", thermodynamics=True, **state)
    named = frgrun.solve(
        "quark_meson", thermodynamics={"temperature": "temperature", "mu": "mu"}, **state
    )
    assert named["density"] == pytest.approx(own["quark_density"], rel=1e-6)
    assert named["chi3"] == pytest.approx(27 * own["chi3"], rel=1e-4)


@pytest.mark.parametrize(
    ("model", "keys", "cause"),
    [
        ("wetterich_lattice", {"temperature": "m2"}, "has a pressure"),
        ("quark_meson", {"mu": "mu"}, "needs thermodynamics.temperature"),
        ("quark_meson", {"temperature": "temperatur"}, "Did you mean"),
        ("quark_meson", {"temperature": "mu", "mu": "mu"}, "twice"),
        ("quark_meson", {"temperature": "flow.kappa_ir"}, "cannot be"),
        ("wetterich_infinite", {"temperature": "temperature"}, "must be a real number"),
        ("potential_flow", {"temperature": "m2"}, "must not be negative"),
    ],
)
def test_refusals(model, keys, cause):
    with pytest.raises(frgrun.ConfigError, match=cause):
        frgrun.solve(model, thermodynamics=keys)
