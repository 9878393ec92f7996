"""One field and two say the same of what lies below the last scale."""

import numpy as np
import pytest

from frgrun.engine.scheme import scheme_of
from frgrun.engine.search import Search
from tests.support import problem

PAIR = "equation=wetterich_two_fields equation.dim=0 equation.n_components=[1,1] sampler.n=24"


def examined(words):
    (search := Search(problem(f"{words} flow.n_scales=2"))).solve()
    return scheme_of(search.problem).examine(search, search.kept.fields[::9])


@pytest.mark.parametrize(
    "words",
    [
        "equation=potential_flow equation.potential=phi^2 equation.rate=kappa*phi^2 "
        "equation.sources=[0.1]",
        "equation=wetterich_two_fields equation.potential=phi1^2+phi2^2 equation.sources=[0.1,0.2] "
        "equation.rate=kappa*(phi1^2+phi2^2) equation.n_components=[1,1] sampler.n=24",
    ],
    ids=["one field", "two fields"],
)
def test_moves_are_relative_to_the_present_results(words):
    """The mass squared is 1 + kappa^2, so m and chi grow by the part kappa^2."""
    said = examined(f"{words} flow.kappa_ir=0.5")
    moves = said.metrics["last_scale"]["would_move"]
    assert [moves["magnetization"], moves["susceptibility"]] == pytest.approx([0.25] * 2, rel=0.02)
    assert "would move by 2.5e-01" in said.metrics["last_scale"]["note"]
    assert any("The phase may change" in warning for warning in said.warnings)


@pytest.mark.scan
def test_two_fields_that_only_look_ordered_are_warned_of():
    """No integral over two variables breaks a symmetry."""
    words = "equation.potential=phi1^4/4-phi1^2+phi2^2 equation.sources=[0,0] flow.kappa_ir=3"
    warnings = examined(f"{PAIR} {words}").warnings
    assert any("looks ordered, but it is symmetric" in warning for warning in warnings)


def test_the_solver_is_not_charged_with_the_last_scale():
    said = examined("kernel=matern equation.n_sites=2 equation.sources=[0.1] flow.kappa_ir=0.5")
    move = said.metrics["last_scale"]["would_move"]["magnetization"]
    assert said.estimates["magnetization"] == pytest.approx(move, rel=1e-2) and move > 1e-2
    assert np.max(said.metrics["solver_uncertainties"]["magnetization"]) < 1e-5
