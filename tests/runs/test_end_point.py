"""`tune --until endpoint`, against Landau's closed form and an independent solver."""

import numpy as np
import pytest

import frgrun
from tests.support import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
LANDAU, SOURCE = "a*phi^2/2 + b*phi^4/4 + phi^6/6", 0.013
# U'' and U''' vanish at phi^2 = -0.3 b if a = 0.45 b^2, and there U' = 0.24 b^2 phi.
B = -((SOURCE / 0.24 / 0.3**0.5) ** 0.4)


def tuned(vary, potential=LANDAU, **keys):
    model = {"rate": "0", "sources": SOURCE, "parameters": dict.fromkeys("ab", 0)} | keys
    return frgrun.tune("potential_flow", vary, "endpoint", potential=potential, **model)


def assert_found(run, truth):
    for name, value in truth.items():
        assert abs(run[name] - value) <= run.error(name) < 1e-4, name


@pytest.mark.slow
def test_landaus_end_point():
    run = tuned({"a": (0, 0.5), "b": (-1, 0.2)})
    assert_found(run, {"a": 0.45 * B**2, "b": B})
    assert run.metrics["tuned_field"] == pytest.approx((-0.3 * B) ** 0.5, rel=1e-4)
    curvatures = [row["curvature"] for row in run.metrics["trials"][-6:]]
    assert min(curvatures) < -1e-3 and max(curvatures) > 1e-3


@pytest.mark.scan
def test_a_mean_field_is_stationary_at_each_field():
    """With w eliminated, which is cubic here, the potential is Landau's with b less by a half."""
    w = "(v + v^2)"
    run = tuned(
        {"a": (0.03, 0.2), "b": (-0.1, 0.3)}, f"{LANDAU} + {w}*phi^2/2 + {w}^2/2",
        parameters=dict.fromkeys("abv", 0), stationary={"by": ["v"]},
    )  # fmt: skip
    assert_found(run, {"a": 0.45 * B**2, "b": B + 0.5})


@pytest.mark.slow
def test_the_quark_meson_models():
    (truth,) = MODELS["end_point"]
    run = frgrun.tune("quark_meson", {"temperature": (0.003, 0.02), "mu": (0.27, 0.3)}, "endpoint")
    assert_found(run, {name: truth[name] for name in ("temperature", "mu")})
    assert run.metrics["tuned_field"] == pytest.approx(truth["magnetization"], rel=1e-3)
    assert run.metrics["tuned_last_scale"]["shifts"]["equation.temperature"] < -3e-4


@pytest.mark.slow
@pytest.mark.parametrize("b", [(-0.3, 0.2), (-1.2, -0.6)], ids=["crossover", "first order"])
def test_none_is_claimed_where_there_is_none(b):
    with pytest.raises(frgrun.FlowError, match="no end point"):
        tuned({"a": (0, 0.5), "b": b})


@pytest.mark.slow
def test_a_flow_without_a_pole_may_stay_concave():
    keys = {"rate": "0", "potential": "(phi^2 - 1)^2", "sources": 0.1}
    run = frgrun.solve("potential_flow", **keys)
    assert run.hessian([0.2]).item() == pytest.approx(12 * 0.04 - 4, rel=1e-5)
    assert np.isfinite(run.gradient([0.2], errors=True)[1]).all()


@pytest.mark.parametrize(
    ("model", "vary", "keys", "cause"),
    [
        ("quark_meson", ["mu"], {}, "two keys"),
        ("wetterich_lattice", ["m2", "lam"], {}, "one field in infinite volume"),
        ("quark_meson", ["m2", "mu"], {"sources": [1e-3, 2e-3]}, "one source"),
        ("potential_flow", ["m2", "lam"], {"sources": 0.1}, "kappa_ir above 0"),
    ],
)
def test_refusals(model, vary, keys, cause):
    with pytest.raises(frgrun.ConfigError, match=cause):
        frgrun.tune(model, dict.fromkeys(vary, (0.1, 0.7)), "endpoint", **keys)


@pytest.mark.slow
def test_the_cusp_of_an_uneven_potential():
    """The window of such a run is a small range around its minimum."""
    run = tuned(
        {"a": (0.1, 1), "sources": (0.01, 0.5)},
        "a*phi^2/2 - phi^3/3 + phi^4/4",
        parameters={"a": 0},
    )
    assert_found(run, {"a": 1 / 3, "sources": 1 / 27})
    assert "end point itself is 0.333333" in run.metrics["warnings"][-1]


@pytest.mark.slow
def test_the_command_line_stores_a_run_that_holds_its_mean_field(cli, tmp_path):
    words = "tune --vary equation.parameters.a=0.03:0.2 --vary equation.parameters.b=-0.1:0.3 "
    words += f"--until endpoint equation=potential_flow equation.rate=0 equation.sources={SOURCE} "
    words += f"equation.potential={LANDAU.replace(' ', '')}+w*phi^2/2+w^2/2 stationary.by=[w] "
    words += "equation.parameters.w=0 plots=false hydra.run.dir=run"
    assert cli(*words.split())[0] == 0
    run = frgrun.load(tmp_path / "run")
    assert_found(run, {"a": 0.45 * B**2, "b": B + 0.5})
    assert run.config["equation"]["parameters"]["w"] == pytest.approx(0.15 * B, rel=1e-3)
