"""No run may get another's compiled program, whatever ran before it in the process."""

import logging
from dataclasses import dataclass

import numpy as np
import pytest

import frgrun
from frgrun.autodiff import jax, jnp
from frgrun.results import hdf5
from tests.support import SMALL, command, read_metrics, solve

HOISTED = {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1"}
"""Leaves large constants out of a program's text, as JAX does by default from 0.12.1."""
BARE = "flow.n_scales=3 plots=false"
STATE = {"speed": 1.0}


@dataclass(frozen=True)
class Drift(frgrun.Equation):
    """Its rate is a parameter times a global, and neither shows in the program."""

    m2: float = 1.0

    def rate(self, kappa, field, value, gradient, hessian):
        shape = jax.ShapeDtypeStruct((), float)
        return jax.pure_callback(lambda: np.float64(self.m2), shape) * STATE["speed"]

    def initial(self, kappa, field):
        return jnp.ones(())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
def test_what_a_users_formula_reads_unseen(tmp_path, monkeypatch):
    words = f"{SMALL['polchinski']} equation._target_={__name__}.Drift {BARE} overwrite=true"
    for m2, speed in ((1, 1), (3, 1), (3, 2)):
        monkeypatch.setitem(STATE, "speed", speed)
        run = frgrun.run(*words.split(), f"equation.m2={m2}", directory=tmp_path)
        assert run["test/values"][-1] == pytest.approx(1 - 10 * m2 * speed)


@pytest.mark.scan
def test_jobs_that_differ_in_a_large_array(tmp_path):
    words = f"-m equation=polchinski_gaussian features.p_max=64 sampler.n=200 {BARE}".split()
    command(*words, "equation.m2=1,50", "hydra.sweep.dir=.", cwd=tmp_path, env=HOISTED)
    assert all(read_metrics(tmp_path / job)["error"]["test"] < 1e-8 for job in "01")


@pytest.mark.scan
def test_jobs_that_differ_in_their_basis(tmp_path):
    words = f"-m equation=wetterich_continuum features.p_max=3 sampler.n=60 {BARE}".split()
    for name, features in (("both", "fourier,hartley"), ("alone", "hartley")):
        more = f"features={features}", f"hydra.sweep.dir={name}", "references=[]"
        command(*words, *more, cwd=tmp_path, env=HOISTED)
    second, alone = (hdf5.read(tmp_path / job) for job in ("both/1", "alone/0"))
    assert alone.ok
    np.testing.assert_equal(second.datasets, alone.datasets)


@pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
@pytest.mark.scan
def test_stored_runs_that_differ_in_a_parameter(tmp_path):
    words = f"{SMALL['continuum']} kernel.mean=bare references=[] {BARE}".split()
    words.append("equation.potential=g*phi^4")
    for g in (0.03, 0.06):
        run = frgrun.run(*words, f"equation.parameters.g={g}", directory=tmp_path / str(g))
        assert run([1.5, 0, 0], kappa=10) == pytest.approx(g * 1.5**4)


def test_a_new_mass_or_count_of_fields_compiles_nothing(caplog):
    words = "equation=polchinski_gaussian features.p_max=7 flow.n_scales=2"
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        solve(f"{words} sampler.n=40")
        assert "Compiling" in caplog.text
        caplog.clear()
        solve(f"{words} sampler.n=50 equation.m2=2")
    assert "Compiling" not in caplog.text
