"""The mistakes of a new user, and whether each message says what to do."""

import inspect
import math
import warnings

import numpy as np
import pytest

import frgrun
from tests.python.models import QUICK, Stiffening

METHOD = {
    "features": {"name": "fourier", "p_max": 1},
    "sampler": {"name": "iid_gaussian", "n": 30},
    "kernel": "quadratic",
    "flow": {"kappa_uv": 0, "kappa_ir": 1, "n_scales": 3},
}


class WithNumpy(frgrun.Equation):
    def rate(self, kappa, field, value, gradient, hessian):
        return np.maximum(value, 0)

    def initial(self, kappa, field):
        return field @ field


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"units": "MeV"}, "units={'kappa': 'MeV'}"),
        ({"derivative": "m2"}, "derivative={'by': 'm2'}"),
        ({"couplings": "Z"}, "a mapping of names to values"),
        ({"m2": np.linspace(1, 2, 50)}, "frgrun.sweep(..., over={'equation.m2': [...]})"),
        ({"parameters": {"g": [1, 2]}}, "over={'equation.parameters.g': [...]}"),
        ({"cutoff": 1000}, "flow={'kappa_uv': ...}"),
        ({"potential": "g*phi^4 + phi^2", "g": 2}, "parameters={'g': ...}"),
        ({"potential": '"phi^4 + phi^2"'}, "no quotation marks"),
        ({"rate": 'U"'}, "a prime is not allowed"),
    ],
)
def test_a_bad_keyword(keys, remedy):
    with pytest.raises(frgrun.ConfigError) as refusal:
        frgrun.solve("potential_flow", **keys)
    assert remedy in str(refusal.value)


def test_a_bare_equation_is_told_all_that_it_needs():
    with pytest.raises(frgrun.ConfigError, match=r"flow=\{.*features=.*sampler='.*kernel='"):
        frgrun.solve(WithNumpy())


def _root(x):
    return math.sqrt(x)


def _larger(x):
    return max(x, 1.0)


def _inverse(x):
    return np.linalg.inv(np.zeros((2, 2)))


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [(_root, "numpy in place of math"), (_larger, "numpy.maximum"), (_inverse, "its formula.$")],
)
def test_an_exception_names_the_innermost_line_of_the_users_own(formula, remedy):
    class Faulty(Stiffening):
        def flow(self, kappa, at):
            return {"U": formula(1 + at.phi**2)}

    with pytest.raises(frgrun.FlowError, match=remedy) as failure:
        frgrun.solve(Faulty())
    assert f"line {inspect.getsourcelines(formula)[1] + 1} of {__file__}" in str(failure.value)


@pytest.mark.slow
def test_numpy_in_a_traced_formula():
    with pytest.raises(frgrun.FlowError, match=r"test_remedies.py, in rate.*with jax.numpy"):
        frgrun.solve(WithNumpy(), **METHOD)


@pytest.mark.slow
def test_a_saved_sweep_is_not_taken_for_a_run(cli):
    frgrun.sweep(Stiffening(), over={"g": [2]}, sources=0.6, plots=False, **QUICK).save("scan")
    with pytest.raises(frgrun.FileError, match=r"holds a sweep.*scan/0.*frgrun report scan"):
        frgrun.load("scan")
    code, _, err = cli("repeat", "scan")
    assert code == 2 and "holds a sweep" in err


@pytest.mark.slow
def test_a_class_that_cannot_be_imported_is_mentioned_once(cli, tmp_path):
    class Local(Stiffening):
        pass

    frgrun.solve(Local(), sources=0.6, plots=False, **QUICK).save("run")
    (tmp_path / "fields.csv").write_text("0.1\n")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        code, _, err = cli("evaluate", "run", "fields.csv", "--trust")
    assert code == 2 and err.count("cannot be imported") == 1 and not caught
    with pytest.warns(UserWarning, match="results can still be read"):
        frgrun.load("run", trust=True)
