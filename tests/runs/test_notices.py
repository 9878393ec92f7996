"""What is no doubt about the accuracy has a category of its own: an idle key, and an ansatz."""

import warnings

import numpy as np
import pytest

import frgrun
from frgrun import AccuracyWarning, AnsatzWarning, NoEffectWarning
from frgrun.runs import notices
from tests.support import DATA

METHODS = ("__call__", "gradient", "hessian", "respond", "correlator")


def stored(kind):
    return frgrun.load(DATA / "format_1" / f"{kind}.h5")


def heard(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    return [each for each in caught if each.category is AnsatzWarning]


@pytest.mark.filterwarnings("error::frgrun.errors.AccuracyWarning")
def test_idle_keys_do_not_stop_a_program_that_allows_no_doubt(tmp_path):
    keys = ["seed=1", "estimate_truncation=false", "derivative.order=2", "equation.lam=2"]
    model = "equation=potential_flow equation.potential=phi^2+phi^4 equation.sources=0.1"
    with pytest.warns(NoEffectWarning) as caught:
        run = frgrun.run(*model.split(), *keys, "references=[]", "plots=false", directory=tmp_path)
    assert [str(each.message) for each in caught] == run.metrics["warnings"]
    assert {(each.category, each.filename) for each in caught} == {(NoEffectWarning, __file__)}
    named = {text.split()[0] for text in run.metrics["warnings"]}
    assert named == {key.partition("=")[0] for key in keys}


@pytest.mark.parametrize("category", [NoEffectWarning, AnsatzWarning])
def test_how_filters_act_on_a_notice(category):
    def outcome(*filters):
        with warnings.catch_warnings(record=True) as caught:
            warnings.resetwarnings()
            for action, filtered in filters:  # The last one wins.
                warnings.simplefilter(action, filtered)
            try:
                notices.warn("A notice.", category, stacklevel=1)
            except category:
                return "raised"
        return "shown" if caught else "silent"

    assert outcome() == outcome(("error", AccuracyWarning)) == "shown"
    assert outcome(("error", Warning), ("ignore", AccuracyWarning)) == "silent"
    assert outcome(("ignore", AccuracyWarning), ("always", Warning)) == "shown"
    assert outcome(("error", category), ("ignore", AccuracyWarning)) == "raised"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("kind", "ansatz"), [("matern", "LPA"), ("paper", "LPA"), ("bmw", "BMW")])
def test_the_rows_that_rest_on_the_ansatz_are_named(kind, ansatz, method):
    run, rows = stored(kind), np.array([[0.2] * 4, [0.2, 0.1, 0.2, 0.3]])
    (warning,) = heard(getattr(run, method), rows)
    both = ansatz == "LPA" and method in ("hessian", "correlator")
    assert f"(number {'1, 2' if both else '2'}) rest on the {ansatz} ansatz" in str(warning.message)
    assert warning.filename == __file__
    assert not heard(getattr(run, method), rows, run.kappa[0])


def test_the_response_to_a_constant_source_counts_as_constant():
    run = stored("bmw")
    assert not heard(run.correlator, run.respond(np.outer([0, 0.02, 0.1], np.ones(4))))


@pytest.mark.parametrize("kind", ["cluster", "zero_dim", "couplings", "two_fields"])
def test_other_runs_have_no_ansatz(kind):
    run = stored(kind)
    row = np.linspace(0.05, 0.1, run.n_coordinates)
    assert not any(heard(getattr(run, method), row) for method in METHODS)


def test_for_a_free_field_the_ansatz_is_exact(tmp_path):
    words = "kernel=matern equation.n_sites=4 equation.m2=1 equation.lam=0 equation.sources=0.1"
    run = frgrun.run(*words.split(), "references=[]", "plots=false", directory=tmp_path)
    shift, field = np.roll(np.eye(4), 1, axis=0), [0.0, 0.1, 0.0, 0.05]
    assert not heard(run.correlator, field)
    exact = np.linalg.inv(3 * np.eye(4) - shift - shift.T)
    assert run.correlator(field)[0] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("flags", [[], ["--gradient"], ["--respond"]])
def test_the_command_names_the_ansatz(cli, flags):
    for row, rests_on_it in (([0.2, 0.1, 0.2, 0.3], True), ([0.2] * 4, False)):
        np.savetxt("rows.txt", [row])
        code, out, err = cli("evaluate", DATA / "format_1" / "matern.h5", "rows.txt", *flags)
        assert code == 0 and "ansatz" not in out and ("ansatz" in err) == rests_on_it
