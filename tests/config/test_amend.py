"""`frgrun repeat RUN OVERRIDES` is the run's command with the overrides at its end."""

import pytest

from frgrun.config.amend import amended
from frgrun.config.build import as_used, build
from frgrun.errors import ConfigError
from frgrun.results import hdf5
from tests.support import DATA, EXAMPLES, config, read_metrics


def used(found):
    return as_used(found, build(found, trust=True)[0])


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("kernel=matern equation.m2=1", "equation.m2=-30 equation.n_sites=8"),
        ("kernel=matern equation.m2=-30", "equation.m2=1"),
        ("kernel=matern flow.kappa_uv=50", "equation.lam=6"),
        ("kernel=matern", "flow.kappa_uv=50"),
        ("equation.m2=-1", "kernel=matern"),
        ("kernel=matern equation.m2=-1", "equation=wetterich_lattice_bmw"),
        ("kernel=matern", "equation.potential=g*phi^4 equation.parameters.g=2"),
        ("seed=1", "sampler.window=null"),
        ("sampler.window=null", "equation.lam=0.05"),
        ("sampler.preferred_window=6", "sampler.window=null"),
        ("sampler.window=null", "sampler.preferred_window=6"),
        ("seed=1", "equation.potential=phi^2/20+3*cos(phi*1.25)"),
    ],
)
def test_it_equals_the_longer_command(before, after):
    found, _ = amended(used(config(before)), before.split(), after.split(), [])
    assert used(found) == used(config(f"{before} {after}"))


def test_a_replaced_piece_takes_its_keys_along():
    before = "kernel=matern kernel.nu=2.5"
    assert (
        "nu" not in amended(used(config(before)), before.split(), ["kernel=rbf"], [])[0]["kernel"]
    )


def test_a_released_file_keeps_the_defaults_of_its_time(cli):
    path = DATA / "format_1/matern.h5"
    assert cli("repeat", path, "equation.m2=1", "--out", "new")[0] == 0
    old, new = hdf5.read(path).config, hdf5.read("new").config
    assert new["equation"] == old["equation"] | {"m2": 1} and new["flow"]["kappa_uv"] == 100
    assert read_metrics("new")["overrides"][-1] == "equation.m2=1"


def test_without_the_users_files_only_keys_can_change():
    before = "kernel=matern regulator=squared_litim"
    stored = used(config(before, [EXAMPLES]))
    found, _ = amended(stored, before.split(), ["equation.n_sites=6"], [])
    assert used(found) == used(config(f"{before} equation.n_sites=6", [EXAMPLES]))
    with pytest.raises(ConfigError, match="--trust"):
        amended(stored, before.split(), ["kernel=rbf"], [])


def test_a_null_window_without_the_users_files():
    before = "regulator=squared_litim"
    stored = used(config(before, [EXAMPLES]))
    found, _ = amended(stored, before.split(), ["sampler.window=null"], [])
    assert (stored["sampler"]["window"], used(found)["sampler"]["window"]) == (5, None)


def test_a_typo(cli):
    code, _, err = cli("repeat", DATA / "format_1/matern.h5", "equation.m3=1")
    assert code == 2 and "Did you mean 'equation.m2'" in err
