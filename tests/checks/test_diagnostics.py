import pytest

from tests.support import SMALL, quiet_run


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("words", "reference", "true", "estimated"),
    [
        ("equation=wetterich_gaussian kernel.nugget=1e-2 sampler.n=100", "exact", "test", "values"),
        (
            "equation.m2=-1 sampler.n=200 flow.n_scales=11",
            "lpa",
            "susceptibility",
            "susceptibility",
        ),
        ("kernel=matern equation.m2=-1 sampler.n=60", "lpa", "susceptibility", "susceptibility"),
        ("equation=wetterich_zero_dim equation.case=IV sampler.n=100", "exact", "gamma2", "gamma2"),
    ],
)
def test_a_poor_run_warns_with_an_estimate_near_its_error(words, reference, true, estimated):
    found = quiet_run(words).metrics
    assert any(f"tolerance.{estimated}" in warning for warning in found["warnings"])
    assert 0.3 < found["estimate"][estimated] / found["references"][reference][true] < 300


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("words", "warning"),
    [
        ("equation=polchinski_gaussian sampler.n=30", "flow equation's residual"),
        (f"{SMALL['matern']} sampler.window=3", "edge of the field window"),
        (f"{SMALL['matern']} flow.kappa_uv=3", "Raise flow.kappa_uv"),
        (f"{SMALL['matern']} equation.potential=phi^2", "equation.m2 has no effect"),
        (f"{SMALL['matern']} solver.rtol=1e-4 solver.atol=1e-4 equation.m2=1", "solver.atol="),
    ],
)
def test_other_doubts(words, warning):
    doubts = quiet_run(f"{words} references=[exact]").metrics["warnings"]
    assert any(warning in text for text in doubts)


@pytest.mark.slow
def test_the_loosest_tolerances_are_blamed_however_the_run_ends(cli):
    loose = "solver.rtol=1e-2 solver.atol=1e-2 equation.m2=1 references=[exact] plots=false"
    assert "Set solver.atol=" in cli(*f"{SMALL['matern']} {loose}".split())[2]


@pytest.mark.parametrize("kind", ["polchinski", "gaussian", "matern", "zero_dim"])
def test_a_good_run_does_not_warn(small_run, kind):
    assert small_run(kind).metrics["warnings"] == []
