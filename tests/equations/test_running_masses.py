"""The minimum and the masses along a flow, against flows that have a closed form."""

import warnings

import numpy as np
import pytest

from tests.support import solve

MEAN_FIELD = "equation=potential_flow equation.lam=6 equation.sources=[-0.02,0.3] flow.n_scales=6"


def along_flow(words):
    solution = solve(words)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = solution.surrogate.along_flow(solution.weights)
    return solution, solution.problem.scheme.scales, found


def lowest_minimum(m2, source):
    """Of m2 phi^2 / 2 + phi^4 / 4 - source phi."""
    roots = np.roots([1, 0, m2, -source])
    phi = roots[np.abs(roots.imag) < 1e-12].real
    return phi[np.argmin(m2 * phi**2 / 2 + phi**4 / 4 - source * phi)]


@pytest.mark.parametrize(
    ("words", "start", "end"),
    [
        ("equation.rate=kappa*phi^2", 0.5, -0.5),
        ("equation.rate=-9*kappa*phi^2", -8, 1),
        ("equation.rate=g*phi^2 equation.couplings.g={start:1,rate:1}", 0.5, -0.5),
    ],
    ids=["a well opens", "a far well closes", "with a coupling"],
)
def test_a_mass_term_that_flows(words, start, end):
    solution, kappa, found = along_flow(f"{MEAN_FIELD} equation.m2={start} {words}")
    m2 = end + (start - end) * kappa**2
    m = np.array([[lowest_minimum(each, j) for j in found["running/source"]] for each in m2])
    assert found["running/magnetization"] == pytest.approx(m, rel=1e-4)
    assert found["running/mass_radial"] == pytest.approx(np.sqrt(m2[:, None] + 3 * m**2), rel=1e-3)
    for name in ("magnetization", "mass_radial"):
        assert np.array_equal(found[f"running/{name}"][-1], solution.observables[name])


def test_free_mesons_keep_their_mass_whatever_the_regulator_adds():
    words = "equation=quark_meson equation.yukawa=0 equation.lam=0 equation.m2=0.25 flow.n_scales=4"
    found = along_flow(words)[2]
    assert found["running/magnetization"] == pytest.approx(np.full((4, 1), 0.00175 / 0.25))
    for name, mass in {"radial": 0.5, "goldstone": 0.5, "fermion": 0.0}.items():
        assert found[f"running/mass_{name}"] == pytest.approx(np.full((4, 1), mass))


def test_two_free_fields_keep_the_masses_of_their_normal_modes():
    solution, _, found = along_flow(
        "equation=wetterich_two_fields equation.potential=phi1^2+phi2^2+phi1*phi2 sampler.n=24 "
        "equation.n_components=[1,1] equation.sources=[[0.1,0.2]] flow.n_scales=3"
    )
    for name, square in {"mass_light": 1, "mass_heavy": 3}.items():
        assert found[f"running/{name}"] == pytest.approx(np.full((3, 1), square**0.5), rel=1e-4)
        assert np.array_equal(found[f"running/{name}"][-1], solution.observables[name])


def test_a_minimum_that_passes_beyond_the_grid_is_not_put_at_its_edge():
    _, kappa, found = along_flow(
        f"{MEAN_FIELD} equation.m2=1 equation.rate=-200*(1-2*kappa)*phi^2 sampler.window=3"
    )
    m2 = 1 - 400 * kappa * (1 - kappa)
    m = np.array([lowest_minimum(each, 0.3) for each in m2])
    stored = found["running/magnetization"][:, 1]
    assert np.abs(m[1:-1]).min() > 3 and np.isnan(stored[1:-1]).all()
    assert stored[[0, -1]] == pytest.approx(m[[0, -1]], rel=1e-4)
