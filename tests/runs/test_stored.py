import numpy as np
import pytest

import frgrun
from frgrun.checks.references import closed_form
from tests.support import EVERY_KIND, EXAMPLES, SMALL, problem, worst

quiet = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")


@quiet
def test_any_field_at_any_scale(small_run):
    run, fields = small_run("polchinski"), np.random.default_rng(0).normal(size=(4, 5))
    for kappa in (0.0, 0.37, 6.2, 7.0, 10.0):
        exact = closed_form.values(problem(SMALL["polchinski"]).equation, [kappa], fields)[0]
        assert run(fields, kappa=kappa) == pytest.approx(exact, rel=1e-9, abs=1e-9)


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("kind", ["paper", "bmw", "continuum"])
def test_between_stored_scales_the_flow_is_continued(small_run, tmp_path, kind):
    coarse = small_run(kind)
    fine = frgrun.run(
        *f"{SMALL[kind]} flow.n_scales=11 plots=false references=[]".split(), directory=tmp_path
    )
    found = coarse(fine["collocation/fields"], kappa=fine.kappa[-2])
    assert found == pytest.approx(fine["collocation/values"][-2], rel=1e-5, abs=1e-4)


@pytest.mark.slow
def test_a_lattice_run_starts_from_the_bare_action(small_run):
    field = np.array([0.3, -1.0, 2.0, 0.5])
    action = np.sum((np.roll(field, 1) - field) ** 2 / 2 - field**2 / 4 + field**4 / 24)
    for kind in ("paper", "matern", "bmw"):
        run = small_run(kind)
        first, zero = run([field, 0 * field], kappa=run.kappa[0])
        assert first - zero == pytest.approx(action)
        assert run(field, kappa=100) == pytest.approx(action, rel=1e-4)


def test_the_bmw_hessian_is_its_propagator(small_run):
    run = small_run("bmw")
    hessian = run.hessian(np.full(4, run["observables/magnetization"][9]))[0]
    assert np.fft.rfft(hessian[0]).real == pytest.approx(run["observables/inverse_propagator"][9])


@pytest.mark.slow_but_first
@pytest.mark.parametrize("kind", EVERY_KIND)
def test_far_fields_are_warned_of_and_less_certain(small_run, kind):
    run = small_run(kind)
    near = run["collocation/fields"][len(run["collocation/fields"]) // 2]
    with pytest.warns(frgrun.AccuracyWarning, match="outside the region"):
        far = run.std(near + 30 * np.abs(run["collocation/fields"]).max())
    assert far[0] > 10 * run.std(near)[0] >= 0


@pytest.mark.parametrize(
    ("fields", "kappa", "message"),
    [
        (np.zeros(3), None, r"shape \(n, 4\)"),
        (np.full(4, np.nan), None, "NaN"),
        (np.zeros(4), 1e9, "outside"),
    ],
)
def test_bad_arguments(small_run, fields, kappa, message):
    with pytest.raises(frgrun.FrgrunError, match=message):
        small_run("matern")(fields, kappa)


def example(tmp_path, words):
    return frgrun.run(*words.split(), "plots=false", directory=tmp_path, config_dir=EXAMPLES)


@pytest.mark.scan
def test_an_equation_of_ones_own(tmp_path):
    run = example(tmp_path, "equation=kolmogorov")
    assert run.kappa[0] < run.kappa[-1] and run.metrics["error"]["test"] < 1e-7
    with pytest.raises(frgrun.FrgrunError, match="trust"):
        frgrun.load(tmp_path)
    # One mode with damping 1 and noise 0.5 is the textbook Ornstein-Uhlenbeck process.
    at_one, at_zero = frgrun.load(tmp_path, trust=True)(np.outer([1, 0], np.eye(9)[0]))
    assert at_one - at_zero == pytest.approx(np.exp(-2), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "choice", ["kernel=rational_quadratic", "kernel=matern regulator=squared_litim"]
)
def test_a_kernel_or_regulator_of_ones_own(tmp_path, choice):
    run = example(tmp_path, f"{choice} equation.m2=0.5 equation.n_sites=8")
    assert worst(run["observables/susceptibility"], run["reference/lpa/susceptibility"]) < 1e-4
    assert run.metrics["error"]["susceptibility"] < 1e-3
