"""An equation on constant fields is its rate: all else must follow with no other code."""

from dataclasses import dataclass

import numpy as np
import pytest

from frgrun.equations.constant_fields import PotentialEquation
from tests.support import problem, read_metrics


@dataclass(frozen=True, kw_only=True)
class Diffusing(PotentialEquation):
    """The heat equation, which adds lam t phi^2 / 2 + const to a quartic after the time t."""

    def rates(self, kappa, phi, jets):
        return -jets[0]


def test_a_rate_alone_runs_through_every_step(cli, tmp_path):
    target = f"equation._target_={__name__}.Diffusing"
    words = "kernel=matern equation.m2=1 equation.lam=6 flow.kappa_uv=0.05 flow.kappa_ir=0"
    code, _, err = cli(target, *words.split(), "equation.sources=[2.3,10.6]", "hydra.run.dir=run")
    found = read_metrics("run")["observables"]
    assert code == 0, err
    # U' = (1 + 6 * 0.05) phi + phi^3.
    assert found["magnetization"] == pytest.approx([1, 2], rel=1e-5)
    assert found["susceptibility"] == pytest.approx([1 / 4.3, 1 / 13.3], rel=1e-4)
    assert (tmp_path / "run/figure.png").exists()


def test_the_closed_form_of_bmw_equals_the_derived_one():
    equation = problem("equation=wetterich_lattice_bmw equation.n_sites=6").equation
    phi, jets = np.linspace(0, 1, 5), np.random.default_rng(0).uniform(0.1, 1, (4, 5, 4))
    derived = PotentialEquation.sensitivities(equation, 1.3, phi, jets)
    assert equation.sensitivities(1.3, phi, jets) == pytest.approx(derived, abs=1e-12)
