"""`frgrun.solve`: its keywords, its failures, and what it leaves behind."""

import logging
import signal
import sys
import tempfile
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from hydra.core.global_hydra import GlobalHydra

import frgrun
from frgrun.config.call import Call
from tests.python.models import QUICK, TYPED, Stiffening
from tests.support import config

RUN_FILE = """
equation: {name: potential_flow, rate: -g*phi^2/2, m2: 1, lam: 0, sources: 0.6, parameters: {g: 1}}
flow: {n_scales: 3}
"""


def config_of(model, **keys):
    return Call.of(model).updated(keys).config()


def test_keywords_give_the_config_of_the_command_line():
    found = config_of(
        "wetterich_lattice",
        n_sites=np.int64(8),
        m2=np.float32(0.5),
        sources=np.array([0.1, 0.2]),
        regulator={"name": "exponential", "alpha": 2},
        kernel="matern",
        references=("exact",),
        seed=3,
        title="m, 'chi' (8 sites)",
        **{"flow.kappa_ir": 1e-3},
    )
    words = (
        "equation.n_sites=8 equation.m2=0.5 equation.sources=[0.1,0.2] regulator=exponential "
        "regulator.alpha=2 kernel=matern references=[exact] seed=3 flow.kappa_ir=1e-3"
    )
    assert found == config(words) | {"title": "m, 'chi' (8 sites)"}
    assert config_of("quark_meson", sources=range(1, 3))["equation"]["sources"] == [1, 2]


def test_no_reference_is_computed_unless_asked_for():
    keys = {"m2": 1, "sources": [0.5], **QUICK}
    assert frgrun.solve("wetterich_zero_dim", **keys).metrics["references"] == {}
    asked = frgrun.solve("wetterich_zero_dim", references=["exact"], **keys)
    assert list(asked.metrics["references"]) == ["exact"]


def test_a_run_file_takes_keywords_and_is_read_anew(tmp_path):
    (path := tmp_path / "model.yaml").write_text(RUN_FILE)
    assert frgrun.solve(path, g=2)["magnetization"] == pytest.approx([0.2])
    path.write_text(RUN_FILE.replace("m2: 1", "m2: 2"))
    assert frgrun.solve(str(path))["magnetization"] == pytest.approx([0.2])


def test_a_changed_file_of_a_group_is_not_taken_from_the_memory(tmp_path):
    (path := tmp_path / "model.yaml").write_text("regulator: mine")
    (tmp_path / "regulator").mkdir()
    for strength in (2, 3):
        piece = f"_target_: frgrun.regulators.Mass\nstrength: {strength}"
        (tmp_path / "regulator/mine.yaml").write_text(piece)
        assert config_of(path)["regulator"]["strength"] == strength


def test_a_piece_replaces_that_of_the_run_file_with_its_keys(tmp_path):
    (path := tmp_path / "model.yaml").write_text("regulator: {name: exponential, alpha: 2}")
    assert "alpha" not in config_of(path, regulator="mass")["regulator"]
    assert config_of(path, regulator="exponential")["regulator"]["alpha"] == 2


def test_nothing_is_left_behind(tmp_path, monkeypatch, capfd):
    for name in ("here", "temporary", "models"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    (path := tmp_path / "models/model.yaml").write_text(RUN_FILE)

    def state():
        handlers = signal.getsignal(signal.SIGINT), list(logging.getLogger("frgrun").handlers)
        return list(sys.path), handlers, GlobalHydra.instance().hydra, set(tmp_path.rglob("*"))

    before = state()
    frgrun.solve(path)(np.array([0.1]))
    frgrun.sweep(path, over={"g": [1]})
    frgrun.tune(path, vary={"g": (1, 3)}, until={"mass_radial": 3**0.5})
    assert state() == before and capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ("quark_meson", {"temprature": 1}, "Did you mean 'temperature'"),
        ("quark_meson", {"equation.temprature": 1}, "Did you mean 'temperature'"),
        ("quark_meson", {"regulater": "mass"}, "Did you mean 'regulator'"),
        ("quark_meson", {"kappa_ir": 1}, "It belongs to flow"),
        ("quark_meson", {"flow": {"kapa_ir": 1}}, "Did you mean 'flow.kappa_ir'"),
        ("quark_meson", {"regulator": "exponentail"}, "Did you mean 'exponential'"),
        ("quark_meson", {"regulator": 3}, "instance of a subclass of frgrun's Regulator"),
        ("quark_meson", {"temperature": -1}, "greater than or equal to 0"),
        ("quark_meson", {"temperature": np.zeros(2)}, "valid number"),
        ("quark_meson", {"potential": np.cos}, "valid string"),
        ("quark_meson", {"equation": "fixed_point"}, "given twice"),
        ("quarkmeson", {}, "Did you mean 'quark_meson'"),
        ("equation=quark_meson", {}, "as frgrun.run takes it"),
        ("absent.yaml", {}, "does not exist"),
        (3, {}, "of the type int"),
        (Stiffening(), {"gg": 1}, "Did you mean 'g'"),
        (Stiffening(), {"g": "large"}, "valid number"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(model, keys, message):
    with pytest.raises(frgrun.ConfigError, match=message):
        frgrun.solve(model, **keys)


def test_run_sends_a_model_to_solve():
    with pytest.raises(frgrun.ConfigError, match=r"frgrun\.solve\(model\)"):
        frgrun.run(Stiffening())


def test_warnings_name_the_callers_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frgrun.solve("potential_flow", **TYPED, seed=1, plots=True)
    assert [(w.category, w.filename) for w in caught] == [(frgrun.NoEffectWarning, __file__)] * 2


@dataclass(frozen=True, kw_only=True)
class Raising(Stiffening):
    error: BaseException

    def flow(self, kappa, at):
        if 0.4 < np.real(kappa) < 0.45:
            raise self.error
        return super().flow(kappa, at)


def test_a_failure_has_its_cause_and_ctrl_c_is_not_swallowed():
    with pytest.raises(frgrun.FlowError, match="LookupError: mine") as failure:
        frgrun.solve(Raising(error=LookupError("mine")), sources=0.6, **QUICK)
    assert isinstance(failure.value.__cause__, LookupError)
    with pytest.raises(KeyboardInterrupt):
        frgrun.solve(Raising(error=KeyboardInterrupt()), sources=0.6, **QUICK)


def test_a_failed_flow_keeps_the_scales_that_it_reached():
    with pytest.raises(frgrun.FlowError) as failure:
        frgrun.solve("potential_flow", m2=1, sources=0.1, solver={"max_steps": 5})
    run = failure.value.run
    assert run.status == "failed" and run.keys() == [] and run.kappa[0] == 1
    with pytest.raises(KeyError, match="since it failed"):
        run["magnetization"]
