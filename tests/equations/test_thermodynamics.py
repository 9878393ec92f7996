"""The quark-meson model's equation of state, against independent values and free gases."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from frgrun.equations import QuarkMeson
from frgrun.equations.base.pressure_jet import State
from frgrun.equations.base.thermodynamics import thermodynamics
from frgrun.errors import ConfigError
from tests.support import MODELS, problem, quiet_run

BASE = "equation=quark_meson equation.thermodynamics=true"
MATTER = replace(QuarkMeson(thermodynamics=True).matter(None, None), left_out={}, is_even=False)
TOLERANCES = {each.name: each.tolerance for each in MATTER.results()}
pytestmark = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")


def solved(words):
    """The run, and its results at the first source."""
    run = quiet_run(f"{BASE} flow.n_scales=2 {words}")
    return run, {name: values[0] for name, values in run.metrics["observables"].items()}


def free_quarks(temperature, mu):
    return 7 * np.pi**2 / 30 * temperature**4 + (temperature * mu) ** 2 + mu**4 / (2 * np.pi**2)


def free_mesons(temperature, m2, cutoff=np.inf):
    """All four; with a `cutoff`, the share that Litim's flow has of them."""

    def integrand(k):
        energy = np.sqrt(k * k + m2)
        return k**4 / energy * np.exp(-energy / temperature) / -np.expm1(-energy / temperature)

    return 4 * quad(integrand, 0, cutoff, epsabs=0, epsrel=1e-12)[0] / (6 * np.pi**2)


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS["thermodynamics"], ids=lambda case: f"mu={case['mu']}")
def test_the_independent_values(case):
    run, found = solved(f"equation.temperature={case['temperature']} equation.mu={case['mu']}")
    assert not run.metrics["warnings"]
    for name in TOLERANCES.keys() & case.keys():
        allowed = 2e-3 if name in ("chi3", "chi4") else 1e-4
        assert found[name] == pytest.approx(case[name], rel=allowed, abs=1e-11), name
        # The reference's chi3 and chi4 are good to 1e-4.
        slack = (1e-4 if allowed > 1e-4 else 1e-6) * abs(case[name]) + 1e-11
        assert abs(found[name] - case[name]) <= run.metrics["uncertainties"][name][0] + slack, name


@pytest.mark.scan
def test_free_particles_at_a_density():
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


@pytest.mark.scan
def test_the_flow_and_the_gas_above_it_are_free_quarks_for_a_smooth_regulator():
    free = "equation.yukawa=0 equation.lam=0 equation.m2=400 flow.kappa_ir=0.005"
    _, found = solved(f"{free} regulator=formula equation.temperature=0.3 equation.mu=0.2")
    assert found["thermal_pressure"] == pytest.approx(free_quarks(0.3, 0.2), rel=5e-5)
    assert found["sound_speed_squared"] == pytest.approx(1 / 3, rel=1e-4)


@pytest.mark.scan
def test_hot_matter_is_free_quarks_and_the_mesons_below_the_cutoff():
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


@pytest.mark.scan
def test_the_cold_vacuum_below_the_onset_is_empty():
    run, found = solved("equation.temperature=0.01 equation.mu=0.025 flow.kappa_ir=0.25")
    # Massless quarks would have 8e-6, and the pressure 1e-7.
    assert abs(found["quark_density"]) < 1e-12 and abs(found["thermal_pressure"]) < 1e-11
    assert found["sound_speed_squared"] is None and len(run.metrics["warnings"]) == 1


@pytest.mark.scan
def test_a_high_last_scale_is_said_to_spoil_it():
    words = "equation.yukawa=0 equation.lam=0 equation.m2=4 equation.temperature=0.05"
    run, found = solved(f"{words} flow.kappa_ir=0.15")
    lost = free_quarks(0.05, 0) / found["thermal_pressure"] - 1
    assert run.metrics["left_out"]["last scale"]["thermal_pressure"] == pytest.approx(
        lost, rel=1e-3
    )
    assert any("The last scale spoils thermal_pressure" in w for w in run.metrics["warnings"])


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_table_drops_no_source(cli):
    free = "equation.yukawa=0 equation.lam=0 plots=false hydra.run.dir=run"
    assert cli(*f"{BASE} {free} equation.sources=[0.001,0.002]".split())[0] == 0
    code, _, err = cli("report", "run", "--equation-of-state")
    assert code == 2 and "one source" in err


@pytest.mark.slow
@pytest.mark.parametrize(("units", "ending"), [("", ","), ("units.kappa=MeV", "_MeV4,")])
def test_a_table_mislabels_no_unit(cli, tmp_path, units, ending):
    words = f"{BASE} equation.yukawa=0 equation.lam=0 plots=false hydra.run.dir=run {units} "
    words += "flow.kappa_uv=1000 flow.kappa_ir=40 equation.m2=6e5 equation.sources=2e6"
    assert cli(*words.split())[0] == 0 and cli("report", "run", "--equation-of-state")[0] == 0
    text = (tmp_path / "run/equation_of_state.csv").read_text()
    assert f"thermal_pressure{ending}" in text and "GeV" not in text


def test_a_temperature_that_cannot_be_resolved_is_refused():
    with pytest.raises(ConfigError, match="of 0, or of at least"):
        problem(f"{BASE} equation.temperature=1e-5 equation.mu=0.2")


class ClosedForm:
    """Stands for the flows at nearby T and mu. The second grid is off by the part `error`."""

    failure, remedy, precision, short_steps = "", "Take a finer grid.", 1.0, 1.0

    def __init__(self, pressure, error):
        self._pressure, self._error = pressure, error

    def exists(self, changes):
        return changes["equation.temperature"] >= 0

    approach = exists

    def mean_fields_at(self, changes):
        return {}

    def has_followers(self, key):
        return False

    def prepare(self, points):
        pass

    def noisy_part(self):
        return 1.0

    def sample(self, points, read):
        found = np.array([[[self._pressure(*at.values())]] for at in points])
        return np.array([found, found * (1 + self._error)])


def warnings_of(pressure, temperature, mu, error=1e-7):
    found = {"source": np.ones(1), "pressure": np.ones(1)}
    nearby = ClosedForm(pressure, error)
    return " ".join(
        thermodynamics(nearby, State(MATTER, temperature, mu), found, TOLERANCES).warnings
    )


FAILURES = ("entropy_density is", "quark_density is", "chi2, is", "heat capacity", "determinant")
FAILURES += ("squared is negative", "above 1")


@pytest.mark.parametrize(
    ("pressure", "state", "failing"),
    [
        (free_quarks, (0.1, 0.2), []),
        (free_quarks, (0.1, -0.2), []),
        (free_quarks, (0.1, 0.0), []),
        (free_quarks, (0.0, 0.2), []),
        (lambda t, mu: mu**4 + t**4 - 0.01 * t, (0.1, 0.4), ["entropy_density is"]),
        (lambda t, mu: t**4 + mu**4 + 0.005 * mu, (0.3, -0.1), ["quark_density is"]),
        (lambda t, mu: t**4 - (t * mu) ** 2, (0.1, 0.0), ["chi2, is", "determinant"]),
        (lambda t, mu: mu - mu**2, (0.0, 0.2), ["chi2, is", "squared is negative"]),
        (lambda t, mu: t - t**2, (0.2, 0.0), ["heat capacity", "squared is negative"]),
        (lambda t, mu: (t * mu) ** 2, (0.1, 0.2), ["determinant"]),
        (lambda t, mu: abs(mu) ** 1.5, (0.0, 0.2), ["above 1"]),
    ],
)
def test_each_condition_of_stability_is_named_if_it_fails(pressure, state, failing):
    said = warnings_of(pressure, *state)
    assert [words for words in FAILURES if words in said] == failing


def test_a_condition_that_fails_within_its_error_is_not_named():
    def stiff(temperature, mu):
        return abs(mu) ** 1.99

    assert "above 1" in warnings_of(stiff, 0.0, 0.2)
    assert "above 1" not in warnings_of(stiff, 0.0, 0.2, error=0.02)


@pytest.mark.parametrize(("temperature", "helps"), [(0.0, False), (0.02, False), (0.15, True)])
def test_a_finer_grid_is_not_advised_at_a_sharp_fermi_surface(temperature, helps):
    said = warnings_of(free_quarks, temperature, 0.3, error=1e-3)
    assert "above tolerance.quark_density" in said and (ClosedForm.remedy in said) == helps


@pytest.mark.scan
def test_the_finer_grid_that_is_advised_in_warm_matter_works():
    words = "equation.temperature=0.15 equation.mu=0.1"
    warnings = solved(f"{words} sampler.n=100")[0].metrics["warnings"]
    advice = re.search(r"of the chi4 .* Set (sampler.n=\d+)", "\n".join(warnings))[1]
    assert not solved(f"{words} {advice}")[0].metrics["warnings"]


@pytest.mark.scan
def test_the_negative_entropy_of_cold_dense_matter_is_given_and_named():
    run, found = solved("equation.temperature=0.01 equation.mu=0.3")
    assert found["entropy_density"] == pytest.approx(-0.0015615, rel=1e-3)
    (warning,) = run.metrics["warnings"]
    assert "entropy_density is negative" in warning and "artefact of LPA" in warning
