"""Critical exponents at the fourth order of the derivative expansion."""

import h5py
import numpy as np
import pytest

import frgrun
from frgrun.engine.search import Search
from frgrun.equations.base.scaling import EXPONENTS
from frgrun.errors import ConfigError
from frgrun.results.exponents import BEST_KNOWN
from tests import support
from tests.equations.critical import check_against_four_dimensions, settled_exponents
from tests.support import CRITICAL, config, problem, solve

BASE = "equation=fixed_point equation.truncation=de4"
slow = pytest.mark.slow


def found(n=1, strength=1.5, dim=3, more=""):
    keys = f"equation.n_components={n} regulator.strength={strength} equation.dim={dim}"
    return solve(f"{BASE} regulator=exponential {keys} {more}").observables


def run(words):
    return support.run(f"{BASE} {words}")


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "case",
    [pytest.param(each, marks=[slow] * (each["n_components"] > 2)) for each in CRITICAL["de4"]],
    ids=lambda case: f"N={case['n_components']},strength={case['strength']}",
)
def test_the_independent_values(case):
    """For N > 1 they have another projection. Their omega is good to about 1e-6."""
    allowed = (2e-7, 1e-9, 1.5e-6) if case["n_components"] == 1 else (1e-5, 1e-5, 3e-4)
    for name, bound in zip(EXPONENTS, allowed):
        assert found(case["n_components"], case["strength"])[name] == pytest.approx(
            case[name], abs=bound
        )


@slow
def test_thirteen_functions_near_one_component_give_the_exponents_of_five():
    for name, bound in zip(EXPONENTS, (1e-4, 2e-4, 2e-3)):
        assert found(1 + 1e-6)[name] == pytest.approx(found(1)[name], abs=bound)


@slow
@pytest.mark.parametrize("n", [1, pytest.param(0, marks=slow), pytest.param(4.5, marks=slow)])
@pytest.mark.every_second(start=1)
def test_the_epsilon_expansion(n):
    """One loop is exact. The two loops of eta are met better than by the second order."""
    near, nearer = found(n, dim=3.98), found(n, dim=3.99)
    slope = {k: (4 * (nearer[k] - at) - (near[k] - at)) / 0.02 for k, at in
             (("nu", 0.5), ("omega", 0.0))}  # fmt: skip
    assert slope["nu"] == pytest.approx((n + 2) / (4 * (n + 8)), rel=1e-3)
    assert slope["omega"] == pytest.approx(1, rel=1e-3)
    two_loops = 1e-4 * (n + 2) / (2 * (n + 8) ** 2)
    before = found(n, dim=3.99, more="equation.truncation=de2")["eta"]
    assert abs(nearer["eta"] / two_loops - 1) < min(0.2, abs(before / two_loops - 1) / 2)


@slow
def test_many_components():
    """The 1/N expansion has N eta = 8 / (3 pi^2), and nu and omega below 1 by 4 and 8 times eta."""
    many, exact = found(1000), 8 / (3 * np.pi**2)
    assert 1000 * many["eta"] == pytest.approx(exact, rel=0.03)
    assert 1000 * (1 - many["nu"]) == pytest.approx(4 * exact, rel=0.03)
    assert 1000 * (1 - many["omega"]) == pytest.approx(8 * exact, rel=0.03)


@pytest.mark.scan
def test_it_is_stationary_where_the_published_work_finds_it():
    """Balog et al., arXiv:1907.01829, as recalled: nu = 0.6303 and eta = 0.03454, near 1.5."""
    metrics = run("equation.optimise=true").metrics
    results = metrics["observables"]
    assert results["nu"] == pytest.approx(0.6303, abs=5e-5)
    assert results["eta"] == pytest.approx(0.03454, abs=1e-5)
    assert 1.3 < results["eta_at_strength"] < 1.7 and 1.3 < results["nu_at_strength"] < 1.7
    for name, best in zip(EXPONENTS, BEST_KNOWN[1]):
        assert abs(best / results[name] - 1) < metrics["truncation"][name] < 0.1
    lpa = found(more="equation.truncation=lpa equation.optimise=true")["nu"]
    assert abs(lpa - BEST_KNOWN[1][0]) > 50 * abs(results["nu"] - BEST_KNOWN[1][0])
    assert not metrics["warnings"]


@pytest.mark.parametrize(("n", "gain"), [(2, 25)])
@pytest.mark.scan
def test_nu_is_far_closer_to_the_best_known_value_than_in_lpa(n, gain):
    lpa, own = (
        found(n, more=f"equation.optimise=true equation.truncation={order}")["nu"]
        for order in ("lpa", "de4")
    )
    assert abs(lpa - BEST_KNOWN[n][0]) > gain * abs(own - BEST_KNOWN[n][0])


@pytest.mark.scan
def test_the_stored_run_its_functions_and_its_error_bars(tmp_path):
    stored = frgrun.run(
        *f"{BASE} equation.n_components=2 regulator.strength=1.5".split(), directory=tmp_path
    )
    for name in ("du_drho", "z", "y", *(f"w{k}" for k in range(1, 11))):
        values = stored[f"observables/{name}"]
        assert values.shape == stored["observables/phi"].shape and np.ptp(values) > 0
    with h5py.File(stored.path) as file:
        assert file["observables/w10"].dims[0][0].name == "/observables/phi"
    phi = stored["observables/phi"][1:9, None]
    assert stored.gradient(phi) / phi == pytest.approx(stored["observables/du_drho"][1:9, None])
    lpa, de2 = (found(2, more=f"equation.truncation={order}") for order in ("lpa", "de2"))
    for name in EXPONENTS:
        value = stored.metrics["observables"][name]
        bar = max(abs(value - de2[name]) / 4, abs(de2[name] - lpa[name]) / 16)
        assert stored.metrics["truncation"][name] * value == pytest.approx(bar, rel=1e-5)


@slow
def test_a_typed_regulator_gives_what_the_built_in_one_does():
    typed = solve(f"{BASE} regulator=formula regulator.shape='1.5*y/(exp(y)-1)'").observables
    for name in EXPONENTS:
        assert typed[name] == pytest.approx(found()[name], abs=1e-8)


@pytest.mark.scan
def test_a_narrow_regulator_is_optimised_too():
    """Stretching the shape changes only the unit of kappa."""
    narrow, wide = (
        solve(
            f"{BASE} equation.optimise=true regulator=formula regulator.shape='{shape}'"
        ).observables
        for shape in ("max(1-y,0)^3", "max(1-y/9,0)^3")
    )
    assert narrow["eta"] == pytest.approx(wide["eta"], rel=1e-4)
    assert 9 * narrow["eta_at_strength"] == pytest.approx(wide["eta_at_strength"], rel=1e-2)
    assert narrow["nu"] == pytest.approx(BEST_KNOWN[1][0], abs=3e-4)


@slow
@pytest.mark.parametrize(
    "words", ["regulator=formula regulator.shape='0.25*max(1-y,0)^3'", "regulator.strength=0.1"]
)
@pytest.mark.every_second(start=1)
def test_optimising_needs_no_good_start_and_keeps_its_error_bars(words):
    metrics = run(f"equation.optimise=true {words}").metrics
    miss = abs(metrics["observables"]["nu"] / BEST_KNOWN[1][0] - 1)
    assert miss < metrics["truncation"]["nu"] < 0.003


@slow
def test_a_remedy_names_only_what_can_change():
    with pytest.raises(frgrun.FrgrunError, match=r"strength towards 1\.9") as failure:
        Search(problem(f"{BASE} regulator.strength=0.1")).solve()
    assert "regulator=exponential" not in str(failure.value)
    assert "equation.dim" not in str(failure.value)


@slow
def test_orders_that_do_not_converge_are_called_so():
    weak = run("regulator=formula regulator.shape='max(1-y,0)^3'")
    assert "do not converge" in " ".join(weak.metrics["warnings"])


@pytest.mark.parametrize("shape", ["max(1-y,0)", "max(1-y,0)^2", "exp(-y)+0.01*max(2-y,0)^2"])
def test_a_regulator_that_is_too_rough_is_refused(shape):
    with pytest.raises(ConfigError, match=r"2 continuous derivatives.*regulator=exponential"):
        problem(f"{BASE} regulator=formula regulator.shape='{shape}'")


@slow
@pytest.mark.parametrize("shape", ["1/y^2", "1/(1+y)^6"])
def test_a_regulator_that_falls_as_a_power_fails_with_the_cause(shape):
    with pytest.raises(frgrun.FrgrunError, match="pole at large momenta"):
        solve(f"{BASE} regulator=formula regulator.shape='{shape}'")


def test_only_the_default_regulator_yields_to_the_exponential_one(tmp_path):
    chosen = config(f"{BASE} regulator.strength=2")["regulator"]
    assert chosen == {"_target_": "frgrun.regulators.Exponential", "alpha": 1.0, "strength": 2}
    assert (
        "Litim" in config("equation=fixed_point equation.truncation=de2")["regulator"]["_target_"]
    )
    (tmp_path / "equation").mkdir()
    (tmp_path / "equation" / "mine.yaml").write_text(
        "# @package _global_\ndefaults: [fixed_point, override /regulator: litim]\n"
    )
    for words in (f"{BASE} regulator=litim", "equation=mine equation.truncation=de4"):
        with pytest.raises(ConfigError, match="Litim's regulator has such a kink"):
            problem(words, [tmp_path])


@slow
@pytest.mark.parametrize("dim", [3.2, 3.5])
def test_the_defaults_away_from_three_dimensions(dim):
    metrics = run(f"equation.dim={dim}").metrics
    assert not metrics["warnings"]
    # The epsilon expansion of 1 / nu alternates from here on, so two and three loops bracket it.
    epsilon = 4 - dim
    two_loops = 2 - epsilon / 3 - 19 * epsilon**2 / 162
    assert two_loops < 1 / metrics["observables"]["nu"] < two_loops + 0.1245 * epsilon**3


@pytest.mark.parametrize(("n", "count"), [(1, 25)])
@pytest.mark.scan
def test_the_defaults_give_smooth_exponents_over_the_whole_range(n, count):
    dims = np.linspace(2.7, 3.9, count).round(9)
    rows = [settled_exponents(f"{BASE} equation.n_components={n} equation.dim={d}") for d in dims]
    check_against_four_dimensions(dims, n, rows)


@slow
@pytest.mark.parametrize(("dim", "n", "strength"), [(2.7, 0, 1), (3.9, 25, 3)])
@pytest.mark.every_second(start=1)
def test_anywhere_in_its_range_it_is_the_interacting_point(dim, n, strength):
    words = (
        f"equation.dim={dim:.3f} equation.n_components={n:.2f} regulator.strength={strength:.2f}"
    )
    search = Search(problem(f"{BASE} {words}"))
    point = search.solve().observables
    before = solve(f"{BASE} regulator=exponential {words} equation.truncation=de2").observables
    assert search.settled() and point["nu"] == pytest.approx(before["nu"], rel=0.06)
    assert point["eta"] > 0 and point["omega"] == pytest.approx(before["omega"], rel=0.3)
