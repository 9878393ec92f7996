import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import frgrun
from frgrun.errors import ConfigError
from tests.support import EXAMPLES, INFINITE, problem, read_metrics, solve, worst

BASE = "equation=potential_flow"
LOOP = "kappa^4/(6*pi^2)/(kappa^2+d2U)"
M, CHI = "magnetization", "susceptibility"


@pytest.mark.scan
def test_gross_neveu(cli, tmp_path):
    code, _, err = cli(EXAMPLES / "gross_neveu.yaml", "plots=false", f"hydra.run.dir={tmp_path}")
    assert code == 0 and not err
    run = frgrun.load(tmp_path)
    for case in INFINITE["gross_neveu"]:
        slope = run.gradient(np.array(case["phi"])[:, None], kappa=case["kappa"])[:, 0]
        assert slope == pytest.approx(case["slope"], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [LOOP, f"{LOOP}+1e12*exp(kappa)", "c*kappa^4/E2"])
@pytest.mark.every_second(start=1)
def test_a_scalar_written_out_is_the_built_in_one(rate):
    case = INFINITE["scalar"][0]
    named = "equation.parameters.c=1/(6*pi^2) equation.parameters.E2=kappa^2+d2U" * ("E2" in rate)
    words = f"{BASE} equation.rate={rate} {named} equation.sources=[1e-4,1e-3,1e-2,1e-1]"
    solution = solve(words)
    assert worst(solution.observables[M], case[M]) < 1e-5
    assert worst(solution.observables[CHI], case[CHI]) < 1e-3
    assert solution.trajectory.steps < 3000


def test_one_site_is_an_integral():
    words = "equation.potential=phi^4/8-phi^2/2+phi^3/5 equation.sources=[-1,0.2] flow.kappa_uv=1e4"
    found = solve(f"{BASE} equation.rate=kappa/(kappa^2+d2U) {words}").observables
    phi = np.linspace(-9, 9, 2001)
    weights = np.exp(np.outer([-1, 0.2], phi) - phi**4 / 8 + phi**2 / 2 - phi**3 / 5)
    m, square = (weights @ phi**k / weights.sum(axis=1) for k in (1, 2))
    assert worst(found[M], m) < 1e-5 and worst(found[CHI], square - m * m) < 1e-4


@pytest.mark.slow
def test_an_upward_flow_without_a_pole_is_a_convolution(tmp_path):
    words = f"{BASE} equation.rate=(d2U-dU^2)/2 flow.kappa_uv=0 flow.kappa_ir=0.5 plots=false"
    run = frgrun.run(*words.split(), directory=tmp_path)
    phi, fields = np.linspace(-9, 9, 2001), np.array([[0.0], [0.7], [-1.5]])
    weights = np.exp(-((phi - fields) ** 2) + 0.15 * phi**2 - phi**4 / 8) / np.sqrt(np.pi)
    assert run(fields) == pytest.approx(-np.log(np.trapezoid(weights, phi)), abs=1e-5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"equation.rate=-{LOOP}", r"anti-diffusive at kappa = 1, phi ="),
        ("equation.rate=-sqrt(d2U)", r"undefined at kappa = 1, phi = .*d2U = -"),
        ("equation.rate=1/(kappa^2+d3U)", "d3U"),
        ("equation.rate=a equation.parameters.a=b+1 equation.parameters.b=2*a", "itself"),
        ("equation.rate=N/(kappa^2+d2U) equation.parameters.N=inf", "no finite limit"),
        ("equation.parameters.dU=2", "taken"),
        ("regulator=mass", "part of this equation's rate"),
    ],
)
def test_refusals(words, message):
    with pytest.raises(ConfigError, match=message):
        problem(f"{BASE} {words}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factor", "message"), [("(kappa-0.5)", "anti-diffusive"), ("sqrt(kappa-0.5)", "undefined")]
)
@pytest.mark.every_second(start=1)
def test_a_fault_on_the_way_is_named_and_the_scales_before_it_are_kept(tmp_path, factor, message):
    words = f"{BASE} equation.m2=0.1 equation.rate={factor}*{LOOP} plots=false"
    with pytest.raises(frgrun.FrgrunError, match=rf"{message} at kappa = 0\.[45]") as failure:
        frgrun.run(*words.split(), directory=tmp_path)
    assert "sampler.n" not in str(failure.value)
    run = frgrun.load(tmp_path)
    assert run.status == "failed" and 0.4 < run.kappa[-1] < 0.6
    assert run.gradient([[1.0]], kappa=0.8) == pytest.approx(0.6, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "factor", ["1/(exp(E/0.001)+1)", "(1+x+x^2)/(1+x+x^2+x^3)", "1-sinh(E/0.001)/cosh(E/0.001)"]
)
@pytest.mark.every_second(start=1)
def test_a_thermal_factor_at_low_temperature_does_not_overflow(factor):
    """With E > 0.9 at the minimum each factor vanishes there, so the vacuum's flow is the truth."""
    words = f"{BASE} equation.sources=0.1 equation.rate=kappa^4/(kappa^2+d2U)/60"
    named = "equation.parameters.E=sqrt(kappa^2+phi^2) equation.parameters.x=exp(E/0.001)"
    found = solve(f"{words}+kappa^4/E*({factor}) {named}").observables[M]
    assert found == pytest.approx(solve(words).observables[M], rel=1e-6)
    assert found == pytest.approx(0.9020478, rel=1e-6)


@pytest.mark.slow
def test_infinitely_many_flavours_solve_the_gap_equation(cli, tmp_path):
    temperature, mu, cutoff, sources = 0.1, 0.1, 1e5, [0.01, 1.0]

    def loop(ln_kappa, m):
        """d/dm of the fermions' rate, by ln kappa."""
        kappa = np.exp(ln_kappa)
        energy = np.hypot(kappa, m)
        tanh = np.tanh((energy + np.array([-mu, mu])) / (2 * temperature))
        slope = np.sum((1 - tanh**2) / (2 * temperature * energy) - tanh / energy**2)
        return kappa**3 * slope * m / energy / (2 * np.pi)

    def gap(m, source):
        bare = (np.arcsinh(cutoff) - cutoff / np.hypot(1, cutoff)) * m / np.pi
        return bare + quad(loop, np.log(1e-4), np.log(cutoff), (m,), epsabs=1e-11)[0] - source

    words = ["equation.parameters.N=inf", "equation.sources=[0.01,1.0]", "plots=false"]
    code, out, err = cli(EXAMPLES / "gross_neveu.yaml", *words, "hydra.run.dir=a")
    assert (code, err) == (0, "") and "N = inf" in " ".join(out.split())
    assert cli("repeat", "a", "flow.n_scales=3", "--out", "b")[0] == 0
    for folder in "ab":
        metrics, run = read_metrics(folder), frgrun.load(tmp_path / folder)
        assert worst(metrics["observables"][M], [brentq(gap, 0.5, 5, (c,)) for c in sources]) < 1e-6
        assert metrics["model"]["parameters"]["N"] == "inf"
        assert run.config["equation"]["parameters"]["N"] == np.inf


@pytest.mark.slow
@pytest.mark.parametrize(
    "term",
    [
        "sqrt(kappa-0.5+phi^2)",
        "log(kappa-0.5)",
        "sqrt(kappa-0.5)*log(kappa-0.5+phi^2)",
        "sqrt(4*kappa-phi^2/4)/1e3",
    ],
)
@pytest.mark.every_second(start=1)
def test_a_rate_that_turns_nan_is_blamed_and_not_the_grid(tmp_path, term):
    words = f"{BASE} equation.m2=0.1 equation.rate={LOOP}+{term} plots=false"
    with pytest.raises(
        frgrun.FrgrunError, match=r"stopped .*equation\.rate is undefined"
    ) as failure:
        frgrun.run(*words.split(), directory=tmp_path)
    assert "sampler.n" not in str(failure.value)


@pytest.mark.slow
def test_a_pole_in_the_goldstone_mass_alone():
    """At large N the flow is of first order, and its characteristics give U' in closed form."""
    sources = [1e-3, 0.1]
    found = solve(
        f"{BASE} equation.rate=kappa^4/(6*pi^2)/(kappa^2+dU/phi) equation.lam=12 "
        f"equation.m2=-0.15 equation.sources={str(sources).replace(' ', '')}"
    ).observables

    def field(mass):
        loop = quad(lambda k: k**4 / (k**2 + mass) ** 2, 0, 1, epsabs=1e-13)[0] / (6 * np.pi**2)
        return np.sqrt((mass + 0.15) / 2 - 2 * loop)

    exact = [field(brentq(lambda mass, c=c: mass * field(mass) - c, 1e-9, 9)) for c in sources]
    assert worst(found[M], exact) < 1e-5


@pytest.mark.slow
def test_a_symmetric_mean_field_at_no_source():
    """Nothing spreads this field, so only the loop's own shape gives the window its size."""
    keys = "equation.parameters.N=inf equation.parameters.mu=0.3 equation.parameters.T=0.6"
    found = solve(f"{EXAMPLES / 'gross_neveu.yaml'} {keys} equation.sources=0").observables

    def filled(k):
        return (np.tanh((k - 0.3) / 1.2) + np.tanh((k + 0.3) / 1.2)) / k

    # The loop's curvature at phi = 0 is k filled'(k) / 2 pi, which is integrated by parts.
    integral = quad(lambda t: filled(np.exp(t)) * np.exp(t), np.log(1e-4), np.log(1e5))[0]
    loop = (1e5 * filled(1e5) - 1e-4 * filled(1e-4) - integral) / (2 * np.pi)
    assert found[M] == 0 and worst(1 / found[CHI], (np.arcsinh(1e5) - 1) / np.pi + loop) < 1e-4


def test_a_function_without_its_argument():
    with pytest.raises(ConfigError, match=r"its square as sin\(phi\)\^2"):
        problem(f"{BASE} equation.potential=phi^2+sin^2(phi)")


def test_a_cusp_is_named():
    potential = "where(phi^2<=8,-(phi^2)^(1/3),phi^2/2-6)"
    with pytest.raises(ConfigError, match="cusp at phi = 0,"):
        problem(f"equation=potential_flow equation.potential='{potential}'")
