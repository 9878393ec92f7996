"""A potential of two fields, against quadrature, the schemes for one field, and closed forms."""

import csv

import h5py
import numpy as np
import pytest
import scipy

import frgrun
from frgrun.checks.references.two_field_quadrature import response
from frgrun.engine.search import Search
from frgrun.errors import AccuracyWarning, ConfigError, NoEffectWarning
from frgrun.inputs.two_fields import PairPotential
from frgrun.schemes.sources.axis import Axis, Stretch
from frgrun.schemes.sources.first_state import _Hills
from tests.benchmarks.two_fields import random_case
from tests.support import MODELS, ROUGH_PAIR, posed_pair, problem, read_metrics, run, solve, worst

BASE = "equation=wetterich_two_fields"
LOOSE = "sampler.n=28 flow.n_scales=3 tolerance.magnetization=0.01 tolerance.susceptibility=0.05"
QUICK = f"{BASE} flow.kappa_ir=0.2 {LOOSE}"
slow = pytest.mark.slow


def found(words):
    return solve(f"{BASE} flow.n_scales=2 {words}").observables


@slow
@pytest.mark.parametrize(
    "case",
    [*MODELS["two_fields"], pytest.param(ROUGH_PAIR, marks=slow)],
    ids=["d=0", "d=3", "kink"],
)
def test_the_independent_values(case):
    metrics = run(f"{posed_pair(case)} flow.n_scales=2").metrics
    assert not metrics["warnings"]
    for name, bound in (("magnetization", 1e-4), ("susceptibility", 2e-3)):
        assert worst(metrics["observables"][name][0], case[name]) < bound
        miss = np.abs(np.subtract(metrics["observables"][name][0], case[name]))
        assert np.all(miss <= metrics["uncertainties"][name][0])
    if not case["dim"]:
        assert metrics["error"]["pressure"] < metrics["estimate"]["pressure"]


@slow
def test_a_kink_with_weight_is_within_its_estimate():
    potential = "-0.748*phi1^2-2.64*phi2^2+0.212*phi1^4+0.868*phi2^4-0.325*phi1^2*phi2^2"
    potential += "+0.847*abs(phi1^2+0.503*phi2^2-1.11)"
    case = {"n_components": [1, 1], "dim": 0, "source": [0.114, -0.0124], "kappa_ir": 0}
    metrics = run(f"{posed_pair(case | {'potential': potential})} {LOOSE}").metrics
    assert all(error < metrics["estimate"][name] for name, error in metrics["error"].items())
    assert metrics["error"]["magnetization"] < 1e-4


@slow
@pytest.mark.parametrize(
    ("kinked", "source", "shared"),
    [
        ("-0.1*phi^2+phi^4/8+0.05*abs(phi^2-0.2)", 0.01, "flow.kappa_ir=0.03"),
        ("phi^4/8+0.05*abs(phi^2-0.2)", 0.05, "equation.temperature=0.1 flow.kappa_ir=0.03"),
    ],
)
@pytest.mark.every_second(start=0)
def test_a_kink_below_a_cutoff_gives_the_run_of_one_field(kinked, source, shared):
    """The other field is heavy, and has no source."""
    alone = f"equation=wetterich_infinite equation.potential='{kinked}' equation.sources={source}"
    both = f"equation.potential='{kinked.replace('phi', 'phi2')}+phi1^2'"
    pair = found(f"{both} equation.sources=[0,{source}] {shared}")
    expected = solve(f"{alone} {shared}").observables
    assert pair["magnetization"][:, 1] == pytest.approx(expected["magnetization"], rel=1e-4)
    assert pair["susceptibility"][:, 1, 1] == pytest.approx(expected["susceptibility"], rel=2e-3)


@slow
@pytest.mark.parametrize("potential", ["max(phi1^2,phi2^2)", "abs(phi1)+rho1+rho2+0.3*phi1*phi2"])
@pytest.mark.every_second(start=1)
def test_a_kink_may_cross_the_edge_of_the_grid(potential):
    case = {"potential": potential, "n_components": [1, 1], "dim": 0, "source": [0.5, 0.2]}
    metrics = run(posed_pair(case | {"kappa_ir": 0})).metrics
    assert not metrics["warnings"] and metrics["error"]["magnetization"] < 1e-4


@pytest.mark.scan
def test_noise_of_a_longer_flow_is_not_given_as_a_move():
    """The heavy mode is the second field alone, which no longer moves."""
    words = f"{BASE} equation.parameters.lam12=0 equation.sources=[0,0]"
    assert run(words).metrics["last_scale"]["would_move"].get("mass_heavy", 0) < 0.01


@slow
def test_a_heavy_field_without_a_source_is_not_drowned_in_noise():
    """Already on the first grid, by which the others place their nodes."""
    words = "equation.potential='phi1^2-0.21*phi2^2+0.01*phi2^4' equation.sources=[0,0.3]"
    posed = problem(f"{BASE} {words} equation.temperature=0 flow.kappa_ir=0")
    (first := next(posed.scheme.grids([]))).solve()
    assert first.observables["susceptibility"][0, 0, 0] == pytest.approx(0.5, rel=2e-3)


@pytest.mark.parametrize("even", [True, False])
def test_local_averages_keep_a_polynomial_and_the_integral_of_a_kink(even):
    axis = Axis(24, even, *[Stretch(0, 1, 1)] * 2)
    places, matrix = axis.averaging()
    assert matrix @ (places**7 + places**2) == pytest.approx(axis.x**7 + axis.x**2, abs=1e-13)
    tent = np.maximum(0.2 - np.abs(places - 0.49), 0)
    assert np.sum(matrix @ tent) * axis.spacing == pytest.approx(0.04, rel=1e-4)


@pytest.mark.parametrize("kink", ["abs(phi1)+abs(phi2)", "sqrt(phi1^2+phi2^2)", "abs(phi1-phi2)"])
def test_the_first_state_finds_a_top_that_lies_on_a_kink(kink):
    """For a norm, the transform is the squared distance from the dual ball."""
    sources = np.random.default_rng(3).normal(size=(2, 300))
    nearest = {
        "abs(phi1)+abs(phi2)": sources.clip(-1, 1),
        "sqrt(phi1^2+phi2^2)": sources / np.maximum(1, np.hypot(*sources)),
        "abs(phi1-phi2)": np.outer([1, -1], ((sources[0] - sources[1]) / 2).clip(-1, 1)),
    }[kink]
    hills = _Hills(PairPotential(kink, {}), 2.0, sources / 2, 0 * sources, np.ones((2, 1)))
    expected = np.sum((sources - nearest) ** 2 - sources**2, axis=0) / 4
    assert hills.tops() == pytest.approx(expected, abs=2e-6)


@slow
def test_fields_that_do_not_mix_print_a_bound(cli):
    code, out, _ = cli(*QUICK.split(), "equation.parameters.lam12=0", "plots=false")
    assert code == 0 and "susceptibility_12 = 0 +- " in out


def test_the_quadrature_of_a_gaussian():
    def potential(phi):
        return phi[0] ** 2 + phi[1] ** 2 / 4

    m, chi, log_z = response(potential, [3, 1], np.array([0.6, -1.0]))
    assert m == pytest.approx([0.3, -2]) and chi == pytest.approx(np.diag([0.5, 2]), abs=1e-9)
    assert log_z == pytest.approx(0.09 + 1 - np.log(2))


@slow
@pytest.mark.parametrize(
    "shared",
    [
        "equation.temperature=0.2 flow.kappa_ir=0",
        pytest.param("equation.dim=2.5 flow.kappa_ir=0.1 regulator=exponential", marks=slow),
        pytest.param("equation.temperature=0 equation.dim=2 flow.kappa_ir=0.03", marks=slow),
    ],
)
@pytest.mark.every_second(start=1)
def test_a_symmetric_potential_gives_the_model_of_all_components(shared):
    both = "equation.potential='-0.15*(phi1^2+phi2^2)+(phi1^2+phi2^2)^2/8'"
    pair = found(f"{both} equation.n_components=[3,2] equation.sources=[0.012,-0.016] {shared}")
    one = solve(
        f"equation=wetterich_infinite equation.n_components=5 equation.sources=0.02 {shared}"
    )
    m, chi = (one.observables[name][0] for name in ("magnetization", "susceptibility"))
    along = np.outer(way := np.array([0.6, -0.8]), way)
    assert pair["magnetization"][0] == pytest.approx(m * way, rel=1e-4)
    expected = chi * along + m / 0.02 * (np.eye(2) - along)
    assert pair["susceptibility"][0] == pytest.approx(expected, rel=2e-3)
    for name in ("mass_light", "mass_goldstone1", "mass_goldstone2"):
        assert pair[name] == pytest.approx(one.observables["mass_goldstone"], rel=1e-3)
    assert pair["mass_heavy"] == pytest.approx(one.observables["mass_radial"], rel=1e-3)
    assert pair["pressure"] == pytest.approx(one.observables["pressure"], rel=1e-5)


@slow
def test_a_sum_of_two_potentials_gives_two_separate_runs():
    """The second is not even."""
    parts = "-0.1*phi^2+phi^4/8", "0.1*phi^2+0.2*phi^3+phi^4/3"
    whole = "+".join(part.replace("phi", f"phi{k}") for k, part in enumerate(parts, 1))
    pair = found(f"equation.potential='{whole}' equation.sources=[0.02,-0.03] flow.kappa_ir=0.05")
    first, second = (
        solve(f"equation=wetterich_infinite equation.potential='{part}' equation.n_components={n} "
              f"equation.sources={j} flow.kappa_ir=0.05").observables
        for part, n, j in zip(parts, (2, 1), (0.02, -0.03))
    )  # fmt: skip
    m, chi = (np.append(first[k], second[k]) for k in ("magnetization", "susceptibility"))
    assert pair["magnetization"][0] == pytest.approx(m, rel=1e-4)
    assert pair["susceptibility"][0] == pytest.approx(np.diag(chi), rel=2e-3, abs=1e-4)
    assert pair["pressure"] == pytest.approx(first["pressure"] + second["pressure"], rel=1e-5)


@slow
def test_typed_quarks_and_a_spectator_give_the_quark_meson_model():
    model = "equation.m2=0.63 equation.lam=12 equation.yukawa=3.2 equation.sources=0.00175"
    shared = "equation.temperature=0.12 flow.kappa_ir=0.04"
    one = solve(f"equation=quark_meson {model} equation.mu=0.1 {shared}").observables
    pair = found(
        "equation.n_components=[4,1] equation.potential='0.63*phi1^2/2+12*phi1^4/24+phi2^2/2' "
        "equation.parameters.E='sqrt(kappa^2+3.2^2*phi1^2)' equation.sources=[0.00175,0] "
        f"equation.rate='loop-kappa^4/pi^2*(tanh((E-0.1)/0.24)+tanh((E+0.1)/0.24))/E' {shared}"
    )
    assert pair["magnetization"][0] == pytest.approx([one["magnetization"][0], 0], rel=1e-4)
    expected = np.diag([one["susceptibility"][0], 1])
    assert pair["susceptibility"][0] == pytest.approx(expected, rel=2e-3)


@slow
def test_the_loop_typed_out_is_the_built_in_one():
    case, k = MODELS["two_fields"][1], "kappa^2"
    trace = f"(2*{k}+d2U11+d2U22)/(({k}+d2U11)*({k}+d2U22)-d2U12^2)"
    rate = f"kappa^4/(6*pi^2)*({trace}+3/({k}+dU1/phi1)+1/({k}+dU2/phi2))"
    typed = solve(f"{posed_pair(case)} equation.rate='{rate}'").observables
    assert worst(typed["magnetization"][0], case["magnetization"]) < 1e-4
    assert worst(typed["susceptibility"][0], case["susceptibility"]) < 2e-3


@slow
def test_a_rate_may_read_the_slope_of_a_field_that_is_not_even():
    """This one shifts U along the first field, by 0.3 in all."""
    base = "equation.n_components=[1,1] flow.kappa_ir=0.5 equation.parameters.r1=0.4 sampler.n=28"
    moved, plain = (found(f"{base} {more}") for more in ("equation.rate='loop+0.6*dU1'", ""))
    assert moved["magnetization"] == pytest.approx(plain["magnetization"] + [0.3, 0], rel=1e-4)


@slow
def test_a_rate_without_the_loop_is_a_mean_field():
    pair = found("equation.rate='kappa*phi1^2' equation.sources=[0.01,0] flow.kappa_ir=0")
    slope = np.polynomial.Polynomial([-0.01, -1.2, 0, 0.5])
    m = slope.roots().real.max()
    assert pair["magnetization"][0] == pytest.approx([m, 0], rel=1e-4)
    expected = 1 / np.array([slope.deriv()(m), -0.15 + 0.2 * m * m])
    assert np.diag(pair["susceptibility"][0]) == pytest.approx(expected, rel=2e-3)


@slow
@pytest.mark.parametrize("last", [0.03, pytest.param(0, marks=slow)])
def test_both_fields_broken_down_to_a_small_scale(last):
    """With a source, little happens below the Goldstone modes' mass."""
    case = MODELS["two_fields"][1]
    metrics = run(f"{posed_pair(case | {'kappa_ir': last})} flow.n_scales=2").metrics
    move = worst(metrics["observables"]["magnetization"][0], case["magnetization"])
    assert not metrics["warnings"] and 1e-4 < move < 2e-3
    assert not last or metrics["last_scale"]["would_move"]["magnetization"] < 1e-4


@slow
def test_it_says_how_far_its_results_would_still_move():
    early = run(f"{BASE} flow.kappa_ir=0.3").metrics
    move = worst(early["observables"]["magnetization"], found("flow.kappa_ir=0")["magnetization"])
    assert early["last_scale"]["would_move"]["magnetization"] == pytest.approx(move, rel=0.01)


@slow
def test_orders_coexist_or_exclude_each_other_without_a_source():
    weak, strong = (
        found(f"{LOOSE} equation.sources=[0,0] equation.parameters.lam12={g}") for g in (0.4, 2)
    )
    assert np.all(weak["magnetization"] > 0.3) and weak["mass_goldstone1"] == 0
    # The second field is heavy, and only shifts the first one's mass.
    alone = (
        "equation=wetterich_infinite equation.n_components=2 equation.m2=-0.2 equation.sources=0"
    )
    m = solve(f"{alone} flow.kappa_ir=0.03").observables["magnetization"][0]
    assert strong["magnetization"][0, 1] == 0 and 0.9 * m < strong["magnetization"][0, 0] < m


@slow
def test_a_flat_potential_gives_no_number():
    with pytest.warns(AccuracyWarning, match="Give that field a small source"):
        metrics = run(f"{BASE} {LOOSE} equation.sources=[0,0] flow.kappa_ir=0").metrics
    assert metrics["uncertainties"]["magnetization"] == [[None, None]]


@slow
@pytest.mark.parametrize(("count", "least_settled"), [(2, 1)])
def test_in_zero_dimensions_it_is_right_or_knows_that_it_is_not(count, least_settled):
    """Every result is within its estimate. Most searches settle, and then meet the tolerances."""
    settled = 0
    for seed in range(count):
        posed = problem(random_case(np.random.default_rng(seed)))
        ours, equation = (search := Search(posed)).solve().observables, posed.equation
        m, chi, _ = response(equation.bare, equation.n_components, equation.source[0])
        for name, truth in (("magnetization", m), ("susceptibility", chi)):
            bar = search.changes[name][0] * ours.sizes[name][0]
            assert np.all(np.abs(ours[name][0] - truth) <= bar), (seed, name)
        if search.settled():
            settled += 1
            assert ours["magnetization"][0] == pytest.approx(m, rel=1e-4), seed
            assert np.diag(ours["susceptibility"][0]) == pytest.approx(np.diag(chi), rel=2e-3), seed
    assert settled >= least_settled


@slow
@pytest.mark.parametrize(
    ("potential", "counts"),
    [
        (
            "where(rho1+rho2<4.5,4*rho1*rho2^2*sin(2*pi*(rho1+rho2)/9),0)+2*max(rho1+rho2-8,0)",
            [2, 3],
        ),
        ("0.3*rho1*rho2+1.5*max(rho1+rho2-3,0)+0.1*(rho1+rho2)", [3, 1]),
    ],
)
@pytest.mark.every_second(start=1)
def test_the_masses_of_a_kinked_potential_are_within_their_bars(potential, counts):
    case = {"potential": potential, "n_components": counts, "dim": 0, "source": [0, 0]}
    stored = run(f"{posed_pair(case | {'kappa_ir': 0})} flow.n_scales=2")
    masses = np.diag(stored["reference/exact/susceptibility"][0]) ** -0.5
    truths = {"mass_light": masses.min(), "mass_heavy": masses.max(), "mass_goldstone1": masses[0]}
    for name, truth in truths.items():
        bar = stored.metrics["uncertainties"][name][0]
        assert abs(stored.metrics["observables"][name][0] - truth) < bar < 1e-3 * truth, name


def test_the_stored_potential(tmp_path):
    stored = frgrun.run(*QUICK.split(), directory=tmp_path)
    fields = np.array([[0.7, 0.5], [-0.65, 0.3], [0.1, -0.6]])
    x, y = fields.T**2
    bare = -0.1 * x - 0.075 * y + (x * x + y * y) / 8 + 0.1 * x * y
    assert stored(fields, 1.0) == pytest.approx(bare, abs=1e-6)
    steps = 1e-4 * np.eye(2)
    slopes = np.transpose([stored(fields + h, 0.5) - stored(fields - h, 0.5) for h in steps]) / 2e-4
    assert stored.gradient(fields, 0.5) == pytest.approx(slopes, abs=1e-5)
    assert stored.respond(stored.gradient(fields[:2])) == pytest.approx(fields[:2], rel=1e-5)
    classical = scipy.optimize.fsolve(
        lambda p: p * ([-0.2, -0.15] + p**2 / 2 + 0.2 * p[::-1] ** 2) - 0.01, [0.6, 0.4]
    )
    assert stored["landscape/path"][0, 0] == pytest.approx(classical, rel=1e-4)
    with h5py.File(stored.path) as file:
        axes = [each[0].name for each in file["landscape/surface"].dims]
    assert axes == ["/landscape/phi1", "/landscape/phi2"]
    assert (tmp_path / "figure.png").stat().st_size > 10_000


@slow
def test_a_narrow_window_is_not_taken():
    with pytest.warns(NoEffectWarning, match="sampler.window has no effect"):
        narrow = run(f"{QUICK} sampler.window=0.3")["observables/magnetization"]
    assert narrow == pytest.approx(
        solve(f"{QUICK} sampler.window=1.5").observables["magnetization"], rel=1e-3
    )


@slow
def test_a_stored_run_owns_up_to_a_source_that_it_does_not_resolve():
    with pytest.warns(AccuracyWarning, match="not resolved"):
        errors = run(BASE).respond([[0, 0], [0.01, 0], [0.02, 0.01]], errors=True)[1]
    assert np.isinf(errors[:2]).all() and np.all(errors[2] < 1e-3)


@slow
def test_a_derivative_by_a_source_is_the_susceptibility(cli):
    words = "equation.sources=[[0.02,0.01],[0.03,0.05]] derivative.by=equation.sources.0.1"
    code, out, _ = cli(*QUICK.split(), *words.split(), "plots=false", "hydra.run.dir=run")
    metrics = read_metrics("run")
    chi, slopes = metrics["observables"]["susceptibility"], metrics["derivatives"]["magnetization"]
    assert code == 0 and "magnetization_2 at (0.02, 0.01)" in out
    assert slopes[0][0] == pytest.approx(chi[0][1], rel=1e-3)


@pytest.mark.scan
def test_a_derivative_by_a_parameter_agrees_with_two_runs():
    slope = run(f"{QUICK} derivative.by=equation.parameters.r2").metrics["derivatives"]
    above, below = (
        solve(f"{QUICK} equation.parameters.r2={r}").observables["magnetization"]
        for r in (-0.148, -0.152)
    )
    assert slope["magnetization"][0] == pytest.approx((above - below) / 0.004, rel=1e-3)


@pytest.mark.scan
def test_tuning_a_component(cli):
    goal = "tune --vary equation.parameters.r2=-0.2:-0.1 --until magnetization_2=0.4"
    assert cli(*goal.split(), *QUICK.split(), "plots=false", "hydra.run.dir=run")[0] == 0
    metrics = read_metrics("run")
    assert metrics["observables"]["magnetization"][0][1] == pytest.approx(0.4, rel=1e-3)
    assert 0 < metrics["tuned_error"]["equation.parameters.r2"] < 1e-3


@slow
def test_a_sweep_has_a_column_for_each_component(cli):
    words = "equation.parameters.r1=-0.2,0.1 hydra.sweep.dir=sweep plots=false"
    assert cli("-m", *QUICK.split(), *words.split())[0] == 0
    with open("sweep/observables.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["magnetization_1"]) > 0.3 for row in rows] == [True, False]
    assert float(rows[0]["source_2"]) == 0.01 and float(rows[0]["susceptibility_12"]) < 0


@slow
@pytest.mark.parametrize(
    ("rate", "message"),
    [("loop+sqrt(kappa-0.5-phi1^2/100)", r"kappa = 0\.5.*near phi1 = "), ("-loop", "ill posed")],
)
def test_a_flow_that_cannot_go_on_keeps_its_scales_and_says_why(rate, message, tmp_path):
    with pytest.raises(frgrun.FrgrunError, match=message):
        frgrun.run(BASE, "sampler.n=24", f"equation.rate='{rate}'", directory=tmp_path)
    assert len(frgrun.load(tmp_path).kappa) >= 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("equation.potential='phi1^4+phi2^4-3*phi1^2*phi2^2'", r"direction \(-?0.71, -?0.71\)"),
        ("equation.potential='phi1^4'", "does not confine"),
        ("equation.potential='phi1^4+phi2^4+sqrt(phi2)'", "not a number"),
        ("equation.potential='phi1^4+phi2^4+phi1^3'", "even in phi1"),
        ("equation.potential='phi^4'", "unknown name 'phi'"),
        ("equation.rate='loop+phi1'", "equation.rate must be even in phi1"),
        ("equation.rate='1/(2*kappa^2+d2U11)'", "pole"),
        ("equation.parameters.r1=-2", "starts beyond a pole"),
        ("equation.potential='phi1^4+phi2^4-abs(phi2-0.3)/20'", "phi2 = 0.3 .*concave kink"),
        ("equation.potential='rho1+rho2-0.1*abs(phi1)' flow.kappa_uv=30", "concave kink"),
        ("equation.potential='where(phi1<2,-phi1^2,phi1^2-8)+rho2'", "even in phi1"),
        ("equation.potential='phi1^4+phi2^4+where(phi1^2<0.2,0.01,0)'", "or a step"),
        ("equation.parameters.loop=1", "taken"),
        ("equation.sources=0.1", "write pairs"),
        ("equation.sources=[[0.1,0.1,0.1]]", "write pairs"),
        ("equation.n_components=[2]", "equation.n_components"),
        ("equation.n_components=[0,1]", "equation.n_components"),
        ("flow.kappa_ir=2", "must lie below"),
        ("sampler.n=100000", "GB of memory"),
        ("solver=lsoda", "solver=bdf"),
        ("kernel=rbf", "kernel=matern"),
    ],
)
def test_refusals(words, message):
    with pytest.raises(ConfigError, match=message):
        problem(f"{BASE} {words}")
