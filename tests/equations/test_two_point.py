"""Two-point functions at real frequencies."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import eigh_tridiagonal

import frgrun
from frgrun.loops import self_energy
from frgrun.loops.fermions import FREE
from frgrun.numerics.many_integrals import integrals
from frgrun.numerics.resonances import main_state
from tests.support import EXAMPLES, MODELS

pytestmark = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
MODES = ("radial", "goldstone")


def gamma2(run, mode):
    return (run[f"gamma2_{mode}"] + 1j * run[f"gamma2_{mode}_imaginary"])[0]


def solved(model="quark_meson", **keys):
    return frgrun.solve(model, progress=False, **keys)


def by_kappa_squared(function, kappa):
    return (function(kappa**2 + 1e-5) - function(kappa**2 - 1e-5)) / 2e-5


@pytest.mark.parametrize("seed", range(4))
def test_the_loops_are_matsubara_sums_at_imaginary_frequencies(seed):
    kappa, t, radial, goldstone, mass, mu = np.random.default_rng(seed).uniform(0.2, 0.6, 6)
    nu, n = 2 * np.pi * t * (1 + seed), np.arange(-200_000, 200_000)

    def bubble(k2, a, b):
        w = 2 * np.pi * t * n
        return t * np.sum((1 / ((w + nu) ** 2 + k2 + b) - 1 / (w * w + k2 + b)) / (w * w + k2 + a))

    def quarks(k2, sign):
        """The trace over two propagators, with a scalar or a pseudoscalar vertex."""
        w = np.pi * t * (2 * n + 1) + 1j * mu

        def term(v):
            return (w * v + k2 + sign * mass**2) / ((w * w + k2 + mass**2) * (v * v + k2 + mass**2))

        return -2 * t * np.sum(term(w + nu) - term(w)).real

    at = SimpleNamespace(phi=1.0, d2U=radial, dU_drho=goldstone, d2U_drho2=0.7, d3U=1.3)
    at_frequency, modes = (np.array([kappa]), np.array([1j * nu])), kappa**4 / (3 * np.pi**2)
    found = self_energy.scalar_rates(*at_frequency, at, 4, 3, t)
    truth = {
        "radial": lambda k2: (
            -(1.69 * bubble(k2, radial, radial) + 1.47 * bubble(k2, goldstone, goldstone)) / 2
        ),
        "goldstone": lambda k2: -0.49 * bubble(k2, radial, goldstone),
    }
    fermions = self_energy.fermion_rates(*at_frequency, mass, 1.0, (t, mu, FREE))
    for mode, sign in zip(MODES, (-1, 1)):
        assert found[mode][0] == pytest.approx(
            modes * by_kappa_squared(truth[mode], kappa), rel=1e-5
        )
        expected = modes * by_kappa_squared(lambda k2, sign=sign: quarks(k2, sign), kappa)
        assert fermions[mode][0] == pytest.approx(expected, rel=1e-4)


def test_each_integral_adapts_to_its_own_double_pole():
    poles = np.random.default_rng(1).uniform(0, 1, 20) + 1j * np.geomspace(1e-4, 1, 20)
    found = integrals(
        lambda x, which: (x - poles[which, None])[None] ** -2,
        np.linspace(0, 1, 5),
        np.full((1, 20), 1e-8),
    )
    assert found[0] == pytest.approx(-1 / (1 - poles) - 1 / poles, rel=1e-7)


@pytest.mark.parametrize("width", [0.0, 0.01, 0.2])
def test_a_pole_mass_is_only_for_a_narrow_state(width):
    found = main_state(lambda w: 1 - w * w - 1j * width * w, [3.0], 1e-5, lambda *_: False)
    if width < 0.05:
        assert found.pole_mass == pytest.approx(np.sqrt(1 - width**2 / 4), rel=2e-5)
    else:
        assert np.isnan(found.pole_mass) and found[1:3] == pytest.approx((0.995, width), rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS["two_point"], ids=lambda case: f"T={case['temperature']}")
def test_the_independent_values(case):
    wanted = {"frequencies": case["omega"], "epsilon": case["epsilon"]}
    run = solved(temperature=case["temperature"], two_point=wanted)
    for mode in MODES:
        truth = np.array(case[f"gamma2_{mode}"]) + 1j * np.array(case[f"gamma2_{mode}_imaginary"])
        assert np.all(np.abs(gamma2(run, mode) - truth) <= run.error(f"gamma2_{mode}")[0])
        assert np.all(run.error(f"gamma2_{mode}")[0] < 1e-3 * np.abs(truth))
    said = " ".join(run.metrics["warnings"])
    assert "step over the peak of spectral_goldstone" in said
    if not case["temperature"]:
        truth = MODELS["pole_mass"][0]["pole_mass_goldstone"]
        assert run["pole_mass_goldstone"][0] == pytest.approx(truth, rel=1e-6)
        assert np.isnan(run["pole_mass_radial"]) and 0.27 < run["peak_radial"][0] < 0.35
        assert "last scale shapes the peak of spectral_radial" in said


@pytest.mark.slow
def test_one_loop_at_weak_coupling():
    """In the vacuum, below and above the threshold 2 M."""
    omega, lam = np.array([0.3, 0.5]), 1e-2
    run = solved(
        "wetterich_infinite", temperature=0, m2=0.04, lam=lam, sources=0.01,
        two_point={"frequencies": omega, "epsilon": 0.01},
    )  # fmt: skip
    squared, vertex = run["mass_radial"][0] ** 2, lam * run["magnetization"][0]
    for w, found in zip(omega + 0.01j, gamma2(run, "radial")):

        def bubble(q2, w=w):
            return w * w / (4 * (q2 + squared) ** 1.5 * (4 * (q2 + squared) - w * w))

        # Below the cutoff, each mode's bubble less that with the cutoff's energy.
        loop = quad(lambda q: q * q * (bubble(q * q) - bubble(1.0)), 0, 1, complex_func=True)[0]
        assert found - squared + w * w == pytest.approx(
            -(vertex**2) / (4 * np.pi**2) * loop, rel=1e-2
        )


@pytest.mark.slow
def test_zero_frequency_and_the_chiral_limit():
    run = solved(sources=0, two_point={"frequencies": [0], "epsilon": 1e-6})
    assert gamma2(run, "radial").real == pytest.approx(run["mass_radial"] ** 2, rel=1e-5)
    assert run["pole_mass_goldstone"] == 0


@pytest.mark.slow
def test_the_sigma_and_the_pion_become_one_in_hot_matter():
    run = solved(temperature=0.35, two_point={"max_frequency": 1.2, "n": 20, "epsilon": 0.005})
    assert gamma2(run, "radial")[3:] == pytest.approx(gamma2(run, "goldstone")[3:], rel=0.05)
    assert "above the cutoff" in " ".join(run.metrics["warnings"])


@dataclass(frozen=True, kw_only=True)
class Oscillator(frgrun.TwoPointModel):
    """With the tadpole, and so from the bare curvature."""

    def flow(self, kappa, at):
        return {"U": kappa / (2 * np.sqrt(kappa**2 + at.d2U))}

    def regulator_mass(self, kappa, at):
        return kappa**2

    def two_point_start(self, omega, at):
        return {"x": at.d2U - omega**2}

    def two_point_flow(self, kappa, omega, at):
        energy = np.sqrt(kappa**2 + at.d2U)
        pair = 4 * energy**2 - omega**2
        bubble = at.d3U**2 * (1 / (2 * energy**3 * pair) + 4 / (energy * pair**2))
        return {"x": kappa * (bubble - at.d4U / (4 * energy**3))}


@pytest.mark.slow
def test_the_oscillators_pole_is_nearer_to_its_gap_than_the_curvature(tmp_path):
    sources, wanted = [0.7, -3.0], {"frequencies": [1.0, 2.5]}
    run = solved(f"{EXAMPLES}/oscillator_gap.yaml", sources=sources, two_point={"n": 5})
    x, step = np.linspace(-7, 7, 8001, retstep=True)
    for k, source in enumerate(sources):
        matrix = 1 / step**2 + x * x / 2 + x**4 / 4 - source * x, np.full(8000, -0.5 / step**2)
        (gap,) = np.diff(eigh_tridiagonal(*matrix, select="i", select_range=(0, 1))[0])
        assert abs(run["pole_mass_x"][k] - gap) < abs(run["mass_radial"][k] - gap) / 4
    model = Oscillator(m2=1, lam=6, sources=sources)
    own = solved(model, flow={"kappa_uv": 1e4}, two_point=wanted)
    assert own["pole_mass_x"] == pytest.approx(run["pole_mass_x"], rel=1e-4)
    stored = frgrun.load(run.save(tmp_path / "run"))
    assert stored["spectral_x"] == pytest.approx(run["spectral_x"])


@pytest.mark.slow
def test_a_sweep_draws_a_map(tmp_path):
    wanted = {"max_frequency": 0.6, "n": 8}
    scan = frgrun.sweep("quark_meson", {"temperature": [0.2, 0.15]}, two_point=wanted)
    (mesh,) = scan.plot().axes[0].collections
    assert mesh.get_array()[:, 1:].data == pytest.approx(scan["spectral_radial"][::-1, 0, 1:])
    assert (scan.save(tmp_path / "sweep") / "sweep.png").exists()


@pytest.mark.scan
def test_tune_fits_the_pions_pole():
    until, wanted = {"pole_mass_goldstone": 0.138}, {"frequencies": [0.1]}
    fit = frgrun.tune("quark_meson", {"sources": (0.002, 0.006)}, until, two_point=wanted)
    assert fit["pole_mass_goldstone"][0] == pytest.approx(0.138, rel=2e-5)


@pytest.mark.parametrize(
    ("model", "keys", "cause"),
    [
        ("quark_meson", {"regulator": "exponential"}, "regulator=litim"),
        ("quark_meson", {"rate": "mesons"}, "no other rate"),
        ("wetterich_infinite", {}, "direction of time"),
        ("wetterich_infinite", {"temperature": 0.1, "truncation": "lpa_prime"}, "loops of LPA"),
        ("wetterich_lattice", {}, "of its own"),
        (
            "potential_flow",
            {"two_point": {"max_frequency": 1, "x": {"start": "omga", "rate": 0}}},
            "omga",
        ),
        ("quark_meson", {"two_point": {"epsilon": 1}}, "needs its frequencies"),
    ],
)
def test_refusals(model, keys, cause):
    with pytest.raises(frgrun.ConfigError, match=cause):
        frgrun.solve(model, **{"two_point": {"max_frequency": 1}} | keys)


@pytest.mark.slow
def test_a_zero_in_the_landau_continuum_is_not_taken_for_the_pion():
    """At this T, Gamma2 also vanishes near 90 MeV, where the spectral function is negative."""
    run = solved("quark_meson", temperature=0.15, two_point={"max_frequency": 0.2, "n": 60})
    highest = run["frequency"][run["spectral_goldstone"][0].argmax()]
    assert run["pole_mass_goldstone"][0] == pytest.approx(highest, abs=0.003)


def states_of(*poles):
    """Each is a mass, a width and a weight."""

    def gamma2(w):
        return 1 / sum(z / (m * m - w * w - 1j * width * w) for m, width, z in poles)

    return main_state(gamma2, [2.5, 10.0], 1e-5, lambda *_: False)


def test_the_state_of_most_weight_is_found_and_a_second_one_named():
    found = states_of((1, 0, 0.05), (3, 0, 0.95))
    assert (found.pole_mass, found.rival) == pytest.approx((3, 1), rel=1e-4)
    found = states_of((1, 0.08, 0.7), (2, 0, 0.3))
    assert np.isnan(found.pole_mass)
    assert (found.peak, found.width, found.rival) == pytest.approx((1, 0.08, 2), rel=1e-2)


def test_a_mode_that_grows_is_no_state():
    found = states_of((1, -0.02, 0.5), (2, 0, 0.5))
    assert (found.pole_mass, found.growing) == pytest.approx((2, 1), rel=1e-3)
    tachyon = main_state(lambda w: -1 - w * w, [3.0], 1e-2, lambda *_: False)
    assert tachyon.growing == 0 and np.isnan(tachyon[:3]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "square"),
    [
        ("where(abs(kappa - 3.305) < 0.02, 12.5, 0)", 1.5),
        ("50*exp(-((kappa - 3.3)/0.005)^2)", 2 - np.sqrt(np.pi) / 4),
        ("0.1", 1.01),
    ],
)
def test_a_typed_rate_is_integrated_whole(rate, square):
    model = {"name": "potential_flow", "rate": "kappa/(2*sqrt(kappa^2 + d2U))", "m2": 1}
    model |= {"sources": 0.1, "two_point": {"x": {"start": "2 - omega^2", "rate": rate}}}
    keys = {"flow": {"kappa_uv": 10, "kappa_ir": 0.1}, "two_point": {"frequencies": [1]}}
    run = solved("potential_flow", equation=model, **keys)
    assert run["pole_mass_x"][0] ** 2 == pytest.approx(square, rel=1e-5)
    assert None not in run.metrics["estimate"].values()
