import numpy as np
import pytest
from scipy.optimize import brentq

from frgrun.checks.references import lpa, monte_carlo, quadrature, transfer_matrix
from tests.support import RING, ZERO_DIM, case_id, couplings, solve, worst


def errors(found, truth):
    return [worst(found[name], truth[name]) for name in ("magnetization", "susceptibility")]


@pytest.mark.slow
@pytest.mark.parametrize("case", RING, ids=case_id)
def test_the_papers_scheme(case):
    m, chi = errors(solve(couplings(case)).observables, case["lpa"])
    assert m < 2e-2 and chi < 5e-2


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", RING, ids=case_id)
def test_the_accurate_choice(case):
    found = solve(f"kernel=matern solver=lsoda flow.kappa_uv=100 {couplings(case)}").observables
    m, chi = errors(found, case["lpa"])
    assert m < 1e-4 and chi < 5e-3


@pytest.mark.slow_but_first
@pytest.mark.parametrize("n_sites", [1, 2, 3])
@pytest.mark.parametrize(
    "theory",
    [
        "",
        "equation.m2=0.7 equation.lam=9",
        "equation.potential=phi^4/24-phi^2/3+g*phi^3 equation.parameters.g=0.1",
    ],
)
def test_small_rings_are_exact(n_sites, theory):
    solution = solve(f"kernel=matern equation.n_sites={n_sites} {theory}")
    equation = solution.problem.equation
    exact = transfer_matrix.observables(equation.bare, n_sites, equation.source)
    assert max(errors(solution.observables, exact)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "choice",
    [
        "regulator=exponential",
        "regulator=mass solver=radau solver.rtol=1e-9 solver.atol=1e-9",
        "equation.dim=3 equation.n_sites=6 equation.n_components=4",
        "equation.n_components=3 sampler.n=151",
        "equation.n_sites=6 equation.potential='phi^2/2+abs(phi)'",
    ],
)
@pytest.mark.every_second(start=1)
def test_other_theories_against_finite_differences(choice):
    solution = solve(f"kernel=matern equation.m2=-0.4 {choice}")
    truth = lpa.observables(solution.problem.equation, solution.problem.flow.scales[[0, -1]])
    m, chi = errors(solution.observables, truth)
    assert m < 2e-4 and chi < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "n_sites"), [(2, 6), (3, 4)])
def test_higher_dimensions_against_monte_carlo(dim, n_sites):
    lattice = f"equation.dim={dim} equation.n_sites={n_sites} equation.sources=[0.05,1]"
    solution = solve(f"kernel=matern equation.m2=0.1 {lattice}")
    equation, rng = solution.problem.equation, np.random.default_rng(0)
    sampled = monte_carlo.sample(equation.bare, (n_sites,) * dim, equation.source, rng, 1500)
    for name in ("magnetization", "susceptibility"):
        truth, noise = sampled[name], sampled[f"{name}_error"]
        assert np.all(noise < 0.03 * truth)
        assert np.all(np.abs(solution.observables[name] - truth) < 3 * noise + 2e-3 * truth)


@pytest.mark.slow
def test_the_large_n_limit_is_approached():
    eigenvalues, deviations = 4 * np.sin(np.pi * np.arange(8) / 8) ** 2, []
    # With lam = 6 / N and the source 0.5 sqrt(N): M = m2 + (0.5 / M)^2 + <1 / (eigenvalue + M)>.
    gap = brentq(lambda m: m + 1 - (0.5 / m) ** 2 - np.mean(1 / (eigenvalues + m)), 0.01, 10)
    for n in (25, 400):
        theory = f"equation.m2=-1 equation.lam={6 / n} equation.n_components={n}"
        solution = solve(
            f"kernel=matern equation.n_sites=8 {theory} equation.sources=[{0.5 * n**0.5}]"
        )
        deviations.append(abs(solution.observables["magnetization"][0] * gap / (0.5 * n**0.5) - 1))
    assert deviations[1] < 2e-3
    assert deviations[0] > 10 * deviations[1]


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", ZERO_DIM, ids=lambda c: f"{c['case']},N={c['n_components']}")
def test_zero_dimensions(case):
    words = f"equation.case={case['case']} equation.n_components={case['n_components']}"
    found = solve(f"equation=wetterich_zero_dim {words}").observables["vertices"]
    allowed = (1e-7, 1e-5, 1e-3) if case["case"] in ("II", "III") else (5e-6, 1e-3, 1e-1)
    assert np.all(np.abs(found / case["vertices"] - 1) < allowed)


@pytest.mark.slow
def test_zero_dimensions_with_a_potential_that_is_not_even():
    solution = solve("equation=wetterich_zero_dim equation.potential=phi^4/24+phi^3/10+phi/3")
    exact = quadrature.vertices(solution.problem.equation.bare, 1)
    assert worst(solution.observables["vertices"], exact) < 1e-3
