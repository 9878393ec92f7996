import csv
import signal
import subprocess

import numpy as np
import pytest

import frgrun
from frgrun.engine.search import Search
from frgrun.errors import FlowError
from tests.support import EXAMPLES, FRGRUN, read_metrics, solve

FREE = "equation=wetterich_infinite equation.lam=0 equation.sources=0.1"
QUARKS = "equation=quark_meson equation.sources=0"


@pytest.fixture
def tune(cli, tmp_path):
    def call(words):
        code, out, err = cli("tune", *words.split(), "plots=false", "hydra.run.dir=run")
        return code, out + err, read_metrics(tmp_path / "run") if code < 2 else None

    return call


def trials(folder):
    return list(csv.DictReader((folder / "trials.csv").read_text().splitlines()))


def test_one_key_past_a_failed_trial(tune, cli, tmp_path):
    code, text, metrics = tune(f"--vary equation.m2=-2:3 --until susceptibility=1.25 {FREE}")
    assert code == 0 and metrics["tuned"]["equation.m2"] == pytest.approx(0.8, rel=1e-6)
    assert "trial 1: equation.m2 = -2 fails" in text and "Tuned in" in text
    assert len(trials(tmp_path / "run")) == len(metrics["trials"]) > 3
    assert frgrun.load(tmp_path / "run").config["equation"]["m2"] == metrics["tuned"]["equation.m2"]
    assert cli("repeat", "run", "--out", "again")[0] == 0
    assert read_metrics(tmp_path / "again")["observables"] == metrics["observables"]
    assert tune(f"--vary equation.m2=1:3 --until susceptibility=0.5 {FREE}")[0] == 2


@pytest.mark.slow
def test_trials_that_fail_inside_the_bracket(tune, monkeypatch):
    solving = Search.solve

    def fragile(search):
        if 0.9 < search.problem.equation.m2 < 2.9:
            raise FlowError("A hole.")
        return solving(search)

    monkeypatch.setattr(Search, "solve", fragile)
    code, text, metrics = tune(f"--vary equation.m2=0.1:3 --until susceptibility=4 {FREE}")
    assert code == 0 and "A hole." in text
    assert metrics["tuned"]["equation.m2"] == pytest.approx(0.25, rel=1e-6)


@pytest.mark.slow
def test_two_keys(tune):
    vary = "--vary equation.m2=0.1:3 --vary equation.sources=1e-3:10"
    code, _, metrics = tune(f"{vary} --until mass_radial=1.5 --until magnetization=0.2 {FREE}")
    assert code == 0
    assert list(metrics["tuned"].values()) == pytest.approx([2.25, 0.45], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "value"),
    [
        ("equation.m2=0.1:5 --until gamma2=2 equation=wetterich_zero_dim equation.lam=0", 2),
        ("equation.m2=0.1:5 --until susceptibility[1]=2 kernel=matern equation.lam=0", 0.5),
        ("equation.dim=3.2:3.9 --until nu=0.5551622691 equation=fixed_point", 3.5),
    ],
)
@pytest.mark.every_second(start=1)
def test_other_equations(tune, words, value):
    code, text, metrics = tune(f"--vary {words}")
    assert code == 0, text
    assert list(metrics["tuned"].values()) == pytest.approx([value], rel=1e-4)


@pytest.mark.slow
def test_the_cubic_lattice(tune):
    """LPA's value is from an independent solver, and good to 2e-4."""
    model = "equation=wetterich_infinite equation.lattice=true equation.lam=187.6367"
    rest = "equation.sources=1 estimate_truncation=false"
    code, _, metrics = tune(f"--vary equation.m2=-12.6:-12.2 --until critical {model} {rest}")
    assert code == 0 and metrics["tuned"]["equation.m2"] == pytest.approx(-12.406, rel=3e-4)
    assert 0 < metrics["tuned_error"]["equation.m2"] < 1e-3


@pytest.mark.scan
def test_nu_from_a_flow_near_its_critical_point(tune):
    model = "equation=wetterich_infinite equation.lam=35"
    code, _, metrics = tune(f"--vary equation.m2=-0.4:-0.2 --until critical {model}")
    masses = [
        solve(f"{model} equation.sources=0 equation.m2={metrics['tuned']['equation.m2'] + t}")
        .observables["mass_radial"][0] for t in (5e-4, 2e-3)
    ]  # fmt: skip
    nu = solve("equation=fixed_point").observables["nu"]
    assert code == 0 and np.log(masses[1] / masses[0]) / np.log(4) == pytest.approx(nu, abs=5e-3)


@pytest.mark.slow
def test_a_critical_temperature_parts_the_phases(tune):
    """Those of the limit, though the model's own flow stops at kappa = 0.04."""
    code, text, metrics = tune(
        "--vary equation.temperature=0.128:0.136 --until critical equation=quark_meson"
    )
    critical, model = metrics["tuned"]["equation.temperature"], f"{QUARKS} flow.kappa_ir=0"
    assert critical == pytest.approx(0.1312, abs=5e-5) and "taken to kappa = 0" in text
    cold, hot = (
        solve(f"{model} equation.temperature={critical * k}").observables["magnetization"]
        for k in (0.999, 1.001)
    )
    assert code == 0 and cold > 0 and hot == 0


def critical(tune, words):
    code, text, metrics = tune(f"{words} --until critical overwrite=true")
    assert code == 0, text
    return (*metrics["tuned"].values(), *metrics["tuned_error"].values())


@pytest.mark.scan
def test_near_two_dimensions_the_point_does_not_follow_the_range(tune):
    model = "equation=wetterich_infinite equation.dim=2.2 equation.n_components=3"
    found, error = critical(tune, f"--vary equation.m2=-0.99:0.3 {model} equation.sources=0.1")
    assert -0.7 < found < -0.6 and error < 1e-3


@pytest.mark.scan
def test_a_typed_flow_has_the_critical_point_of_the_built_in_one(tune):
    (typed, error), (built_in, _) = (
        critical(tune, f"--vary equation.m2={ends} equation={name} equation.sources=0.1")
        for ends, name in (
            ("-0.042:-0.038", "potential_flow"),
            ("-0.05:-0.03", "wetterich_infinite"),
        )
    )
    assert abs(typed - built_in) < error < 1e-5


@pytest.mark.scan
def test_the_mean_field_critical_points(tune):
    """Gross-Neveu's is at T = exp(Euler's gamma) / pi, in units of the fermion's mass."""
    model = f"{EXAMPLES / 'gross_neveu.yaml'} equation.parameters.N=inf equation.parameters.mu=0"
    found, error = critical(tune, f"{model} --vary equation.parameters.T=0.55:0.6")
    assert abs(found - np.exp(np.euler_gamma) / np.pi) < error < 1e-4
    found, error = critical(tune, f"--vary equation.m2=-1:1.3 {WELLS}")
    assert abs(found + 3e-9) < error < 1e-7


@pytest.mark.slow
def test_a_tuned_value_has_an_error_that_holds(tune):
    model = "equation=wetterich_infinite equation.sources=0.01"
    code, _, metrics = tune(f"--vary equation.m2=-0.5:0 --until magnetization=0.7827971 {model}")
    found, error = (metrics[part]["equation.m2"] for part in ("tuned", "tuned_error"))
    assert code == 0 and abs(found + 0.3) < error < 1e-5


@pytest.mark.slow
def test_a_failed_search_replaces_the_run_that_it_overwrites(tune, tmp_path):
    words = f"--until susceptibility=1.25 {FREE} overwrite=true"
    assert tune(f"--vary equation.m2=0.1:3 {words}")[0] == 0
    assert tune(f"--vary equation.m2=0.1:3 {words.replace('susc', 'sus')}")[0] == 2
    assert read_metrics(tmp_path / "run")["status"] == "ok"
    code, _, metrics = tune(f"--vary equation.m2=2:3 {words}")
    left = {path.name for path in (tmp_path / "run").iterdir()}
    assert code == 1 and metrics["status"] == "failed"
    assert left == {"frgrun.log", "metrics.json", "trials.csv"}


WELLS = "equation=potential_flow equation.rate=-1e-9*d2U"
PLANE = "equation=potential_flow equation.rate=kappa^3/(4*pi)*(2/(kappa^2+dU/phi)+1/(kappa^2+d2U))"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"equation.m2=1:2 --until susceptibility=3 {FREE}", "runs from 0.5 to 1."),
        (f"equation.m2=1:2 --until susceptibility=0.7 --until mass_radial=1 {FREE}", "Nearest"),
        (f"equation.sources=-0.1:0.13 --until magnetization=0.1 {WELLS}", "jumps across"),
        ("equation.m2=0.1:1 --until critical equation=wetterich_infinite", "symmetric phase"),
        (f"equation.m2=-1:1 --until magnetization=0 {WELLS} equation.sources=0",
         "use --until critical"),
        (f"equation.m2=1:2 --until susceptibility=1 {FREE}", "does not cross"),
        (f"equation.m2=0.1:3 --vary equation.sources=0.01:1 --until mass_radial=1 {FREE} "
         "--until susceptibility=1", "do not determine"),
        (f"equation.m2=0.1:1 --until critical {WELLS} equation.potential=m2*phi^2-phi^4+phi^6",
         "first order"),
    ],
)  # fmt: skip
@pytest.mark.slow
@pytest.mark.every_second(start=1)
def test_a_search_that_fails_says_what_it_found(tune, tmp_path, words, message):
    code, text, metrics = tune(f"--vary {words}")
    assert code == 1 and message in text and message in metrics["message"]
    assert metrics["status"] == "failed" and len(trials(tmp_path / "run")) > 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--vary equation.m2=0:1", "--until"),
        ("--vary equation.m2=0:1 --vary equation.lam=0:1 --until critical", "more unknowns"),
        ("--vary equation.m2=0,1 --until critical", "KEY=LOW:HIGH"),
        ("--vary equation.m2=0:1 --until pressure", "NAME=VALUE"),
        ("--vary equation.mass=0:1 --until pressure=1", "not a key"),
        ("--vary equation.m2=0:1 --until critical", "infinite volume"),
        ("--vary equation.n_sites=2:9 --until magnetization=1", "real numbers"),
        ("--vary equation.m2=0:1 --until magnetization=1 kernel=matern", "18 sources"),
        (f"--vary equation.m2=1:2 --until presure=1 {FREE}", "pressure"),
        (f"--vary equation.m2=1:2 --until critical {FREE} equation.dim=2", "two dimensions"),
        (f"--vary equation.m2=-0.9:0.3 --until critical {PLANE}", "two dimensions"),
    ],
)
def test_bad_requests(tune, words, message):
    code, text, _ = tune(words)
    assert code == 2 and message in text, text


@pytest.mark.slow
def test_a_signal_keeps_the_trials(tmp_path):
    words = "tune --vary equation.m2=-0.5:0 --until critical equation=wetterich_infinite"
    command = [*FRGRUN, *words.split(), f"hydra.run.dir={tmp_path}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("trial 1")
        process.terminate()
        assert "trials so far" in process.stderr.read()
    assert process.returncode == 128 + signal.SIGTERM
    assert trials(tmp_path)[0]["equation.m2"] == "-0.5"
    assert "Interrupted" in read_metrics(tmp_path)["message"]


@pytest.mark.scan
def test_the_critical_point_at_large_n(tune):
    rate = "equation=potential_flow equation.rate=kappa^4/(6*pi^2)/(kappa^2+dU/phi)"
    units = "equation.lam=1200 flow.kappa_uv=100 equation.sources=100"
    code, text, metrics = tune(f"--vary equation.m2=-825:-100 --until critical {rate} {units}")
    assert code == 0, text
    miss = abs(metrics["tuned"]["equation.m2"] + 1200 * 100 / (18 * np.pi**2))
    assert miss < metrics["tuned_error"]["equation.m2"] < 1
