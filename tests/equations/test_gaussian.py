from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from frgrun.checks.references import closed_form
from frgrun.engine.search import Search
from frgrun.results.metrics import errors_by_scale
from frgrun.results.paper import PUBLISHED
from tests.support import EXAMPLES, problem, solve

TABLES = dict(zip(("polchinski_gaussian", "wetterich_gaussian"), PUBLISHED.values()))


def errors(solution):
    """The paper's measure, on the collocation fields and on the test fields."""
    posed = solution.problem
    test = posed.test.draw(posed.equation, posed.rng("test"), 200)
    for fields in (solution.fields, test):
        exact = closed_form.values(posed.equation, posed.flow.scales, fields)
        yield errors_by_scale(solution.surrogate.values(fields, solution.weights), exact).mean()


@pytest.mark.slow_but_first
@pytest.mark.parametrize(("equation", "n"), [(e, n) for e, table in TABLES.items() for n in table])
def test_every_cell_of_the_papers_tables(equation, n):
    posed = problem(f"equation={equation} sampler.n={n}")
    for seed in range(2):
        found = errors(Search(replace(posed, seed=seed)).solve())
        for error, papers in zip(found, TABLES[equation][n]):
            assert error <= min(2e-11, papers / 10)


def test_the_closed_form_is_the_papers():
    equation = problem("equation=polchinski_gaussian features.p_max=1").equation
    first = 1 + 4 * np.pi**2  # At kappa = 10 all three modes have Gamma_2 + R = 101.
    expected = -14 / 202 - np.log(101**3 / first**2) / 2
    assert closed_form.values(equation, [10.0], np.array([[1.0, 2, 3]])) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("equation", list(TABLES))
def test_fourier_and_pointwise_features_agree(equation):
    fourier, pointwise = (
        solve(f"equation={equation} sampler.n=150 features={features}")
        for features in ("fourier", "pointwise features.n_points=64")
    )
    values = [s.surrogate.values(s.fields, s.weights) for s in (fourier, pointwise)]
    assert values[0] == pytest.approx(values[1], rel=1e-9)
    assert max(errors(pointwise)) < 1e-10


OTHER_CHOICES = [
    "flow.kappa_uv=0.5 flow.kappa_ir=20",
    "regulator=mass flow.kappa_ir=0",
    "regulator=exponential regulator.alpha=2",
    "regulator=litim solver=radau solver.rtol=1e-11",
    "features=lattice kernel.mean=bare",
]


@pytest.mark.parametrize(("choice", "equation"), list(zip(OTHER_CHOICES, cycle(TABLES))))
@pytest.mark.slow
@pytest.mark.every_second(start=1)
def test_other_choices_are_as_exact(equation, choice):
    assert max(errors(solve(f"equation={equation} sampler.n=150 {choice}"))) < 1e-8


@pytest.mark.parametrize("kernel", ["rbf", "matern"])
@pytest.mark.slow
@pytest.mark.every_second(start=0)
def test_general_kernels_on_few_modes(kernel):
    words = f"equation=kolmogorov features.p_max=1 kernel={kernel} kernel.length=10 sampler.n=300"
    posed = problem(f"{words} solver.rtol=1e-6 solver.atol=1e-6", [EXAMPLES])
    solution = Search(posed).solve()
    fields = 0.8 * solution.fields[:50]
    exact = closed_form.values(posed.equation, posed.flow.scales, fields)
    assert errors_by_scale(solution.surrogate.values(fields, solution.weights), exact).max() < 1e-2
