"""`make scans`: the checks that the tests make at a few points, on dense grids and random inputs.

Run it after a change to how keys are read, or to how fixed points are found.
"""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import test_contract as contract
from tests.benchmarks import potentials
from tests.checks import test_trust as trust
from tests.engine import test_premises as premises
from tests.equations import test_fixed_point as fixed_point
from tests.equations import test_fourth_order as fourth_order
from tests.equations import test_gaussian as gaussian
from tests.equations import test_two_fields as two_fields

TRUNCATIONS = ["lpa", "lpa_prime", "de2"]


@pytest.mark.parametrize(("equation", "key"), contract.EVERY_KEY)
def test_every_key_of_every_equation(equation, key):
    contract.test_a_key_changes_something_or_says_that_it_does_not(equation, key)


@pytest.mark.parametrize("n", [0, 1, 4])
@pytest.mark.parametrize("truncation", TRUNCATIONS)
def test_exponents_over_all_dimensions(truncation, n):
    fixed_point.test_the_defaults_give_smooth_exponents_over_the_whole_range(truncation, n)


@pytest.mark.parametrize("n", [0, 2.5, 8, 25])
def test_exponents_of_the_fourth_order_over_all_dimensions(n):
    fourth_order.test_the_defaults_give_smooth_exponents_over_the_whole_range(n, count=13)


@pytest.mark.parametrize("n", [0, 3, 4])
def test_the_optimised_fourth_order_at_other_n(n):
    fourth_order.test_nu_is_far_closer_to_the_best_known_value_than_in_lpa(n, gain=25)


@pytest.mark.parametrize("choice", gaussian.OTHER_CHOICES)
@pytest.mark.parametrize("equation", gaussian.TABLES)
def test_every_choice_for_both_gaussian_flows(equation, choice):
    gaussian.test_other_choices_are_as_exact(equation, choice)


@settings(max_examples=12)
@given(st.floats(2.5, 3.9), st.floats(0, 100), st.sampled_from(TRUNCATIONS))
def test_random_fixed_points(dim, n, truncation):
    fixed_point.test_anywhere_in_its_range_it_is_the_interacting_point(dim, n, truncation)


@settings(max_examples=10)
@given(st.floats(2.7, 3.9), st.floats(0, 25), st.floats(1, 3))
def test_random_fixed_points_of_the_fourth_order(dim, n, strength):
    fourth_order.test_anywhere_in_its_range_it_is_the_interacting_point(dim, n, strength)


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from(potentials.FAMILIES), st.sampled_from([1, 3]))
def test_random_potentials(seed, family, n_sites):
    trust.test_random_potentials_at_any_scale(seed, family, n_sites)


def test_a_shock_beyond_reach_with_the_default_number_of_steps():
    trust.test_a_shock_beyond_reach_fails_with_the_limit("")


def test_random_potentials_of_two_fields():
    two_fields.test_in_zero_dimensions_it_is_right_or_knows_that_it_is_not(8, least_settled=6)


@pytest.mark.parametrize("seed", range(12))
def test_random_models_that_switch_terms_on(seed):
    premises.test_random_models_that_switch_terms_on(seed)
