import numpy as np
import pytest

from frgrun.regulators import Exponential, Litim, Mass, Regulator
from tests.support import problem, read_metrics

EIGENVALUES = np.array([0.0, 0.04, 1.0, 4.0, 1.6e4])
REGULATORS = [Litim(), Mass(), Exponential(0.5), Exponential(1.0), Exponential(2.5)]


@pytest.mark.parametrize("regulator", REGULATORS, ids=repr)
def test_derivative_and_loop_agree_with_the_formula(regulator):
    profile, shares = regulator.profile(EIGENVALUES), np.arange(1.0, 6.0)
    for kappa in (0.1, 0.7, 3.0, 300.0):
        difference = (profile(kappa * (1 + 1e-6))[0] - profile(kappa * (1 - 1e-6))[0]) / (
            2e-6 * kappa
        )
        assert profile(kappa)[1] == pytest.approx(difference, rel=1e-5, abs=1e-12)
        assert np.allclose(profile(kappa), regulator.with_derivative(kappa, EIGENVALUES))
        loops = [
            loop(EIGENVALUES, shares)(kappa)
            for loop in (regulator.loop, Regulator.loop.__get__(regulator))
        ]
        fast, general = (np.sum(top / (bottom + 0.3)) for bottom, top in loops)
        assert fast == pytest.approx(general, rel=1e-12)


@pytest.mark.parametrize("alpha", [0.5, 1.0, 3.0])
def test_exponential_regulator_and_its_limits(alpha):
    profile = Exponential(alpha).profile(EIGENVALUES)
    power = EIGENVALUES[1:4] ** alpha
    expected = [1.5 ** (2 * alpha), *(power / np.expm1(power / 1.5 ** (2 * alpha)))]
    assert profile(1.5)[0][:4] == pytest.approx(expected, rel=1e-12)
    for kappa in (1e-10, 0.0):
        r, r_dot = profile(kappa)
        assert np.all(r[1:] < 1e-100) and np.all(np.isfinite(r_dot))


class Doubled:
    def __call__(self, kappa, eigenvalues):
        return 2 * super().__call__(kappa, eigenvalues)


class DoubledMass(Doubled, Mass):
    pass


class Untraceable(Regulator):
    def __call__(self, kappa, eigenvalues):
        return np.exp(-eigenvalues / kappa**2)


@pytest.mark.parametrize("parent", [Litim, Mass, Exponential])
def test_no_closed_form_hides_a_subclasss_own_formula(parent):
    regulator, shares = type("Mine", (Doubled, parent), {})(), np.arange(1.0, 6.0)
    r, r_dot = 2 * np.array(parent().profile(EIGENVALUES)(1.5))
    assert np.allclose(regulator.profile(EIGENVALUES)(1.5), (r, r_dot))
    assert np.allclose(regulator.loop(EIGENVALUES, shares)(1.5), (EIGENVALUES + r, shares * r_dot))


def test_a_changed_mass_is_not_compared_with_the_exact_flow_of_a_mass():
    words = "equation=wetterich_lattice_fields equation.n_sites=4 flow.kappa_ir=1"
    assert "exact" in problem(words).references
    assert "exact" not in problem(f"{words} regulator._target_={__name__}.DoubledMass").references


@pytest.mark.parametrize("equation", ["wetterich_zero_dim", "wetterich_infinite", "fixed_point"])
def test_a_faulty_formula_fails_the_run(cli, tmp_path, equation):
    words = f"equation={equation} regulator._target_={__name__}.Untraceable hydra.run.dir=run"
    code, _, err = cli(*words.split())
    assert code == 1 and "check its formula" in err and read_metrics("run")["status"] == "failed"
    assert "Traceback" in (tmp_path / "run/frgrun.log").read_text()
    assert "failed" in cli("report", "run")[1]
