"""An equation on constant fields is its rate: all else must follow with no other code."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from frgrun.equations.base import FiniteVolumeEquation, PotentialEquation
from frgrun.equations.base.lattice import OnLattice
from frgrun.loops.local import Local
from tests.support import ROOT, problem, read_metrics


@dataclass(frozen=True, kw_only=True)
class Diffusing(OnLattice, FiniteVolumeEquation):
    """The heat equation, which adds lam t phi^2 / 2 + const to a quartic after the time t."""

    kind, volume = "lattice", 32.0

    def flow(self, kappa, at):
        return {"U": -at.d2U}


@pytest.mark.slow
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


def test_the_equation_that_the_architecture_page_adds(cli, tmp_path):
    """At large N the flow's characteristics give phi at each Goldstone mass in closed form."""
    page = (ROOT / "docs" / "architecture.md").read_text()
    module, settings = (
        re.search(rf"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("py", "yaml")
    )
    (tmp_path / "equation").mkdir()
    (tmp_path / "large_n.py").write_text(module)
    (tmp_path / "equation/large_n.yaml").write_text(
        settings.replace("frgrun.equations.LargeN", "large_n.LargeN")
    )
    words = "equation=large_n equation.sources=0.01 plots=false hydra.run.dir=run"
    code, out, err = cli("--config-dir", tmp_path, *words.split())
    assert code == 0 and not err and "Scheme: conservative" in out

    def field(mass):
        loop = quad(lambda k: k**4 / (k**2 + mass) ** 2, 0, 1)[0] / (6 * np.pi**2)
        return np.sqrt(2 * (mass + 0.3) - 2 * loop)

    exact = field(brentq(lambda mass: mass * field(mass) - 0.01, 1e-9, 9))
    assert read_metrics("run")["observables"]["magnetization"] == pytest.approx([exact], rel=1e-5)


def test_the_closed_form_of_bmw_equals_the_derived_one():
    equation = problem("equation=wetterich_lattice_bmw equation.n_sites=6").equation
    derivatives = np.random.default_rng(0).uniform(0.1, 1, (4, 5, 4))
    local = Local(np.linspace(0, 1, 5), equation.orders, derivatives)
    derived = FiniteVolumeEquation.sensitivities(equation, 1.3, local)
    assert equation.sensitivities(1.3, local) == pytest.approx(derived, abs=1e-12)


@dataclass(frozen=True, kw_only=True)
class Tilted(PotentialEquation):
    """A loop that adds 0.2 phi to U over the flow."""

    pull: float = 0.2

    def flow(self, kappa, at):
        return {"U": -self.pull * at.phi}


@pytest.mark.slow
def test_a_rate_that_is_not_even_is_not_mirrored(cli, tmp_path):
    (tmp_path / "equation").mkdir()
    (tmp_path / "equation/tilted.yaml").write_text(
        f"# @package _global_\nequation: {{_target_: {__name__}.Tilted, m2: 1, lam: 0, "
        "sources: [-0.1, 0.1]}\nflow: {kappa_uv: 1, kappa_ir: 0}\n"
    )
    words = ["--config-dir", tmp_path, "equation=tilted", "plots=false", "hydra.run.dir=run"]
    code, out, err = cli(*words)
    assert code == 0 and "Tilted: pull = 0.2" in out, err
    assert read_metrics("run")["observables"]["magnetization"] == pytest.approx([-0.3, -0.1], 1e-5)
    code, _, err = cli(*words, "references=[lpa]", "overwrite=true")
    assert code == 2 and "lpa does not exist for this equation" in err
