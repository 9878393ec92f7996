"""What frgrun chooses for a functional PDE, and what a user can choose in its place."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest

import frgrun
from tests.pde import exact
from tests.pde.verdict import solved
from tests.support import relative_l2

DAMPED = "sum((lap(phi) - phi)*dF + d2F/2)"
FIELDS = 0.5 * np.random.default_rng(0).normal(size=(5, 4))


def quartic(phi):
    return 0.1 * phi**2 + phi**4 / 24


@pytest.mark.parametrize(
    ("start", "rate", "symmetries"),
    [
        ("sum(phi^2)", DAMPED, ["even", "all reflections"]),
        ("sum(phi)", DAMPED, ["odd", "all reflections"]),
        ("sum(phi^2)", f"{DAMPED} + sum(dF)", ["all reflections"]),
        # The start gives these terms nothing to act on, so only a solution shows them.
        ("0", f"{DAMPED} + sum(phi^2) + where(time > 0.7, sum(dF), 0)", ["all reflections"]),
        (
            "0",
            f"{DAMPED} + sum(phi^2*shift(phi, 1)^2) + time*sum(shift(phi, 1)*dF)",
            ["even"],
        ),
    ],
)
@pytest.mark.slow_but_first
def test_it_finds_the_symmetries(start, rate, symmetries):
    run = solved({"start": start, "rate": rate, "n_sites": 5}, sampler={"n": 300})
    assert run.metrics["basis"]["symmetries"] == ["translations", *symmetries]


def test_a_late_force_acts_in_full():
    """The mean moves by 1 - exp(-0.3) in the first part of the path, and then decays."""
    rate = f"{DAMPED} + where(time > 0.7, sum(dF), 0)"
    values, bars = solved({"start": "sum(phi)", "rate": rate, "n_sites": 4})(FIELDS, errors=True)
    expected = np.sum(FIELDS / np.e + np.exp(-0.7) - 1 / np.e, axis=1)
    assert np.all(abs(values - expected) < bars) and bars.max() < 1e-3


@pytest.fixture(scope="module")
def wilson():
    return solved({"n_sites": 4}, sampler={"n": 350}, flow={"n_scales": 3})


@pytest.mark.slow
def test_the_basis_grows_while_the_residual_falls(wilson):
    basis = wilson.metrics["basis"]
    assert len(basis["sizes"]) > 1 and basis["sizes"][-1] <= 1 + 350 // 7
    assert np.all(np.diff(basis["sizes"]) > 0) and np.all(np.diff(basis["misfits"]) < 0)


@pytest.mark.slow
def test_a_stored_run_has_each_rows_error_at_any_time(wilson, tmp_path):
    wilson.save(tmp_path)
    assert (tmp_path / "figure.png").exists()
    fields = np.vstack([FIELDS, 4 * FIELDS[:1]])
    for time in (0.2, 1.0):
        values, gradients = exact.polchinski(fields, time, quartic)
        for run in (frgrun.load(tmp_path), pickle.loads(pickle.dumps(wilson))):
            found, bars = run(fields, time, errors=True)
            assert np.all(abs(found - values) < bars) and len(set(bars)) == len(bars)
            found, bars = run.gradient(fields, time, errors=True)
            assert np.all(abs(found - gradients) < bars) and bars.max() < 0.05
    with pytest.warns(frgrun.AccuracyWarning, match="sampler.window"):
        assert np.isnan(wilson(30 * FIELDS[:1], errors=True)[1]).all()


@pytest.mark.slow
def test_a_window_or_a_file_reaches_further(tmp_path):
    far = 4.5 + FIELDS
    rng, path = np.random.default_rng(1), tmp_path / "fields.csv"
    np.savetxt(path, rng.uniform(0, 5.5, (400, 1)) + rng.normal(size=(400, 4)), delimiter=",")
    values, _ = exact.polchinski(far, 0.2, quartic)
    for sampler in ({"window": [0, 7], "n": 400}, {"fields": str(path)}):
        run = solved({"n_sites": 4, "duration": 0.2}, sampler=sampler)
        found, bars = run(far, errors=True)
        assert np.all(abs(found - values) < 2 * bars) and bars.max() < 1e-3 * values.min()
    assert run["collocation/fields"] == pytest.approx(np.loadtxt(path, delimiter=","))


@pytest.mark.parametrize(
    ("shape", "message"), [((100, 5), "5 columns of numbers"), ((10, 4), "at least 40 fields")]
)
def test_a_file_that_cannot_serve_is_refused(tmp_path, shape, message):
    np.savetxt(path := tmp_path / "fields.txt", np.random.default_rng(0).normal(size=shape))
    with pytest.raises(frgrun.FileError, match=message):
        solved({"n_sites": 4}, sampler={"fields": str(path)})


class Wetterich(frgrun.Equation):
    def rate(self, kappa, field, value, gradient, hessian):
        return kappa * jnp.trace(jnp.linalg.inv(hessian + kappa**2 * jnp.eye(len(field))))

    def initial(self, kappa, field):
        phi = self.features.quadrature @ field
        action = field @ (self.features.eigenvalues * field) / 2 + jnp.sum(phi**2 / 4 + phi**4 / 24)
        return action + jnp.sum(jnp.log(kappa**2 + phi**2 / 2)) / 2  # The loop above kappa.


@pytest.mark.slow
def test_wetterichs_equation_as_a_class_is_the_built_in_one():
    flow = {"kappa_uv": 30, "kappa_ir": 0, "n_scales": 2}
    own = frgrun.solve(
        Wetterich(), features={"n_sites": 4}, kernel="cluster", flow=flow, sampler={"n": 350}
    )
    built_in = frgrun.solve("wetterich_lattice_fields", kernel="cluster", n_sites=4, m2=0.5)
    assert own.metrics["scheme"]["name"] == "sites" and "growth_rate" not in own
    assert relative_l2(own.gradient(FIELDS), built_in.gradient(FIELDS)) < 1e-3


class Polchinski(frgrun.Equation):
    def rate(self, kappa, field, value, gradient, hessian):
        return (jnp.trace(hessian) - gradient @ gradient) / 2

    def initial(self, kappa, field):
        phi = self.features.quadrature @ field
        return field @ (self.features.eigenvalues * field) / 2 + jnp.sum(quartic(phi))


@pytest.mark.slow
def test_a_class_with_the_patch_kernel():
    flow = {"kappa_uv": 0, "kappa_ir": 0.2, "n_scales": 2}
    run = frgrun.solve(
        Polchinski(), features={"n_sites": 4}, kernel="patch", flow=flow, sampler={"n": 300}
    )
    found, bars = run.gradient(FIELDS, errors=True)
    truth = exact.polchinski(FIELDS, 0.2, quartic)[1]
    assert np.all(abs(found - truth) < bars) and relative_l2(found, truth) < 2e-2
