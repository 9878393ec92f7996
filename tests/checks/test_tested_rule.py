"""A run says truly whether the rule for LPA's error was tested on its kind of theory."""

import pytest

from frgrun.engine.scheme import scheme_of
from frgrun.engine.search import Search
from tests.support import problem


@pytest.mark.parametrize(
    ("words", "sentence"),
    [
        ("equation.n_sites=4", "tested against exact results in one dimension"),
        ("equation.n_sites=2 equation.dim=2", "an untested transfer"),
    ],
    ids=["ring", "square"],
)
def test_only_a_chain_is_called_tested(words, sentence):
    search = Search(problem(f"kernel=matern equation.m2=0.5 equation.sources=[0.1] {words}"))
    search.solve()
    said = scheme_of(search.problem).weigh_truncation(search, {}, True)
    assert sentence in said.metrics["truncation_note"]
