from pathlib import Path

import numpy as np
import pytest

import frgrun
from frgrun.engine.search import Search
from frgrun.equations.base.scaling import EXPONENTS
from frgrun.errors import ConfigError
from frgrun.kernels.chebyshev import Chebyshev, Series
from frgrun.results.exponents import BEST_KNOWN
from tests import support
from tests.equations.critical import check_against_four_dimensions, settled_exponents
from tests.support import CRITICAL, EXAMPLES, problem, solve

BASE = "equation=fixed_point"


def posed(case):
    keys = {"n_components": case["n_components"], "dim": case["dim"]}
    keys["truncation"] = case.get("truncation", "lpa_prime")
    regulator = f"regulator={case['regulator']} regulator.strength={case.get('strength', 1)}"
    return " ".join([*(f"equation.{key}={value}" for key, value in keys.items()), regulator])


def found(words):
    return solve(f"{BASE} {words}").observables


def run(words):
    return support.run(f"{BASE} {words}")


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", CRITICAL["fixed_point"] + CRITICAL["lpa_prime"], ids=posed)
def test_the_independent_values(case):
    allowed = {"lpa": 1e-9, "de2": 1e-7, None: 2e-6}[case.get("truncation")]
    for name in set(EXPONENTS) & set(case):
        assert found(posed(case))[name] == pytest.approx(case[name], abs=allowed)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("case", CRITICAL["spectrum"], ids=lambda case: case["n_components"])
def test_the_published_spectrum_of_lpa(case):
    """From the data of A. Chlebicki, arXiv:2404.18707."""
    eigenvalues = found(f"equation.n_components={case['n_components']}")["eigenvalues"]
    assert eigenvalues[:5] == pytest.approx(case["eigenvalues"], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("case", CRITICAL["minimal_sensitivity"][:3], ids=posed)
@pytest.mark.every_second(start=1)
def test_minimal_sensitivity_and_its_error_bars(case):
    metrics = run(f"{posed(case)} equation.optimise=true").metrics
    results = metrics["observables"]
    for name in set(EXPONENTS) & set(case):
        assert results[name] == pytest.approx(case[name], abs=1e-5)
        assert results[f"{name}_at_strength"] == pytest.approx(
            case[f"{name}_at_strength"], abs=0.02
        )
    if case["truncation"] == "de2":
        for name, best in zip(EXPONENTS, BEST_KNOWN[case["n_components"]]):
            assert abs(best / results[name] - 1) < metrics["truncation"][name] <= 0.25


@pytest.mark.slow
def test_every_bar_is_a_quarter_of_the_distance_from_lpa():
    words = "equation.n_components=0 regulator=exponential regulator.strength=2"
    metrics = run(f"{words} equation.truncation=de2").metrics
    for name in EXPONENTS:
        value = metrics["observables"][name]
        distance = abs(value - found(words)[name])
        assert metrics["truncation"][name] * value == pytest.approx(distance / 4, rel=1e-5)
    assert "can fall short" in metrics["truncation_note"]


@pytest.mark.slow
@pytest.mark.parametrize("truncation", ["lpa", "lpa_prime"])
def test_without_a_bar_it_says_whose_digits_they_are(truncation):
    metrics = run(f"equation.truncation={truncation}").metrics
    assert "truncation" not in metrics
    assert "the solver's and not the theory's" in metrics["truncation_note"]


@pytest.mark.slow
def test_litims_regulator_is_its_own_optimum():
    best = found("equation.optimise=true regulator.strength=3")
    assert best["nu_at_strength"] == pytest.approx(1, abs=0.01)
    assert best["nu"] == pytest.approx(found("")["nu"], abs=1e-7)


@pytest.mark.slow
def test_the_cusp_where_omega_turns_complex_is_no_extremum():
    """With Litim's regulator omega rises with the strength, until it meets the next eigenvalue."""
    words = "equation.truncation=de2 equation.dim=3.3"
    metrics = run(f"{words} equation.optimise=true").metrics
    results = metrics["observables"]
    assert "omega is not stationary" in " ".join(metrics["warnings"])
    there = found(f"{words} regulator.strength={results['nu_at_strength']}")
    assert results["omega"] == pytest.approx(there["omega"], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("regulator", ["litim", "exponential"])
@pytest.mark.every_second(start=1)
def test_omega_is_stationary_where_it_is_quoted_beside_a_cusp(regulator):
    words = f"equation.truncation=de2 equation.n_components=0 regulator={regulator}"
    best = found(f"{words} equation.optimise=true")
    weaker, at, stronger = (
        found(f"{words} regulator.strength={factor * best['omega_at_strength']}")["omega"]
        for factor in (1 / 1.02, 1, 1.02)
    )
    assert best["omega"] == pytest.approx(at, rel=1e-6)
    assert max(abs(weaker - at), abs(stronger - at)) < 1e-4 and min(weaker, stronger) > at


def test_a_run_prints_its_error_bar(cli):
    code, out, err = cli(BASE, "equation.truncation=de2", "regulator=exponential",
                         "regulator.strength=2.5", "plots=false")  # fmt: skip
    assert code == 0 and "nu = 0.628(6)" in out and "eta = 0.045(11)" in out and not err


@pytest.mark.slow
@pytest.mark.parametrize("n", [0, 1, 4.5])
@pytest.mark.parametrize("truncation", ["lpa", "de2"])
def test_the_epsilon_expansion(n, truncation):
    words = f"equation.n_components={n} equation.truncation={truncation} regulator=exponential"
    near, nearer = (found(f"{words} equation.dim={4 - e}") for e in (0.02, 0.01))
    slope = {k: 4 * (nearer[k] - at) / 0.02 - (near[k] - at) / 0.02 for k, at in
             (("nu", 0.5), ("omega", 0.0))}  # fmt: skip
    assert slope["nu"] == pytest.approx((n + 2) / (4 * (n + 8)), rel=1e-3)
    assert slope["omega"] == pytest.approx(1, rel=1e-3)
    if truncation == "de2":  # It misses two loops by a factor that depends on the regulator.
        assert nearer["eta"] / 1e-4 == pytest.approx((n + 2) / (2 * (n + 8) ** 2), rel=0.6)


@pytest.mark.slow
def test_very_near_four_dimensions():
    assert found("equation.dim=3.999")["omega"] == pytest.approx(1e-3, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2.5, 3, 3.7])
@pytest.mark.parametrize("truncation", ["lpa_prime", "de2"])
def test_many_components(dim, truncation):
    many = found(f"equation.n_components=1e4 equation.dim={dim} equation.truncation={truncation}")
    assert many["nu"] == pytest.approx(1 / (dim - 2), rel=2e-4) and 0 < many["eta"] < 1e-4
    assert many["eigenvalues"][1] == pytest.approx(4 - dim, rel=2e-3)


@pytest.mark.slow
def test_the_further_eigenvalues_are_known_at_large_n():
    many = found("equation.n_components=1e5 equation.dim=3.3")
    assert many["eigenvalues"][:5] == pytest.approx(2 * np.arange(1, 6) - 3.3, rel=1e-3)


@pytest.mark.slow
def test_a_kink_in_the_regulator_is_the_limit_of_smooth_ones(tmp_path):
    (tmp_path / "rounded.py").write_text(
        "import dataclasses, frgrun, jax.numpy as jnp, numpy as np\n"
        "@dataclasses.dataclass(frozen=True)\n"
        "class Rounded(frgrun.Regulator):\n"
        "    width: float\n"
        "    def __call__(self, kappa, eigenvalues):\n"
        "        x, w = 1 - eigenvalues / kappa**2, self.width\n"
        "        return kappa**2 * jnp.where(x > w, x, jnp.maximum(x + w, 0) ** 2 / (4 * w))\n"
        "    def jumps(self, eigenvalues):\n"
        "        return np.sqrt(eigenvalues[:, None] / [1 - self.width, 1 + self.width]).ravel()\n"
    )
    words = f"{BASE} equation.truncation=de2 equation.n_components=2"
    own = "regulator._target_=rounded.Rounded +regulator.width=1e-3"
    rounded = Search(problem(f"{words} {own}", [tmp_path])).solve().observables
    for name in EXPONENTS:
        assert rounded[name] == pytest.approx(solve(words).observables[name], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("equation", [BASE, "equation=wetterich_infinite"])
@pytest.mark.parametrize("shape", ["jnp.maximum(0.7 - y, 0)", "jnp.where(y < 0.7, 1 - y, 0)"])
@pytest.mark.every_second(start=1)
def test_a_kink_that_is_not_named_is_refused(tmp_path, equation, shape):
    (tmp_path / f"{(name := f'kinked{len(shape)}')}.py").write_text(
        "import dataclasses, frgrun, jax.numpy as jnp\n"
        "@dataclasses.dataclass(frozen=True)\n"
        "class Kinked(frgrun.Regulator):\n"
        "    def __call__(self, kappa, eigenvalues):\n"
        "        y = eigenvalues / kappa**2\n"
        f"        return kappa**2 * {shape}\n"
    )
    with pytest.raises(ConfigError, match="`jumps`"):
        problem(f"{equation} regulator._target_={name}.Kinked", [tmp_path])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "n", "truncation"),
    [(2.5, 0, "de2"), (2.5, 100, "lpa_prime"), (3.9, 0, "lpa"), (3.9, 100, "de2")],
)
@pytest.mark.every_second(start=0)
def test_anywhere_in_its_range_it_is_the_interacting_point(dim, n, truncation):
    words = f"equation.dim={dim:.3f} equation.n_components={n:.2f} equation.truncation={truncation}"
    search = Search(problem(f"{BASE} regulator=squared_litim {words}", [EXAMPLES]))
    point = search.solve().observables
    assert search.settled() and 0.5 < point["nu"] < 1 / (round(dim, 3) - 2) and point["omega"] > 0


@pytest.mark.slow
@pytest.mark.parametrize(("truncation", "n"), [("lpa", 0), ("lpa_prime", 4), ("de2", 1)])
@pytest.mark.every_second(start=1)
def test_the_defaults_give_smooth_exponents_over_the_whole_range(truncation, n):
    words = f"{BASE} equation.truncation={truncation} equation.n_components={n}"
    dims = np.linspace(2.5, 3.9, 15).round(9)
    rows = [settled_exponents(f"{words} equation.dim={dim}") for dim in dims]
    check_against_four_dimensions(dims, n, rows)


def test_the_stored_functions_solve_the_equation():
    stored = run("equation.n_components=3")
    phi = np.linspace(0.5, 4, 8)[:, None]
    u, slope, curvature = stored(phi), stored.gradient(phi)[:, 0], stored.hessian(phi)[:, 0, 0]
    rate = -3 * u + phi[:, 0] * slope / 2 + 1 / (1 + curvature) + 2 / (1 + slope / phi[:, 0])
    assert rate == pytest.approx(3 / (1 + stored["observables/du_drho"][0]), rel=1e-9)
    # Each eigenfunction has one zero more than the one before.
    signs = np.sign(stored["observables/eigenfunctions"][:4, 0])
    assert np.sum(signs[:, 1:] != signs[:, :-1], axis=1).tolist() == [0, 1, 2, 3]


@pytest.mark.slow
def test_the_posterior_is_that_of_the_kernel():
    series, x = Series(Chebyshev(decay=0.5), 9), np.linspace(0, 1, 7)
    basis = [np.polynomial.chebyshev.chebvander(2 * p - 1, 60) * 0.5 ** np.arange(61)
             for p in (x, series.nodes)]  # fmt: skip
    expected = np.linalg.solve(basis[1] @ basis[1].T, basis[1] @ basis[0].T).T
    assert series.design(x) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_where_it_is_lost_the_run_says_so():
    with pytest.raises(frgrun.FrgrunError, match=r"followed from 4 dimensions only to 2\.[0-4]"):
        run("equation.dim=2.01")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("equation.dim=4", "equation.dim"),
        ("equation.dim=2", "equation.dim"),
        ("equation.truncation=de6", "equation.truncation"),
        ("regulator=mass", "diverges"),
        ("regulator=exponential regulator.alpha=2", r"kappa\^2 f"),
        ("kernel=matern", "kernel=chebyshev"),
        ("solver=lsoda", "solver=newton"),
        ("sampler=iid_gaussian", "constant_grid"),
    ],
)
def test_refusals(words, message):
    with pytest.raises(ConfigError, match=message):
        problem(f"{BASE} {words}")


@pytest.mark.parametrize("equation", ["wetterich_lattice", "wetterich_lattice_fields",
                                      "wetterich_continuum", "polchinski_gaussian"])  # fmt: skip
@pytest.mark.parametrize("piece", ["kernel=chebyshev", "solver=newton"])
def test_flows_refuse_its_pieces(equation, piece):
    with pytest.raises(ConfigError, match=piece.partition("=")[0]):
        problem(f"equation={equation} {piece}")


@pytest.mark.scan
def test_the_table_of_exponents(cli):
    words = "equation.truncation=lpa,de2 equation.n_components=0,7 regulator=exponential"
    sweep = f"-m {BASE} {words} regulator.strength=2 plots=false hydra.sweep.dir=table"
    assert cli(*sweep.split())[0] == 0
    code, out, _ = cli("report", "table", "--exponents")
    assert code == 0 and "0.587597" in out and "the solver's and not the theory's" in out
    verdicts = [line.split()[-1] for line in out.splitlines() if line.split()[:2] == ["3", "0"]]
    assert verdicts == ["yes", "yes", "no"]  # The plain rule misses omega.
    assert "The regulator is Exponential." in out
    assert Path("table/exponents.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_derivative_across_one_component_is_declined_with_a_remedy_that_works():
    words = "equation.truncation=de2 derivative.by=equation.n_components"
    assert "as at 1.000001" in " ".join(run(words).metrics["warnings"])
    beside = run(f"{words} equation.n_components=1.000001").metrics
    above, below = (
        found(f"equation.truncation=de2 equation.n_components={n}") for n in (1.01, 0.99)
    )
    slope = (above["nu"] - below["nu"]) / 0.02
    assert beside["derivatives"]["nu"][0] == pytest.approx(slope, rel=1e-4)
