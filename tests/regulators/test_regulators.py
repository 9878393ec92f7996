import numpy as np
import pytest

from frgrun.regulators import Exponential, Litim, Mass, Regulator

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
