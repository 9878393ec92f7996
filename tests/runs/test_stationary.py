"""Mean fields of a user's own. Most models here do not flow, so their results are closed forms."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import brentq

import frgrun

pytestmark = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
STILL = {"rate": "0", "flow": {"n_scales": 2}, "progress": False}
SQUEEZED = "(1 + g*w)*phi^2/2 + w^2/2"


def solved(potential, start, sources=0.1, **keys):
    keys["stationary"] = {"by": [name for name in start if name != "g"]} | keys.get(
        "stationary", {}
    )
    return frgrun.solve(
        "potential_flow", potential=potential, parameters=start, sources=sources, **STILL | keys
    )


def squeezed(g, source):
    """w and m of `SQUEEZED`."""
    w = brentq(lambda w: w + g * (source / (1 + g * w)) ** 2 / 2, -1 / (3 * g), 0, xtol=1e-15)
    return np.array([w, source / (1 + g * w)])


@pytest.mark.slow
def test_each_source_has_its_own_point_and_derivatives_follow_it(tmp_path):
    sources = [0.1, 0.4]
    run = solved(SQUEEZED, {"w": 0, "g": 0.7}, sources, derivative={"by": "g"})
    w, m = np.transpose([squeezed(0.7, each) for each in sources])
    slopes = np.array([squeezed(0.70001, c) - squeezed(0.69999, c) for c in sources]).T / 2e-5
    truth = {"w": w, "magnetization": m, "d1_pressure": -w * m**2 / 2}
    for name, value in (truth | dict(zip(["d1_w", "d1_magnetization"], slopes))).items():
        assert np.all(np.abs(run[name] - value) <= run.error(name)), name
        assert np.all(run.error(name) < 1e-4 * np.abs(value)), name
    stored = frgrun.load(run.save(tmp_path / "run"))
    assert stored.metrics["stationary"] == {"equation.parameters.w": run["w"].tolist()}
    assert stored.metrics["stationary_error"]["equation.parameters.w"] == pytest.approx(
        run.error("w")
    )
    assert stored.respond([0.1])[0] == pytest.approx(m[0])


@pytest.mark.slow
def test_the_response_to_the_source_follows_it():
    run = solved(SQUEEZED, {"w": 0, "g": 0.7}, 0.4, derivative={"by": "equation.sources"})
    truth = (squeezed(0.7, 0.40001) - squeezed(0.7, 0.39999))[1] / 2e-5
    assert run["d1_magnetization"][0] == pytest.approx(truth, rel=1e-5)
    assert run["susceptibility"][0] < 0.95 * truth


@pytest.mark.slow
def test_four_keys_of_very_different_sizes_reach_a_saddle():
    potential = "phi^2/2 + 1e-6*(w - 300)^2 + a*b - a + 2*b + c^2 + c*phi"
    run = solved(potential, dict.fromkeys("wabc", 0))
    for name, value in {"w": 300, "a": -2, "b": 1, "c": -0.1, "magnetization": 0.2}.items():
        assert abs(run[name][0] - value) <= run.error(name)[0] < 1e-4 * abs(value), name
    assert "saddle" in run.metrics["stationary_note"]


@dataclass(frozen=True, kw_only=True)
class Heavier(frgrun.PotentialModel):
    """The flow adds the mass squared 0.7 w, and the energy w^2 / 2."""

    w: float = 0.0

    def flow(self, kappa, at):
        return {"U": -(0.7 * self.w * at.rho + self.w**2 / 2)}


@pytest.mark.slow
def test_a_class_a_sweep_and_a_fit():
    model, keys = (
        Heavier(m2=1, lam=0, sources=[0.3]),
        {"stationary": {"by": "w"}, "progress": False},
    )
    scan = frgrun.sweep(model, over={"sources": [0.2, 0.3]}, **keys)
    assert scan["w"][:, 0] == pytest.approx([squeezed(0.7, c)[0] for c in (0.2, 0.3)], rel=1e-5)
    w, m = squeezed(0.7, 0.35)
    fit = frgrun.tune(model, vary={"sources": (0.2, 0.4)}, until={"magnetization": m}, **keys)
    assert (fit["sources"], fit["w"][0]) == pytest.approx((0.35, w), rel=2e-5)


@pytest.mark.slow
def test_two_fields():
    run = frgrun.solve(
        "wetterich_two_fields", potential=SQUEEZED.replace("phi", "phi1") + " + phi2^2", rate="0",
        n_components=[1, 1], parameters={"w": 0, "g": 0.7}, sources=[[0.3, 0.1]],
        stationary={"by": ["w"]}, flow={"n_scales": 2},
    )  # fmt: skip
    assert [run["w"][0], run["magnetization"][0, 0]] == pytest.approx(squeezed(0.7, 0.3), rel=1e-5)


@pytest.mark.slow
def test_thermodynamics_follows_it_into_the_vacuum():
    """The pressure is stationary at w = 1 + T^2 + mu^2, where it is w^2 / 2."""
    run = frgrun.solve(
        "potential_flow", potential="phi^2/2 + w^2/2 - w*(1 + T^2 + mu^2)", sources=0.1,
        parameters={"w": 0.5, "T": 0.5, "mu": 0.3}, stationary={"by": ["w"]},
        thermodynamics={"temperature": "T", "mu": "mu"}, **STILL,
    )  # fmt: skip
    w = 1.34
    truth = {"thermal_pressure": (w * w - 1) / 2, "entropy_density": w, "density": 0.6 * w}
    truth |= {"chi2": (2 * w + 0.36) / 0.25, "chi3": 3.6 / 0.5, "chi4": 12}
    assert {name: run[name][0] for name in truth} == pytest.approx(truth, rel=1e-4)


@pytest.mark.slow
def test_of_several_points_it_takes_the_highest_pressure_and_says_so():
    run = solved("phi^2/2 + w^4/4 - w^2/2 + 0.1*w", {"w": 1}, stationary={"also_from": [-1, 0]})
    assert run["w"][0] == pytest.approx(np.roots([1, 0, -1, 0.1]).min(), rel=1e-5)
    assert "It also met w = 0.9456" in run.metrics["warnings"][0]


@pytest.mark.slow
def test_a_start_behind_a_fold_finds_the_point():
    run = solved("phi^2/2 + w^4/4 - w^2/2 + w", {"w": 0.1})
    assert run["w"][0] == pytest.approx(np.roots([1, 0, -1, 1]).real.min(), rel=1e-5)


WELLS = "(phi^2 - 1)^2 + w*phi"


@pytest.mark.slow
def test_a_jump_on_the_way_is_named():
    run = solved(f"{WELLS} + (w - 3)^2/2", {"w": -0.3})
    assert run["magnetization"][0] < 0 and "jumped on the way" in run.metrics["warnings"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "start", "cause"),
    [
        ("phi^2/2 + w", {"w": 0}, "slope is still -1"),
        ("phi^2/2", {"w": 0}, "does not depend on this key"),
        ("phi^2/2 + (w + v)^2", {"w": 0.1, "v": 0.3}, "one combination"),
        ("phi^2/2 + sqrt(w)", {"w": 0}, "cannot begin"),
        (f"{WELLS} - w^2/2", {"w": 0.5}, r"jumps near w = 0\.(1|099)"),
    ],
)
def test_it_says_why_there_is_none(potential, start, cause):
    with pytest.raises(frgrun.FlowError, match=cause):
        solved(potential, start)


@pytest.mark.parametrize(
    ("model", "keys", "cause"),
    [
        ("wetterich_lattice", {"stationary": {"by": ["m2"]}}, "has a pressure"),
        ("quark_meson", {"stationary": {"by": ["m3"]}}, "Did you mean"),
        ("quark_meson", {"stationary": {"by": ["sources"]}}, "cannot be a mean field"),
        ("quark_meson", {"stationary": {"by": ["potential"]}}, "must be a real number"),
        ("quark_meson", {"stationary": {"by": ["m2", "equation.m2"]}}, "twice"),
        ("quark_meson", {"stationary": {"by": list("abcde")}}, "at most 4"),
        ("quark_meson", {"stationary": {"by": ["m2"], "also_from": [[1, 2]]}}, "one number for"),
        ("quark_meson", {"stationary": {"by": ["m2"]}, "derivative": {"by": "m2"}}, "no input"),
    ],
)
def test_refusals(model, keys, cause):
    with pytest.raises(frgrun.ConfigError, match=cause):
        frgrun.solve(model, **keys)


@pytest.mark.slow
def test_a_key_that_follows_a_mean_field_moves_with_it(cli, tmp_path):
    words = "equation=potential_flow equation.rate=0 equation.parameters.w=0 equation.sources=0.3 "
    words += "equation.potential=(1+0.7*v)*phi^2/2+w^2/2 stationary.by=[w] hydra.run.dir=run "
    words += "equation.parameters.v=${equation.parameters.w} plots=false"
    assert cli(*words.split())[0] == 0
    assert frgrun.load(tmp_path / "run")["w"][0] == pytest.approx(squeezed(0.7, 0.3)[0], rel=1e-5)


@pytest.mark.scan
def test_a_source_without_one_keeps_the_results_before_it():
    with pytest.raises(frgrun.FlowError, match=r"At the source 0\.9") as failure:
        solved(SQUEEZED, {"w": 0, "g": 0.7}, [0.1, 0.9])
    assert failure.value.run["w"] == pytest.approx([squeezed(0.7, 0.1)[0]], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("temperature", "start"), [(0.9, 0.3), (2.0, 0.5)])
def test_the_vacuum_is_of_the_runs_own_kind(temperature, start):
    """From these starts Newton's method ends at s = 0, which is unstable in the vacuum."""
    run = frgrun.solve(
        "potential_flow", potential="phi^2/2 + (T - 1)*s^2/2 + s^4/4 - 3*T^2", sources=0.1,
        parameters={"s": start, "T": temperature}, stationary={"by": ["s"]},
        thermodynamics={"temperature": "T"}, **STILL,
    )  # fmt: skip
    truth = 3 * temperature**2 + max(1 - temperature, 0) ** 2 / 4 - 0.25
    assert run["thermal_pressure"][0] == pytest.approx(truth, rel=1e-5)
    assert abs(run.metrics["thermodynamics"]["vacuum"]["equation.parameters.s"]) == pytest.approx(
        1, abs=1e-4
    )


@pytest.mark.slow
def test_a_tiny_mean_field_may_start_at_zero():
    run = solved("(1 + 7e3*w)*phi^2/2 + 1e8*w^2/2", {"w": 0})
    assert abs(run["w"][0] - squeezed(0.7, 0.1)[0] / 1e4) <= run.error("w")[0] < 1e-9
