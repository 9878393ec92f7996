"""Classes as a notebook has them: local, redefined, with arrays and functions, or no dataclass."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pytest

import frgrun
from frgrun.config.build import assemble
from frgrun.config.call import Call
from frgrun.config.varied import changed
from frgrun.equations import PotentialFlow
from frgrun.features import Fourier
from frgrun.runs import pickled
from tests.python.models import QUICK, Stiffening

KEYS = {"sources": 0.6, **QUICK}


def stiffened_by(amount, at):
    return {"U": -amount * at.phi**2 / 2}


def with_objects():
    @dataclass(frozen=True, kw_only=True)
    class Local(Stiffening):
        weights: np.ndarray
        shape: Callable = field(default=lambda g: g)

        def flow(self, kappa, at):
            return stiffened_by(self.shape(self.g) * (2 * self.weights).sum(), at)

    return Local(g=np.float64(2), weights=np.array([0.25, 0.25]))


def with_a_class_attribute():
    class Local(frgrun.PotentialModel):
        g = 2.0

        def flow(self, kappa, at):
            return stiffened_by(self.g, at)

    return Local(m2=1, lam=0)


def with_a_constructor():
    class Local(frgrun.PotentialModel):
        def __init__(self, g):
            super().__init__(m2=1, lam=0)
            self.g, self.half = g, g / 2

        def flow(self, kappa, at):
            return stiffened_by(2 * self.half, at)

    return Local(2.0)


def with_an_attribute_set_later():
    class Local(frgrun.PotentialModel):
        @cached_property
        def half(self):
            return self.g / 2

        def flow(self, kappa, at):
            return stiffened_by(2 * self.half, at)

    model = Local(m2=1, lam=0)
    model.g = 2.0
    assert model.half == 1
    return model


def from_a_built_in():
    class Local(PotentialFlow):
        g = 2.0

        def flow(self, kappa, at):
            return stiffened_by(self.g, at)

    return Local(rate="phi^2", m2=1, lam=0)


MAKERS = [
    with_objects,
    with_a_class_attribute,
    with_a_constructor,
    with_an_attribute_set_later,
    from_a_built_in,
]


@pytest.mark.parametrize("make", MAKERS)
def test_a_key_of_a_local_class_changes_all_that_follows_from_it(make):
    config = Call.of(make()).config()
    config = pickled.loads(pickled.dumps(config))
    at = SimpleNamespace(phi=2.0)
    for g in (2.0, 5.0):
        equation = assemble(changed(config, {"equation.g": g}), trust=False)[0].equation
        assert equation.flow(1.0, at) == {"U": -2 * g}


@pytest.mark.slow
@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.every_second(start=1)
def test_a_local_class_is_solved_differentiated_and_pickled(make):
    run = frgrun.solve(make(), derivative={"by": "equation.g"}, **KEYS)
    run = pickle.loads(pickle.dumps(run))
    assert run["magnetization"] == pytest.approx([0.6 / 3])
    assert run["d1_magnetization"] == pytest.approx([-0.6 / 9], rel=1e-5)
    # Between the stored scales the flow is integrated again, with the unpickled class.
    assert run.hessian([0.1], kappa=0.75).item() == pytest.approx(1.5)


def test_a_class_itself_takes_its_keys_as_keywords():
    cls = type(with_objects())
    run = frgrun.solve(cls, weights=np.array([1.0]), **KEYS)
    assert run["magnetization"] == pytest.approx([0.6 / 3])
    with pytest.raises(frgrun.ConfigError, match="weights is missing"):
        frgrun.solve(cls)


def test_a_run_does_not_follow_later_changes_of_the_object():
    run = frgrun.solve(model := with_objects(), **KEYS)
    model.weights[:] = 9
    assert run.hessian([0.1], kappa=0.75).item() == pytest.approx(1.5)


def test_a_redefined_class_is_solved_anew_and_unpickling_leaves_it_alone():
    cell = "class M(Base):\n    def flow(self, kappa, at): return {'U': -%s * at.phi**2 / 2}"
    notebook = {"__name__": "__main__", "Base": Stiffening, "c": 2}
    exec(cell % "1", notebook)
    assert frgrun.solve(notebook["M"](), **KEYS)["magnetization"] == pytest.approx([0.3])
    exec(cell % "c", notebook)
    copy = pickle.loads(pickle.dumps(frgrun.solve(notebook["M"](), **KEYS)))
    assert copy.hessian([0.1], kappa=0.75).item() == pytest.approx(1.5)
    notebook["c"] = 5
    assert frgrun.solve(notebook["M"](), **KEYS)["magnetization"] == pytest.approx([0.1])


def test_a_constructor_that_changes_its_argument_is_not_called_again(tmp_path):
    class Doubling(frgrun.PotentialModel):
        def __init__(self, g):
            super().__init__(m2=1, lam=0)
            self.g = 2 * g

        def flow(self, kappa, at):
            return stiffened_by(self.g, at)

    assert frgrun.solve(Doubling(1), **KEYS)["magnetization"] == pytest.approx([0.2])
    with pytest.raises(frgrun.ConfigError, match="cannot be made again"):
        frgrun.solve(Doubling(1), g=3, **KEYS)


def test_a_default_that_a_missing_decorator_would_lose_is_refused():
    class Forgetful(Stiffening):
        m2: float = 5.0

    with pytest.raises(frgrun.ConfigError, match=r"sets m2 = 5.0.*@dataclass"):
        frgrun.solve(Forgetful())


@dataclass(frozen=True, kw_only=True)
class Weighted(Stiffening):
    weights: object = (0.5,)

    def flow(self, kappa, at):
        return stiffened_by(np.sum(2 * self.weights) if np.ndim(self.weights) else 1, at)


def test_a_saved_run_is_rebuilt_as_it_was_or_says_why_not(tmp_path):
    def saved(name, model):
        return frgrun.solve(model, plots=False, **KEYS).save(tmp_path / name)

    array = frgrun.load(saved("array", Weighted(weights=np.array([1.0]))), trust=True)
    assert array.hessian([0.1], kappa=0.75).item() == pytest.approx(1.5)
    with pytest.raises(frgrun.FileError, match="trust"):
        frgrun.load(tmp_path / "array")([0.1])
    for name, model, cause in [
        ("local", with_objects(), "defined in a notebook, a script or a function"),
        ("function", Weighted(weights=np.cos, m2=2), "Python object 'cos'"),
    ]:
        with pytest.warns(UserWarning, match=cause):
            run = frgrun.load(saved(name, model), trust=True)
        assert run["magnetization"] == pytest.approx([0.2])
        with pytest.raises(frgrun.FileError, match=cause):
            run([0.1])


def test_a_model_with_a_regulator_field_gets_its_own_or_the_keywords():
    class Constant(frgrun.Regulator):
        def __init__(self, height):
            self.height = height

        def __call__(self, kappa, eigenvalues):
            return self.height + 0 * eigenvalues

    @dataclass(frozen=True, kw_only=True)
    class Reading(Stiffening):
        regulator: frgrun.Regulator | None = None

        def flow(self, kappa, at):
            return stiffened_by(self.regulator.height, at)

    model = Reading(regulator=Constant(2.0))
    scan = frgrun.sweep(model, over={"regulator.height": [1, 5]}, **KEYS)
    assert scan["magnetization"][:, 0] == pytest.approx([0.3, 0.1])
    run = frgrun.solve(model, regulator=Constant(3), **KEYS)
    assert run["magnetization"] == pytest.approx([0.15])


@pytest.mark.slow
def test_a_functional_equation_and_a_kernel_as_objects():
    @dataclass(frozen=True)
    class Decay(frgrun.Equation):
        speed: float = 1.0

        def rate(self, kappa, field, value, gradient, hessian):
            return -self.speed * value

        def initial(self, kappa, field):
            return field @ field

    class Squares(frgrun.Kernel):
        def __call__(self, x, y):
            return (1 + x @ y) ** 2

    keys = {"sampler": "iid_gaussian", "flow": {"kappa_uv": 0, "kappa_ir": 1, "n_scales": 3}}
    run = frgrun.solve(Decay(0.5, features=Fourier(p_max=1)), kernel=Squares(), **keys)
    assert run([1.0, 1.0, 0.0]) == pytest.approx([2 * np.exp(-0.5)], rel=1e-5)
