"""What frgrun's own equations declare of their contents."""

from dataclasses import dataclass, fields

import pytest

from frgrun.equations import WetterichInfinite
from tests.support import problem

LPA_PRIME = "equation=wetterich_infinite equation.truncation=lpa_prime"


def as_subclass(cls, equation):
    return cls(**{each.name: getattr(equation, each.name) for each in fields(equation)})


@pytest.mark.parametrize(
    "words",
    [
        "",
        "equation.n_components=3 equation.temperature=0.1 regulator=exponential",
        "equation.dim=2 equation.temperature=0 flow.kappa_uv=30 flow.kappa_ir=0.1",
    ],
)
def test_lpa_prime_declares_what_a_trial_finds(words):
    """Stored runs were made with the trial's answer, and must get the same grids again."""

    class Tried(WetterichInfinite):
        pass

    equation = problem(f"{LPA_PRIME} {words}").equation
    assert equation.contents == as_subclass(Tried, equation).contents


def test_a_subclass_that_measures_more_is_tried():
    @dataclass(frozen=True, kw_only=True)
    class WithMore(WetterichInfinite):
        def measure(self, kappa, at):
            return super().measure(kappa, at) | {"cubic": at.d3U}

    contents = as_subclass(WithMore, problem(LPA_PRIME).equation).contents
    assert contents.results == ("Z", "eta", "cubic")


@pytest.mark.parametrize(
    ("words", "named", "count"),
    [
        ("kernel=matern", ("U",), 1),
        ("equation=wetterich_lattice_bmw equation.n_sites=6", ("U",), 4),
        ("equation=potential_flow equation.functions.H={start:phi,rate:-H}", ("U", "H"), 2),
        (
            "equation=fixed_point equation.truncation=de2 equation.n_components=2",
            ("du_drho", "z", "y"),
            3,
        ),
    ],
)
def test_every_equation_counts_its_functions_in_one_way(words, named, count):
    contents = problem(words).equation.contents
    assert (contents.named_functions, contents.n_functions) == (named, count)
