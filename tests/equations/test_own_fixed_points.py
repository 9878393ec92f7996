"""`solver=newton` on a user's flow."""

import numpy as np
import pytest

import frgrun
from frgrun.kernels.chebyshev import Chebyshev, Series
from frgrun.schemes.spectral.collocation import OnSeries
from tests.support import EXAMPLES, MODELS, problem, quiet_run, read_metrics, slow, solve, worst

CHIRAL, TRICRITICAL = EXAMPLES / "chiral_ising.yaml", EXAMPLES / "tricritical.yaml"
BASE = "equation=potential_flow equation.time=log solver=newton"
LPA = "-3*U+phi*dU/2+1/(1+d2U)"
ISING = f"{BASE} equation.rate={LPA} equation.potential=0.02*(phi^2-3)^2"


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS["chiral_ising"], ids=str)
def test_chiral_ising(case):
    found = solve(f"{CHIRAL} equation.parameters.n={case['components']}").observables
    assert all(worst(found[name], case[name]) < 1e-7 for name in ("eta_phi", "eta_psi", "h2"))
    assert worst(1 / found["nu"], case["inverse_nu"]) < 1e-7 and found["relevant_directions"] == 1


@pytest.mark.slow
def test_the_tricritical_point_its_file_and_its_guess(cli, tmp_path):
    (case,), (code, out, err) = MODELS["tricritical"], cli(TRICRITICAL, "hydra.run.dir=a")
    assert (code, err) == (0, "") and "2 relevant directions" in " ".join(out.split())
    run = frgrun.load(tmp_path / "a")
    assert worst(run["observables/eigenvalues"][:3], case["eigenvalues"]) < 1e-7
    assert worst(run.hessian([0.0]), case["curvature_at_0"]) < 1e-7
    assert (tmp_path / "a/figure.png").exists()
    further = [*run.metrics["guess"], "equation.parameters.d=2.7", "plots=false", "hydra.run.dir=b"]
    assert cli(TRICRITICAL, *further)[0] == 0
    assert read_metrics("b")["observables"]["relevant_directions"] == 2


def test_eigenfunctions_solve_the_linearised_flow():
    found = solve(ISING).observables
    phi, inner = found["phi"], slice(5, 80)

    def derivative(values):
        return np.gradient(values, phi)

    diffusion = (1 + derivative(derivative(found["potential"]))) ** -2
    for value, (mode,) in zip(found["eigenvalues"][:3], found["eigenfunctions"]):
        image = -3 * mode + phi * derivative(mode) / 2 - diffusion * derivative(derivative(mode))
        assert np.ptp((image - value * mode)[inner]) < 1e-2 * np.ptp(mode[inner])


@pytest.mark.slow
@pytest.mark.parametrize("height", [0.5, 2])
@pytest.mark.parametrize("well", [0.5, 2])
def test_rough_guesses_and_units_of_the_field(height, well):
    """A factor on the loop only rescales phi and U."""
    guess = f"{0.015 * height / 1e-4}*(phi^2-{3 * well * 1e-4})^2"
    found = solve(f"{BASE} equation.rate=-3*U+phi*dU/2+1e-4/(1+d2U) equation.potential={guess}")
    assert found.observables["nu"] == pytest.approx(0.649562, abs=1e-6)  # Litim, hep-th/0203006.


@pytest.mark.slow
def test_eta_at_the_minimum_as_in_the_built_in_equation():
    rate = "-3*U+(1+eta)*rho*dU_drho+(1-eta/5)*(1/(1+d2U)+3/(1+dU_drho))"
    eta = "4*rho*d2U_drho2^2/((1+d2U)*(1+dU_drho))^2"
    words = f"equation.rate={rate} equation.observables.eta={eta}"
    found = solve(f"{BASE} {words} equation.potential=0.03*(rho-5)^2").observables
    truth = solve("equation=fixed_point equation.truncation=lpa_prime equation.n_components=4")
    assert all(worst(found[k], truth.observables[k]) < 1e-7 for k in ("nu", "eta", "omega"))


@pytest.mark.slow
def test_large_n_has_no_diffusion():
    words = "equation.rate=-3*U+rho*dU_drho+1/(1+dU_drho) equation.potential=0.1*(rho-1.2)^2"
    assert solve(f"{BASE} {words}").observables["eigenvalues"][:3] == pytest.approx([-1, 1, 3])


@pytest.mark.slow
def test_an_odd_function_and_a_conserved_coupling():
    """H obeys the linearised flow of U, less 3 H / 2 and with a drive, so H = g phi."""
    rate = "-1.5*H+phi*dH/2-d2H/(1+d2U)^2+g*phi"
    words = f"equation.functions.H.start=phi equation.functions.H.rate={rate} "
    words += "equation.couplings.g.start=0.7 equation.couplings.g.rate=0"
    found = solve(f"{ISING} {words} equation.observables.slope_at_0=at_origin(dH)").observables
    assert found["g"] == pytest.approx(0.7) and found["slope_at_0"] == pytest.approx(0.7)
    # Odd perturbations of U have the eigenvalues -5/2 (phi) and -1/2 (U'). Those of H are 3/2 more.
    assert all(np.abs(found["eigenvalues"] - value).min() < 1e-6 for value in (-1.0, 0.0, 1.0))


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2.8, 3, 4.5])
def test_the_gaussian_point_is_named(tmp_path, dim):
    words = [str(TRICRITICAL), f"equation.parameters.d={dim}", "equation.potential=1e-5*phi^2"]
    with pytest.warns(frgrun.AccuracyWarning, match="Gaussian point"):
        run = frgrun.run(*words, "plots=false", directory=tmp_path)
    exact = -dim + (dim - 2) * np.arange(1, 5)
    assert run["observables/eigenvalues"][:4] == pytest.approx(exact, abs=1e-6)
    assert run["observables/relevant_directions"] == np.sum(exact < 0) and run.metrics["gaussian"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"equation.rate={LPA}+k", "may not depend on kappa"),
        ("equation.rate=1/(1+d2U)", "It has no U"),
        (f"equation.rate={LPA}+phi", "symmetric under phi -> -phi"),
        (f"equation.rate={LPA} equation.m2=-3", "beyond the pole"),
        ("equation.rate=-3*U+phi*dU/2-1/(1+d2U)", "anti-diffusive"),
        ("equation.rate=-3*U-phi*dU/2+1/(1+d2U)", "no interval can be found"),
        (
            f"equation.rate={LPA} equation.couplings.g.start=1 equation.couplings.g.rate=1+g^2",
            "finds no solution",
        ),
    ],
)
def test_what_has_no_fixed_point_says_why(tmp_path, words, message):
    with pytest.raises(frgrun.FrgrunError, match=message):
        frgrun.run(*f"{BASE} {words}".split(), directory=tmp_path)


def test_a_built_in_flow_has_no_newton():
    with pytest.raises(frgrun.FrgrunError, match="only your own"):
        problem("equation=wetterich_infinite solver=newton")


SECOND = EXAMPLES / "ising_second_order.yaml"
# z holds still, at a value that the formula for eta or a condition sets.
WITH_Z = (
    f"{ISING} equation.rate=-3*U+(1+eta)*phi*dU/2+1/(1+d2U) equation.functions.z.start=1 "
    "equation.functions.z.rate=eta*z+(1+eta)*phi*dz/2-(d2z+0.04)/(1+d2U)^2"
)


@pytest.mark.slow
def test_a_mode_that_rescales_the_field_is_warned_of_and_a_condition_removes_it():
    formula = "equation.observables.eta=at_origin((d2z+0.04)/(1+d2U)^2)"
    loose = quiet_run(f"{WITH_Z} {formula}")
    (warning,) = loose.metrics["warnings"]
    assert "conditions.eta='at_origin(z)-1'" in warning
    fixed = quiet_run(f"{WITH_Z} {formula} equation.conditions.eta=at_origin(z)-1")
    assert not fixed.metrics["warnings"] and worst(fixed["eta"], loose["eta"]) < 1e-7
    assert worst(loose["omega"], loose["eta"]) < 1e-5
    assert worst(fixed["eigenvalues"][:2], loose["eigenvalues"][[0, 2]]) < 1e-5


@pytest.mark.parametrize(
    ("dim", "eta"),
    [slow(3, 0.0443043), pytest.param(2.5, 0.128106, marks=pytest.mark.scan), slow(2, 0.288943)],
)
def test_the_public_anomalous_dimensions(dim, eta):
    """From A. Chlebicki's repository FunctionalRenormalization."""
    found = solve(f"{SECOND} equation.parameters.d={dim}" + " solver.follow_from.d=3" * (dim < 3))
    assert found.observables["eta"] == pytest.approx(eta, abs=3e-5)
    assert found.observables["omega"] > 0.8


@pytest.mark.slow
def test_a_branch_that_ends_says_where():
    in_d = f"{ISING} equation.rate=-d*U+(d-2)*phi*dU/2+1/(1+d2U) solver.follow_from.d=3"
    with pytest.raises(frgrun.FlowError, match=r"followed only to d = (3\.9|4)"):
        quiet_run(f"{in_d} equation.parameters.d=4.5")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solver.follow_from.dim=3", "has no number dim"),
        ("equation.conditions.g=at_origin(d2U)", "no rate or condition uses g"),
        ("equation.conditions.g=g+d2U", "a condition is one number"),
        ("equation.conditions.g=0 equation.rate=g*U+1/(1+d2U)", "is a constant"),
        ("equation.conditions.g=g-1 solver=lsoda flow.kappa_ir=0.1", "only at a fixed point"),
    ],
)
def test_bad_conditions_and_paths_are_refused(words, message):
    with pytest.raises(frgrun.ConfigError, match=message):
        problem(f"{ISING} {words}")


def test_the_jacobian_holds_the_move_of_the_minimum():
    words = f"{WITH_Z} equation.conditions.eta=at_minimum(z*phi+d3U)-1 equation.parameters.eta=0.1"
    grid = OnSeries(Series(Chebyshev(), 9), 6.0, problem(words).equation)
    state, direction = grid.initial(), np.random.default_rng(0).normal(size=19)
    state[9:18] += 0.1 * grid.rho
    step = np.diff([grid.rates(1.0, state + h * direction) for h in (-1e-8, 1e-8)], axis=0)[0]
    assert grid.jacobian(1.0, state) @ direction == pytest.approx(step / 2e-8, rel=1e-4, abs=1e-5)
