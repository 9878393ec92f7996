"""The classes that users derive from never gain a name, and every other name is theirs to use."""

import dataclasses

import pytest

import frgrun
from frgrun import equations, kernels
from frgrun.config.adapters import adapted_equation, adapted_kernel
from frgrun.features import Fourier
from frgrun.regulators import Litim
from frgrun.results import hdf5

RELEASED = {
    "Equation": "features regulator kind prior_mean separable even power tolerances rate initial "
    "exact smallest_eigenvalue",
    "Kernel": "mean nugget rank assumes_even unit covariance sections anchor unexplained "
    "anchor_line line_basis",
    "PotentialModel": "m2 lam potential parameters sources time start flow regulator_mass measure",
    "Regulator": "power jumps with_derivative profile loop",
}
"""The names that each took at its release. Add none: a new hook goes on the internal class."""


def names(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    found = {*dir(cls), *(field.name for field in fields)} - {"_abc_impl"}
    return {name for name in found if not name.startswith("__")}


@pytest.mark.parametrize("name", RELEASED)
def test_a_public_class_has_the_names_of_the_first_release(name):
    assert names(getattr(frgrun, name)) == set(RELEASED[name].split())


@pytest.mark.parametrize(
    ("public", "internal", "adapted", "supplied"),
    [
        (
            frgrun.Equation,
            equations.Equation,
            adapted_equation,
            {"features": Fourier(p_max=1), "regulator": Litim()},
        ),
        (frgrun.Kernel, kernels.Kernel, adapted_kernel, {}),
    ],
    ids=["equation", "kernel"],
)
def test_each_of_todays_hooks_may_be_a_users_field(public, internal, adapted, supplied):
    hooks = sorted(names(internal) - names(public))
    formulas = dict.fromkeys(public.__abstractmethods__, lambda self: 7)
    cls = dataclasses.make_dataclass(
        "Mine", hooks, bases=(public,), namespace=formulas, frozen=True, kw_only=True
    )
    assert all(f.default is dataclasses.MISSING for f in dataclasses.fields(cls) if f.name in hooks)
    adapter = adapted(cls(**dict.fromkeys(hooks, "the user's"), **supplied))
    assert hooks and all(getattr(adapter, hook) != "the user's" for hook in hooks)
    assert all(getattr(adapter, formula)() == 7 for formula in formulas)
    assert isinstance(adapter, internal) and type(adapter).__name__ == "Mine"


def test_a_run_names_the_release_that_wrote_it(cli, small_run):
    assert cli("--version")[1] == f"frgrun {frgrun.__version__}\n"
    assert hdf5.read(small_run("matern").path).versions["frgrun"] == frgrun.__version__
