import numpy as np
import pytest

import frgrun
from frgrun.errors import ConfigError
from tests.support import EXAMPLES, INFINITE, problem, solve, worst

BASE = "equation=potential_flow"
LOOP = "kappa^4/(6*pi^2)/(kappa^2+d2U)"
M, CHI = "magnetization", "susceptibility"


def test_gross_neveu(cli, tmp_path):
    code, _, err = cli(EXAMPLES / "gross_neveu.yaml", "plots=false", f"hydra.run.dir={tmp_path}")
    assert code == 0 and not err
    run = frgrun.load(tmp_path)
    for case in INFINITE["gross_neveu"]:
        slope = run.gradient(np.array(case["phi"])[:, None], kappa=case["kappa"])[:, 0]
        assert slope == pytest.approx(case["slope"], abs=1e-5)


@pytest.mark.parametrize("rate", [LOOP, f"{LOOP}+1e12*exp(kappa)", "c*kappa^4/E2"])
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
        ("equation.parameters.g=2", "occurs neither"),
        ("equation.parameters.dU=2", "taken"),
        ("regulator=mass", "part of equation.rate"),
    ],
)
def test_refusals(words, message):
    with pytest.raises(ConfigError, match=message):
        problem(f"{BASE} {words}")


@pytest.mark.parametrize(
    ("factor", "message"), [("(kappa-0.5)", "anti-diffusive"), ("sqrt(kappa-0.5)", "undefined")]
)
def test_a_fault_on_the_way_is_named_and_the_scales_before_it_are_kept(tmp_path, factor, message):
    words = f"{BASE} equation.m2=0.1 equation.rate={factor}*{LOOP} plots=false"
    with pytest.raises(frgrun.FrgrunError, match=rf"{message} at kappa = 0\.[45]") as failure:
        frgrun.run(*words.split(), directory=tmp_path)
    assert "sampler.n" not in str(failure.value)
    run = frgrun.load(tmp_path)
    assert run.status == "failed" and 0.4 < run.kappa[-1] < 0.6
    assert run.gradient([[1.0]], kappa=0.8) == pytest.approx(0.6, rel=0.05)
