"""The quark-meson model's equation of state, against independent values and free gases."""

import csv
from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import frgrun
from frgrun.equations.base.thermodynamics import TOLERANCES
from frgrun.errors import ConfigError
from tests.support import MODELS, problem

BASE = "equation=quark_meson equation.thermodynamics=true"
pytestmark = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """Words -> the run, and its results at the first source."""

    @cache
    def solve(words):
        run = frgrun.run(
            *f"{BASE} {words} plots=false".split(), directory=tmp_path_factory.mktemp("t")
        )
        return run, {name: values[0] for name, values in run.metrics["observables"].items()}

    return solve


def free_quarks(temperature, mu):
    return 7 * np.pi**2 / 30 * temperature**4 + (temperature * mu) ** 2 + mu**4 / (2 * np.pi**2)


def free_mesons(temperature, m2, cutoff=np.inf):
    """All four; with a `cutoff`, the share that Litim's flow has of them."""

    def integrand(k):
        energy = np.sqrt(k * k + m2)
        return k**4 / energy * np.exp(-energy / temperature) / -np.expm1(-energy / temperature)

    return 4 * quad(integrand, 0, cutoff, epsabs=0, epsrel=1e-12)[0] / (6 * np.pi**2)


@pytest.mark.parametrize("case", MODELS["thermodynamics"], ids=lambda case: f"mu={case['mu']}")
def test_the_independent_values(solved, case):
    run, found = solved(f"equation.temperature={case['temperature']} equation.mu={case['mu']}")
    assert not run.metrics["warnings"]
    for name in TOLERANCES.keys() & case.keys():
        allowed = 2e-3 if name in ("chi3", "chi4") else 1e-4
        assert found[name] == pytest.approx(case[name], rel=allowed, abs=1e-11), name
        # The reference's chi3 and chi4 are good to 1e-4.
        slack = (1e-4 if allowed > 1e-4 else 1e-6) * abs(case[name]) + 1e-11
        assert abs(found[name] - case[name]) <= run.metrics["uncertainties"][name][0] + slack, name


def test_free_particles_at_a_density(solved):
    """Here the speed of sound is taken along an isentrope, as it is defined."""
    words = "equation.yukawa=0 equation.lam=0 equation.m2=0.09 flow.kappa_ir=0.002"
    _, found = solved(f"{words} equation.temperature=0.1 equation.mu=-0.2")

    def state(temperature, mu):
        def pressure(t):
            return free_quarks(t, mu) + free_mesons(t, 0.09, 1)

        n = 2 * temperature**2 * mu + 2 * mu**3 / np.pi**2
        s = (pressure(temperature + 1e-5) - pressure(temperature - 1e-5)) / 2e-5
        return np.array([p := pressure(temperature), n, s, temperature * s + mu * n - p])

    here = state(0.1, -0.2)

    def on_isentrope(t):
        return state(t, brentq(lambda mu: np.divide(*state(t, mu)[1:3]) - here[1] / here[2], -1, 0))

    change = on_isentrope(0.1001) - on_isentrope(0.0999)
    chis = 2 / 9 + 2 * 2**2 / (3 * np.pi**2), -8 / (9 * np.pi**2), 4 / (27 * np.pi**2)
    truth = [*here, *chis, change[0] / change[3]]
    for (name, allowed), value in zip(TOLERANCES.items(), truth, strict=True):
        assert found[name] == pytest.approx(value, rel=allowed / 2), name


@pytest.mark.slow
def test_the_flow_and_the_gas_above_it_are_free_quarks_for_a_smooth_regulator(solved):
    free = "equation.yukawa=0 equation.lam=0 equation.m2=400 flow.kappa_ir=0.005"
    _, found = solved(f"{free} regulator=formula equation.temperature=0.3 equation.mu=0.2")
    assert found["thermal_pressure"] == pytest.approx(free_quarks(0.3, 0.2), rel=5e-5)
    assert found["sound_speed_squared"] == pytest.approx(1 / 3, rel=1e-4)


def test_hot_matter_is_free_quarks_and_the_mesons_below_the_cutoff(solved):
    run, found = solved("equation.temperature=0.6")
    assert found["chi2"] == pytest.approx(2 / 9, rel=3e-3)
    assert found["chi4"] == pytest.approx(4 / (27 * np.pi**2), rel=1e-2)
    mesons = free_mesons(0.6, 0.63, 1)
    assert found["thermal_pressure"] == pytest.approx(free_quarks(0.6, 0) + mesons, rel=1e-2)
    # What is left there is the vacuum's energy, which has no entropy.
    share = found["entropy_density"] - 4 * free_quarks(0.6, 0) / 0.6
    assert share == pytest.approx((free_mesons(0.601, 0.63, 1) - mesons) / 1e-3, rel=0.15)
    lacking = (free_mesons(0.6, 0.63) - free_mesons(0.6, 0.63, 1)) / found["thermal_pressure"]
    assert run.metrics["left_out"]["cutoff"]["thermal_pressure"] == pytest.approx(lacking, rel=0.01)
    assert "The cutoff spoils thermal_pressure" in run.metrics["warnings"][0]


def test_the_cold_vacuum_below_the_onset_is_empty(solved):
    run, found = solved("equation.temperature=0.01 equation.mu=0.025 flow.kappa_ir=0.25")
    # Massless quarks would have 8e-6, and the pressure 1e-7.
    assert abs(found["quark_density"]) < 1e-12 and abs(found["thermal_pressure"]) < 1e-11
    assert found["sound_speed_squared"] is None and len(run.metrics["warnings"]) == 1


def test_a_high_last_scale_is_said_to_spoil_it(solved):
    words = "equation.yukawa=0 equation.lam=0 equation.m2=4 equation.temperature=0.05"
    run, found = solved(f"{words} flow.kappa_ir=0.15")
    lost = free_quarks(0.05, 0) / found["thermal_pressure"] - 1
    assert run.metrics["left_out"]["last scale"]["thermal_pressure"] == pytest.approx(
        lost, rel=1e-3
    )
    assert any("The last scale spoils thermal_pressure" in w for w in run.metrics["warnings"])


def test_a_sweep_gives_a_table_with_units(cli, tmp_path):
    free = "equation.yukawa=0 equation.lam=0 equation.m2=400 flow.kappa_ir=0.005"
    words = f"-m {BASE} {free} equation.temperature=0.5,0.4 plots=false hydra.sweep.dir=sweep"
    assert cli(*words.split())[0] == 0 and cli("report", "sweep", "--equation-of-state")[0] == 0
    rows = list(csv.DictReader((tmp_path / "sweep/equation_of_state.csv").read_text().splitlines()))
    assert [row["temperature_GeV"] for row in rows] == ["0.4", "0.5"]
    truth = {"pressure_over_T4": 7 * np.pi**2 / 30, "chi4_over_chi2": 2 / (3 * np.pi**2)}
    for row in rows:
        for name, value in (truth | {"trace_anomaly_over_T4": 0}).items():
            assert abs(float(row[name]) - value) < float(row[f"{name}_error"]) < 1e-3
    assert (tmp_path / "sweep/equation_of_state.png").exists()
    assert cli("report", "sweep")[0] == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("equation.sources=[0.001,0.002]", "one source"),
        (
            "flow.kappa_uv=1000 flow.kappa_ir=40 equation.m2=6e5 equation.sources=2e6",
            "looks like MeV",
        ),
    ],
)
def test_a_table_drops_no_source_and_mislabels_no_unit(cli, words, cause):
    free = "equation.yukawa=0 equation.lam=0 plots=false hydra.run.dir=run"
    assert cli(*f"{BASE} {free} {words}".split())[0] == 0
    code, _, err = cli("report", "run", "--equation-of-state")
    assert code == 2 and cause in err


def test_a_temperature_that_cannot_be_resolved_is_refused():
    with pytest.raises(ConfigError, match="of 0, or of at least"):
        problem(f"{BASE} equation.temperature=1e-5 equation.mu=0.2")
