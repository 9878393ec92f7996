"""Models with couplings, further functions, integrals, and values at special places."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import frgrun
from frgrun.errors import ConfigError
from tests.support import EXAMPLES, MODELS, problem, read_metrics, run, solve, worst

M, CHI = "magnetization", "susceptibility"
BASE, LOOP = "equation=potential_flow", "k^4/60/(k^2+d2U)"
RUNNING_Z, YUKAWA = EXAMPLES / "running_z.yaml", EXAMPLES / "yukawa_zero_dim.yaml"


def flowing(group, name, start, rate):
    return f"equation.{group}.{name}.start={start} equation.{group}.{name}.rate={rate}"


def errors_hold(found, truth, slack=0.0):
    values, errors = found.metrics["observables"], found.metrics["uncertainties"]
    for name, exact in truth.items():
        miss = np.abs(np.subtract(values[name], exact))
        assert np.all(miss <= np.add(errors[name], slack * np.abs(exact))), name


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS["running_z"], ids=str)
@pytest.mark.parametrize("typed", [True, False])
@pytest.mark.every_second(start=1)
def test_a_running_z(case, typed):
    built_in = "equation=wetterich_infinite equation.truncation=lpa_prime equation.n_components"
    model = f"{RUNNING_Z} equation.parameters.N" if typed else built_in
    found = solve(
        f"{model}={case['n_components']} equation.m2={case['m2']} equation.lam={case['lam']} "
        f"equation.sources={case['source']} flow.kappa_ir={case['kappa_ir']}"
    ).observables
    assert worst(found[M], case[M]) < 1e-6 and worst(found["Z"], case["Z"]) < 1e-6
    assert worst(found[CHI], case[CHI]) < 1e-4


@pytest.mark.scan
def test_each_source_is_its_own_flow_down_to_zero():
    words = f"{RUNNING_Z} flow.kappa_ir=0 flow.n_scales=3 equation.sources="
    both, alone = run(f"{words}[0.01,-0.1]"), solve(f"{words}0.1").observables
    mirrored = {name: alone[name][0] * (-1 if name == M else 1) for name in (M, CHI, "Z")}
    assert all(both[f"observables/{k}"][1] == pytest.approx(v, 1e-5) for k, v in mirrored.items())
    assert both["running/Z"][0].tolist() == [1, 1] and np.ptp(both["running/Z"][-1]) > 0.01
    fields = both.respond([[0.01], [-0.1]])
    assert fields[:, 0] == pytest.approx(both["observables/magnetization"])
    assert both.correlator(fields).ravel() == pytest.approx(both["observables/susceptibility"])
    with pytest.warns(frgrun.AccuracyWarning, match="among equation.sources"):
        both.respond([[0.03]])


@pytest.mark.scan
def test_zero_source_is_the_limit_of_small_ones():
    """With Goldstone modes in three dimensions, m and Z are series in the source's square root."""
    words = f"{RUNNING_Z} flow.kappa_ir=0 flow.n_scales=2 tolerance.magnetization=1e-4"
    limit = solve(f"{words} equation.sources=0").observables
    roots = np.array([1, 2, 3]) * 1e-3
    small = solve(f"{words} equation.sources=[1e-6,4e-6,9e-6]").observables
    for name in (M, "Z"):
        assert limit[name] == pytest.approx(np.polyfit(roots, small[name], 2)[-1], rel=3e-6)


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS["yukawa_zero_dim"], ids=str)
def test_a_function_that_flows(case):
    found = run(
        f"{YUKAWA} equation.potential={case['potential']} equation.sources={case['source']} "
        f"equation.functions.H.start={case['H_start']}"
    )
    assert worst(found[f"observables/{M}"], case[M]) < 1e-5
    errors_hold(found, {name: case[name] for name in (M, CHI, "H")})
    at_m = np.interp(case[M], found["functions/phi"], found["functions/H"][-1, 0])
    assert at_m == pytest.approx(case["H"], rel=1e-3)


def test_odd_and_even_functions_that_diffuse_and_drive_each_other():
    """For A = a sin(phi) and B = b cos(phi), the amplitudes obey a linear ODE."""
    words = f"{BASE} equation.m2=0.3 equation.sources=[-0.4,0,0.2] equation.rate=0*phi "
    words += flowing("functions", "A", "0", "-0.3*d2A+0.5*dB") + " "
    words += flowing("functions", "B", "cos(phi)", "-0.1*d2B+0.2*dA")
    solution = solve(f"{words} equation.observables.b=at_origin(dB_drho)")
    matrix = np.array([[0.3, -0.5], [0.2, 0.1]])
    a, b = solve_ivp(lambda k, y: matrix @ y, (1, 0), [0, 1], rtol=1e-11, atol=1e-12).y[:, -1]
    found = solution.observables
    assert solution.problem.equation.contents.odd == {"A"}
    assert found["A"] == pytest.approx(a * np.sin(found[M]), abs=1e-6)
    assert found["B"] == pytest.approx(b * np.cos(found[M]), abs=1e-6)
    assert found["b"] == pytest.approx([-b] * 3, rel=1e-5)


@pytest.mark.slow
def test_a_function_that_is_only_transported():
    words = flowing("functions", "H", "tanh(2*phi-1)", "0.4*dH+d3U")
    found = solve(f"{BASE} equation.m2=0.3 equation.sources=0.5 equation.rate=0*phi {words}")
    m = found.observables[M]  # U''' = 3 phi is integrated along the characteristic.
    assert found.observables["H"] == pytest.approx(np.tanh(2 * (m - 0.4) - 1) - 3 * (m - 0.2), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        f"{RUNNING_Z} equation.sources=[0.01,0.1] sampler.n=60",
        f"{YUKAWA} sampler.n=60 flow.kappa_uv=3 equation.functions.G.start=phi "
        "equation.functions.G.rate=H*d3U+d4U*G-d2G+0.1*dH",
        f"{YUKAWA} sampler.n=60 flow.kappa_uv=3 equation.functions.H.start=2+tanh(phi) "
        "equation.rate=kappa/B-1/F+dH/99-d2H/9999",
    ],
    ids=["couplings", "even", "uneven"],
)
def test_the_jacobian_against_differences(words):
    solution = solve(words)
    collocation, scale = solution.surrogate.collocation, len(solution.trajectory.kappa) // 8
    kappa, state = solution.trajectory.kappa[scale], solution.trajectory.states[scale]
    band, width = collocation.jacobian(kappa, state), collocation.bandwidth
    unknowns = solution.surrogate.flows[0].unknowns
    direction = np.zeros(len(state))
    direction[unknowns.total - 30 : unknowns.total] = np.random.default_rng(0).normal(size=30)
    rows = np.arange(len(state))[:, None] - np.arange(len(state)) + width
    inside = (rows >= 0) & (rows <= 2 * width)
    matrix = np.where(inside, band[rows.clip(0, 2 * width), np.arange(len(state))], 0)
    above, below = (collocation.rates(kappa, state + h * direction) for h in (1e-8, -1e-8))
    expected = ((above - below) / 2e-8)[: unknowns.total]
    assert (matrix @ direction)[: unknowns.total] == pytest.approx(
        expected, abs=1e-4 * np.abs(expected).max()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("m2", "source", "cubic"),
    [(0.05, 0.0, 0), (0.2, 1e-9, 0), (-0.05, 0.0, 0), (-0.3, -0.02, 0), (-0.05, 0.0, 0.1)],
)
@pytest.mark.every_second(start=1)
def test_derivatives_at_the_minimum_and_the_origin(m2, source, cubic):
    """Nothing flows but the coupling, so all is known from V."""
    series = np.polynomial.Polynomial([0, 0, m2 / 2, cubic, 1 / 8, 0, 1 / 50])
    words = f"{BASE} equation.potential={m2}*phi^2/2+{cubic}*phi^3+phi^4/8+phi^6/50 "
    words += f"equation.sources={source} equation.rate=1e-12/(4*k^2+1+d2U) "
    words += flowing("couplings", "g", 1, "at_minimum(d4U+U+d3U*phi)")
    names = {"third": "d3U", "quartic": "at_origin(d4U)", "ratio": "at_origin(dU/phi)"}
    names.pop("ratio" if cubic else "", None)
    words += "".join(f" equation.observables.{name}={text}" for name, text in names.items())
    found = solve(words).observables
    roots = (series.deriv() - source).roots()
    m = min(roots[abs(roots.imag) < 1e-9].real, key=lambda x: series(x) - source * x - 1e-13 * x)
    v = [series.deriv(order)(m) for order in range(5)]
    truth = {"g": 1 - v[4] - v[0] - v[3] * m, "third": v[3], "quartic": 3, "ratio": m2}
    assert all(found[k] == pytest.approx(truth[k], rel=1e-4, abs=1e-6) for k in ("g", *names))


@pytest.mark.slow
@pytest.mark.parametrize("m2", [0.2, -0.4])
def test_a_flow_in_units_of_kappa_is_the_same_flow(m2):
    """phi scales as kappa^(1/2), and U as kappa^3."""
    words = f"{BASE} equation.time=log equation.m2={m2} equation.lam=0.5 flow.kappa_ir=0.05"
    rate = "-3*U+rho*dU_drho+1/(1+dU_drho+2*rho*d2U_drho2)"
    scaled = solve(f"{words} equation.sources=0.01 equation.rate={rate}").observables
    plain = solve(f"{words} equation.sources={0.01 * 0.05**2.5} equation.rate=exp(5*t)/(k^2+d2U)")
    for name, power in ((M, 0.5), (CHI, -2), ("pressure", 3)):
        assert worst(scaled[name] * 0.05**power, plain.observables[name]) < 2e-5


@pytest.mark.scan
def test_a_smooth_regulator_typed_with_an_integral():
    typed = solve(f"{EXAMPLES / 'smooth_regulator.yaml'}").observables
    built_in = solve("equation=wetterich_infinite regulator=exponential equation.sources=0.01")
    assert all(worst(typed[k], built_in.observables[k]) < 2e-6 for k in (M, CHI, "pressure"))


@pytest.mark.slow
def test_a_minimum_that_jumps_once_is_followed():
    """The tilt 0.02 - 0.1 (1 - kappa) changes its sign at kappa = 0.8."""
    words = f"{BASE} equation.sources=0 equation.potential=phi^4/8-phi^2/8+0.02*phi "
    words += "equation.rate=0.1*phi flow.kappa_ir=0.5 "
    found = solve(words + flowing("couplings", "g", 0, "at_minimum(phi)")).observables

    def minimum(kappa, side):
        return side * brentq(lambda x: x**3 / 2 - x / 4 + side * (0.1 * kappa - 0.08), 0.5, 2)

    assert worst(found["g"], -quad(minimum, 0.5, 0.8, 1)[0] - quad(minimum, 0.8, 1, -1)[0]) < 1e-5


@pytest.mark.slow
def test_a_minimum_far_outside_the_first_window_is_found():
    words = f"{BASE} equation.sources=0 equation.m2=0.2 equation.rate=g*phi "
    found = solve(words + flowing("couplings", "g", 0, -20)).observables
    assert worst(found[M], brentq(lambda x: 0.2 * x + x**3 / 2 - 10, 0, 9)) < 1e-6


@pytest.mark.slow
def test_a_loop_with_a_mass_of_its_own_keeps_it_at_the_last_scale():
    found = solve(f"{BASE} equation.m2=0.1 equation.sources=0.3 equation.rate=1e-12/(k^2+1+d2U)")
    assert worst(found.observables[M], brentq(lambda x: 0.1 * x + x**3 / 2 - 0.3, 0, 9)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "rate", "value"),
    [
        (1, "30*g", np.exp(-30)),
        (0, "-sech((k-0.3)/0.002)^2/0.004", 1),
        (0, "'where((k>0.4)&(k<0.45),-1,0)'", 0.05),
    ],
)
def test_a_coupling_that_decays_or_switches_on_late(start, rate, value):
    words = flowing("couplings", "g", start, rate)
    found = solve(f"{BASE} equation.m2=0.1 equation.sources=0.1 {words}")
    assert found.observables["g"] == pytest.approx(value, rel=1e-5, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("rate", ["0.06*g^2/k", "-0.04*g/k"])
@pytest.mark.every_second(start=0)
def test_a_coupling_that_never_arrives_is_warned_of(rate):
    words = f"{BASE} equation.m2=0.1 equation.sources=0.1 {flowing('couplings', 'g', 1, rate)}"
    with pytest.warns(frgrun.AccuracyWarning, match="g has no value at kappa = 0"):
        run(words)


@pytest.mark.slow
def test_observables_of_the_scale_itself():
    words = f"{BASE} equation.m2=0.1 equation.sources=0.1 equation.observables.a=k^2*phi "
    words += "equation.observables.b=2+k equation.observables.c=t"
    at_zero = solve(words).observables
    assert (at_zero["a"], at_zero["b"]) == (0, 2) and np.isnan(at_zero["c"])
    # That they would move below the last scale is no error.
    early = run(f"{words} flow.kappa_ir=0.01 flow.spacing=log flow.n_scales=3")
    assert early["running/b"].ravel() == pytest.approx([3, 2.1, 2.01])
    errors_hold(early, {"b": 2.01, "c": np.log(0.01)}, slack=1e-14)
    assert early.metrics["uncertainties"]["b"][0] < 1e-4
    assert solve(f"{words} flow.kappa_ir=1e-35").observables["c"] == pytest.approx(np.log(1e-35))


@pytest.mark.slow
def test_a_rate_that_only_shifts_the_mass_keeps_a_small_window():
    words = "equation.potential=phi^6/6-phi^4/2+phi^2/2 equation.rate=phi^2/4 equation.sources=0.05"
    found = solve(f"{BASE} {words} {flowing('couplings', 'g', 0, '-at_minimum(phi)')}")
    assert (
        worst(found.observables[M], brentq(lambda x: x**5 - 2 * x**3 + x / 2 - 0.05, 1, 2)) < 1e-6
    )
    assert np.abs(found.fields).max() < 5


@pytest.mark.scan
def test_a_stiff_coupling_costs_few_steps():
    words = flowing("couplings", "g", 1, "1e7*(g-at_minimum(phi))")
    solution = solve(f"{BASE} equation.m2=0.1 equation.sources=0.01 {words}")
    assert worst(solution.observables["g"], solution.observables[M]) < 1e-6
    assert solution.trajectory.steps < 1e4  # An explicit method would take 1e7.


@pytest.mark.parametrize(
    ("words", "message", "scale"),
    [
        (
            flowing("couplings", "g", 1, "-3*g^2/k"),
            "coupling g or its rate blows up",
            np.exp(-1 / 3),
        ),
        (flowing("functions", "H", 1, "-3*H^2"), "function H or its rate blows up", 2 / 3),
        (
            flowing("couplings", "Z", 1, 2) + " equation.rate=Z*k^4/60/(Z*k^2+d2U)",
            r"regulator's mass vanish.* Z = ",
            0.5,
        ),
        (
            flowing("functions", "H", "cos(phi)", "(0.7-k)*d2H"),
            r"functions\.H\.rate is anti-diffusive",
            0.7,
        ),
        (
            flowing("couplings", "g", 1, "-at_minimum(phi)^4*200-5") + " equation.rate=g*phi",
            "minimum at the source 0.01 has left the window",
            None,
        ),
        (
            "equation.potential=phi^4/8-phi^2/8+0.02*phi equation.rate=-phi*at_minimum(phi)/2",
            "jumps back and forth between phi = ",
            None,
        ),
    ],
)
@pytest.mark.slow
@pytest.mark.every_second(start=0)
def test_a_singular_flow_names_the_quantity_and_the_scale(tmp_path, words, message, scale):
    with pytest.raises(frgrun.FrgrunError, match=message) as failure:
        frgrun.run(
            *f"{BASE} equation.m2=0.1 equation.sources=0.01 {words}".split(), directory=tmp_path
        )
    stopped, kept = float(str(failure.value).split("= ")[1].split(":")[0]), frgrun.load(tmp_path)
    assert stopped == pytest.approx(scale or stopped, rel=0.08)
    assert kept.status == "failed" and stopped - 1e-5 <= kept.kappa[-1] < stopped + 0.1


def test_functions_that_only_together_diffuse_backwards():
    first = flowing("functions", "A", "phi^2", "-d2A-3*d2B")
    with pytest.raises(ConfigError, match="U, A, B together are anti-diffusive at kappa = 1"):
        problem(f"{BASE} {first} {flowing('functions', 'B', 'cos(phi)', '-d2B-3*d2A')}")


@pytest.mark.slow
def test_an_undefined_observable_is_warned_of():
    words = flowing("couplings", "Z", 1, 2) + " equation.observables.pole=sqrt(d2U/Z)"
    with pytest.warns(frgrun.AccuracyWarning, match=r"pole is undefined.* Z = -1"):
        found = run(f"{BASE} equation.m2=0.1 equation.sources=0.01 {words}")
    assert found.metrics["observables"]["Z"] == pytest.approx([-1])
    assert len(found.metrics["warnings"]) == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (flowing("couplings", "g", 1, "d2U"), r"through d2U\. Say where"),
        (flowing("couplings", "g", "phi", 1), "Move g to equation.functions"),
        ("equation.couplings.g.start=1", "needs the keys start and rate"),
        (flowing("couplings", "pressure", 1, 1), "pressure is taken"),
        (flowing("functions", "rho", 1, 1), "rho is taken"),
        (flowing("couplings", "g", 1, 1) + " equation.parameters.g=2", "taken"),
        (flowing("couplings", "g", 1, 1) + " equation.observables.g=2", "observable already"),
        (
            f"equation.potential=phi^4+phi equation.rate={LOOP}+dU_drho",
            "needs a model that is even",
        ),
        ("equation.time=log equation.rate=1/(1+d2U)-3*U", "no end at kappa = 0"),
        (flowing("couplings", "g", 1, 1) + " flow.kappa_ir=1e-60", "0, or at least 1e-40"),
        ("flow.spacing=log", "cannot reach kappa = 0"),
        (flowing("couplings", "g", 1, 1) + " references=[lpa]", "lpa does not exist"),
    ],
)
def test_refusals(words, message):
    with pytest.raises(ConfigError, match=message):
        problem(f"{BASE} {words}")


@pytest.mark.slow
def test_a_users_parameter_wins_over_a_new_name():
    names = "equation.parameters.k=60 equation.parameters.rho=2 equation.parameters.U=4"
    words = f"{BASE} equation.m2=0.1 equation.sources=0.01 equation.rate="
    found = solve(f"{words}kappa^U/k/(kappa^rho+d2U) {names}").observables
    assert worst(found[M], solve(f"{words}{LOOP}").observables[M]) < 1e-7


@pytest.mark.scan
def test_tuning_repeating_and_the_figure(cli, tmp_path):
    words = f"{BASE} equation.m2=0.1 equation.sources=0.01 hydra.run.dir=a".split()
    words += (
        flowing("couplings", "g", 1, "-g^2").split() + flowing("functions", "z", 1, "g").split()
    )
    assert (
        cli("tune", "--vary", "equation.couplings.g.start=0.1:0.9", "--until", "g=1", *words)[0]
        == 0
    )
    assert read_metrics("a")["tuned"]["equation.couplings.g.start"] == pytest.approx(0.5, rel=1e-5)
    assert (tmp_path / "a/figure.png").exists()
    assert (
        cli("repeat", "a", "equation.couplings.g.start=0.75", "plots=false", "--out", "b")[0] == 0
    )
    errors_hold(frgrun.load(tmp_path / "b"), {"g": 3, "z": 1 - np.log(4)})
