"""Remembering what Hydra has merged must not show in any config."""

import pytest
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from frgrun.config.compose import compose, hydra_for
from frgrun.config.request import Request
from tests.support import config


def whole(*words):
    with hydra_for(request := Request(words)) as hydra:
        return OmegaConf.to_container(compose(hydra, request))


@pytest.mark.parametrize(
    "words",
    [
        "equation.m2=1 kernel=matern hydra.job.name=x +equation.lam=2 plots=false equation.m2=3",
        "sampler.window=null equation.parameters.g=1 tolerance.values=0.1",
        "equation=potential_flow solver=newton kernel.nu=2.5",
    ],
)
def test_setting_keys_later_gives_what_hydra_gives_in_order(words):
    """An override that deletes makes all of them go to Hydra at once."""
    later, in_order = whole(*words.split()), whole(*words.split(), "~seed")
    in_order["seed"], job = 0, in_order["hydra"]["job"]
    in_order["hydra"]["overrides"]["task"].remove("~seed")
    job["override_dirname"] = job["override_dirname"].removesuffix(",~seed")
    assert later == in_order


def test_one_config_leaves_nothing_in_the_next():
    before = config("equation=quark_meson")
    assert config("equation=quark_meson equation.parameters.g=1 equation.mu=0.1") != before
    assert config("equation=quark_meson") == before


def test_a_config_that_a_program_stores_again_is_read_again(monkeypatch):
    monkeypatch.setitem(ConfigStore.instance().repo, "regulator", {})
    for alpha in (2, 3):
        node = {"_target_": "frgrun.regulators.Exponential", "alpha": alpha}
        ConfigStore.instance().store("stored", node, group="regulator")
        assert config("regulator=stored")["regulator"]["alpha"] == alpha
