import numpy as np
import pytest

from frgrun.checks.references import lpa, ring
from frgrun.results.metrics import pointwise_errors
from tests.support import NONCONSTANT, above_zero, couplings, relative_l2, solve


def difference_from_lpa(words):
    solution = solve(f"equation=wetterich_continuum {words}")
    equation, scales = solution.problem.equation, solution.problem.flow.scales
    constants = equation.features.constant(np.linspace(0, 4, 41))
    found = solution.surrogate.values(constants, solution.weights)
    return pointwise_errors(found, lpa.functional(equation, scales, constants))


@pytest.mark.scan
def test_the_continuum_is_close_to_lpa_on_constant_fields():
    difference = difference_from_lpa("")
    assert np.nanmedian(difference) < 1e-3
    assert difference[-1].max() < 1e-2


@pytest.mark.scan
def test_the_difference_falls_with_the_non_constant_part():
    small = "features.p_max=4 sampler.n=400 sampler.scale=0.6"
    large, half, none = (
        difference_from_lpa(f"{small} sampler.nonconstant={size}")[-1].max()
        for size in (1, 0.5, 0.1)
    )
    assert large > 2 * half > 4 * none


@pytest.mark.parametrize(
    ("case", "allowed"), [(NONCONSTANT[0], 2e-3), (NONCONSTANT[2], 3.5e-2)], ids=["default", "deep"]
)
@pytest.mark.slow
def test_the_ring_on_non_constant_fields(case, allowed):
    solution = solve(f"equation=wetterich_lattice_fields {couplings(case)}")
    assert relative_l2(above_zero(solution, case["fields"]), case["exact"]) < allowed


@pytest.mark.slow
def test_a_nearly_free_theory_on_a_tiny_ring():
    solution = solve(
        "equation=wetterich_lattice_fields equation.m2=2 equation.lam=0.1 equation.n_sites=1"
    )
    fields = np.vstack([np.zeros(1), 0.9 * solution.fields[:15]])
    exact = ring.effective_action(solution.problem.equation.bare, fields)
    assert relative_l2(above_zero(solution, fields[1:]), exact[1:] - exact[0]) < 1e-3


@pytest.mark.scan
def test_the_error_falls_with_the_width_of_the_patch():
    small = "equation=wetterich_lattice_fields equation.n_sites=8 equation.m2=-0.2 sampler.n=600"
    solutions = [solve(f"{small} kernel.rank=120 kernel.width={width}") for width in (1, 2, 3)]
    fields = np.vstack([np.zeros(8), 0.7 * solutions[0].fields[:15, ::-1]])
    exact = ring.effective_action(solutions[0].problem.equation.bare, fields)
    one, two, three = (
        relative_l2(above_zero(s, fields[1:]), exact[1:] - exact[0]) for s in solutions
    )
    assert one > 2 * two and two > three
