"""The quark-meson model's mean fields and typed rate."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import frgrun
from frgrun.equations.polyakov import GLUE, Colours
from frgrun.loops.fermions import fermion_loop
from frgrun.regulators import value_and_rate
from tests.support import MODELS, config, problem

pytestmark = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
LOGARITHMIC = (
    "-T^4*((3.51 - 2.47*T0/T + 15.2*(T0/T)^2)*L*Lbar/2"
    " + 1.75*(T0/T)^3*log(1 - 6*L*Lbar + 4*(L^3 + Lbar^3) - 3*(L*Lbar)^2))"
)


def solved(**keys):
    return frgrun.solve("quark_meson", flow={"n_scales": 2}, progress=False, **keys)


def assert_alike(run, other, names):
    for name in names:
        assert abs(run[name] - other[name]) <= run.error(name) + other.error(name), name


def test_the_config_has_the_default_glue():
    assert config("equation=quark_meson")["equation"]["glue"] == GLUE


def test_the_statistics_are_those_of_three_colours_with_phases():
    """L is the mean of three phases whose product is 1, which shift each colour's mu."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        a, b = rng.uniform(-1, 1, 2)  # Real exponents stand for the phases.
        colours, energy, mu = np.exp([a, b, -a - b]), rng.uniform(0, 8, 5), rng.uniform(-6, 6)
        statistics = Colours(colours.mean(), (1 / colours).mean())
        gain = np.array([mu - energy, -mu - energy])
        weights = np.exp(gain)[..., None] * np.array([colours, 1 / colours])[:, None]
        assert statistics.logarithm(gain) == pytest.approx(np.log1p(weights).mean(axis=2))
        filled = weights / (1 + weights)
        empty, slope = statistics.empty(energy, mu, 1.0, 1.0)
        assert empty == pytest.approx(1 - filled.mean(axis=2).sum(axis=0))
        assert slope == pytest.approx((filled * (1 - filled)).mean(axis=2).sum(axis=0))


@pytest.mark.parametrize(("temperature", "mu"), [(0.2, 0.0), (0.05, 0.3)])
def test_a_smooth_regulator_resolves_confined_quarks(temperature, mu):
    words = f"equation=quark_meson regulator=exponential equation.polyakov=true equation.mu={mu}"
    equation = problem(f"{words} equation.temperature={temperature} equation.m2=2").equation
    for kappa, mass in ((0.9, 0.1), (0.2, 0.0), (0.1, 0.2)):

        def integrand(q, kappa=kappa, mass=mass):
            r, rate = (
                float(x[0]) for x in value_and_rate(equation.regulator, kappa, np.array([q * q]))
            )
            energy = np.sqrt(q * q + r + mass**2)
            empty = sum(np.tanh(1.5 * (energy + each) / temperature) for each in (mu, -mu)) / 2
            return -q * q / (2 * np.pi**2) * rate * empty / (2 * energy)

        state = temperature, mu, Colours(0.0, 0.0)
        found = fermion_loop(equation._quark_modes, kappa, np.array([mass]), 1, *state)
        assert found[0] == pytest.approx(
            quad(integrand, 0, 8 * kappa, limit=400)[0], rel=1e-5, abs=1e-9
        )


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS["polyakov"], ids=lambda case: f"T={case['temperature']}")
def test_the_independent_values(case):
    run = solved(polyakov=True, thermodynamics=True, temperature=case["temperature"], mu=case["mu"])
    for name in case.keys() - {"temperature", "mu"}:
        assert run[name][0] == pytest.approx(case[name], rel=2e-5), name
        assert abs(run[name][0] - case[name]) <= run.error(name)[0] + 1e-6 * case[name], name
    assert run.metrics["stationary"]["equation.polyakov_loop"] == run["polyakov_loop"].tolist()
    assert "saddle" in run.metrics["stationary_note"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "held",
    [
        {"glue": "1e6*((L - 1)^2 + (Lbar - 1)^2)"},
        {"glue": 0, "polyakov_loop": 1, "polyakov_conjugate": 1},
    ],
    ids=["by its glue", "by its keys"],
)
def test_a_loop_that_is_held_at_one_gives_the_plain_model(held):
    state = {"temperature": 0.14, "mu": 0.15}
    run = solved(polyakov=True, **held, **state)
    assert_alike(run, solved(**state), ["magnetization", "mass_radial", "pressure"])


@pytest.mark.slow
def test_confined_matter_has_the_kurtosis_of_baryons():
    run = solved(polyakov=True, thermodynamics=True, temperature=0.1, mu=0.0)
    assert run["polyakov_loop"][0] < 0.02
    assert run["chi4"][0] / run["chi2"][0] == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0.0198, 0.0202])
def test_a_glue_with_a_first_order_gives_the_stable_branch(temperature):
    """The quarks are far too heavy to matter at this T0."""

    def glue(loop, s=0.02 / temperature):
        measure = np.log(1 - 6 * loop**2 + 8 * loop**3 - 3 * loop**4)
        return -(3.51 - 2.47 * s + 15.2 * s**2) * loop**2 / 2 - 1.75 * s**3 * measure

    ordered = minimize_scalar(glue, bounds=(0.35, 0.9), options={"xatol": 1e-8})
    run = solved(polyakov=True, glue=LOGARITHMIC, parameters={"T0": 0.02}, temperature=temperature)
    assert (ordered.fun < 0) == (temperature > 0.02)
    assert run["polyakov_loop"][0] == pytest.approx(ordered.x * (ordered.fun < 0), abs=3e-4)
    assert any("several stationary points" in text for text in run.metrics["warnings"])


@pytest.mark.slow
def test_the_vector_coupling_shifts_the_plain_model():
    coupling, state = 8.0, {"temperature": 0.13, "thermodynamics": True}
    run = solved(vector_coupling=coupling, mu=0.26, **state)
    n = run["quark_density"][0]
    plain = solved(mu=0.26 - coupling * n, **state)
    assert run["vector_field"][0] == pytest.approx(coupling * n, rel=2e-5)
    for name in ("quark_density", "entropy_density", "magnetization"):
        assert run[name] == pytest.approx(plain[name], rel=3e-5), name
    gain, stiffness = coupling * n**2 / 2, 1 + coupling * 9 * 0.13**2 * plain["chi2"]
    assert run["thermal_pressure"] == pytest.approx(plain["thermal_pressure"] + gain, rel=2e-5)
    assert run["chi2"] == pytest.approx(plain["chi2"] / stiffness, rel=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("polyakov", [False, True])
def test_a_term_in_the_rate_is_like_one_in_the_potential(polyakov):
    """It adds a mass squared at the very start of the flow."""
    state = {"temperature": 0.15, "mu": 0.1, "polyakov": polyakov}
    rate = "mesons + quarks - g*rho*where(kappa > 0.99999, 1e5, 0)"
    run = solved(rate=rate, parameters={"g": 0.01}, **state)
    assert run["magnetization"] == pytest.approx(
        solved(m2=0.640436, **state)["magnetization"], rel=2e-5
    )
    assert not run.metrics["warnings"]


@pytest.mark.slow
def test_a_stored_run_has_its_loop(tmp_path):
    run = frgrun.solve("quark_meson", polyakov=True, temperature=0.18, mu=0.05)
    stored = frgrun.load(run.save(tmp_path / "run"))
    assert stored.config["equation"]["polyakov_loop"] is None
    # Between the stored scales the flow is solved again, with the loop that was found.
    assert stored([0.05], 0.3) == pytest.approx(run([0.05], 0.3), rel=1e-9)
    assert stored.respond([0.00175])[0] == pytest.approx(run["magnetization"])
    with pytest.warns(frgrun.AccuracyWarning, match="not stationary there"):
        stored.respond([0.002])


def test_the_loop_has_no_effect_in_the_vacuum():
    run = solved(polyakov=True)
    assert run["polyakov_loop"] == 0 and run["magnetization"] == solved()["magnetization"]


@pytest.mark.slow
def test_no_derivative_leaves_out_a_mean_field_that_sets_in():
    run = solved(temperature=0.15, mu=0.2, derivative={"by": "vector_coupling"})
    assert np.isnan(run["d1_pressure"]) and "mean field vector_field" in run.metrics["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"polyakov": True, "glue": "T^4*L*Lbr"}, "Lbr"),
        ({"polyakov": True, "parameters": {"L": 1}}, "the loop's name"),
        ({"polyakov": True, "flow": {"kappa_uv": 1000}}, "Give equation.parameters.T0"),
        ({"polyakov": True, "glue": "log(-1 - L)", "temperature": 0.1}, "undefined"),
        ({"rate": "mesons + at_minimum(quarks)"}, "cannot stand inside"),
        ({"polyakov": True, "references": ["lpa"]}, "does not exist"),
    ],
)
def test_refusals(keys, cause):
    with pytest.raises(frgrun.ConfigError, match=cause):
        frgrun.solve("quark_meson", **keys)


@pytest.mark.slow
@pytest.mark.parametrize("flavours", [0, 3])
def test_the_quarks_above_the_cutoff_have_their_factor_in_the_rate(flavours):
    free = {"yukawa": 0, "lam": 0, "m2": 400, "flow": {"kappa_ir": 0.005, "n_scales": 2}}
    rate = f"mesons + {flavours / 2}*quarks"
    run = frgrun.solve("quark_meson", rate=rate, temperature=0.3, thermodynamics=True, **free)
    truth = flavours * 7 * np.pi**2 / 60 * 0.3**4
    assert run["thermal_pressure"][0] == pytest.approx(truth, rel=1e-4, abs=1e-8)
