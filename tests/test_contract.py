"""What every equation in `configs/` owes its users. A new one is held to it with no edit here."""

import re
import tempfile
import warnings
import zlib
from collections import namedtuple
from functools import cache

import numpy as np
import pytest
from omegaconf import OmegaConf

import frgrun
from frgrun.config import CONFIGS
from frgrun.config.compose import compose, hydra_for, resolved
from frgrun.config.request import Request
from frgrun.errors import ConfigError
from frgrun.results import hdf5, observables
from frgrun.runs import steps
from frgrun.runs.origin import Origin
from tests.support import config, slow

EQUATIONS = sorted(path.stem for path in (CONFIGS / "equation").glob("*.yaml"))
EQUATIONS.remove("potential_model")  # It names no class of its own.
LARGEST = {
    "equation.n_sites": 3,
    "features.p_max": 2,
    "sampler.n": 60,
    "test.n": 24,
    "kernel.rank": 20,
    "flow.n_scales": 4,
}
"""Where an equation's defaults are larger than these, they are cut to them."""
QUICK = {"sampler.n": 40, "equation.sources": [0.05]}
"""For the many runs that only show whether a key acts."""
QUICK_PAIR = {"sampler.n": 24, "equation.sources": [[0.05, 0.05]], "flow.kappa_ir": 0.3}
CHEAP = ("wetterich_zero_dim", "polchinski_gaussian", "fixed_point", "wetterich_lattice")
"""Their runs are the shortest. Most tests of the others are slow ones."""
ABOUT_OUTPUT = ("plots", "overwrite", "title", "units")
"""These keys say how a run is shown and stored. Other tests have them."""
OF_SOME_MODELS = ("stationary.", "thermodynamics.", "two_point.", "equation.two_point")
"""These need a model that is made for them. Other tests have them too."""
VALID = {
    "test": [
        {"_target_": "frgrun.samplers.ConstantGrid", "n": 25, "window": 0.5},
        {"_target_": "frgrun.samplers.IidGaussian", "n": 25},
    ],
    "derivative.by": [f"equation.{key}" for key in ("sources", "m2", "gamma", "dim", "duration")],
    "kernel.nu": [2.5, 4.5],
    "equation.couplings": [{"g": {"start": 1, "rate": -1}}],
    "equation.functions": [{"H": {"start": "1 + phi^2", "rate": "-H"}}],
    "equation.conditions": [{"g": "at_origin(d2U) - g"}],
    "equation.glue": [0],
}
"""Values for the keys whose form cannot be told from their default."""
FIXED = {
    "tolerance.*": "is not estimated here",
    "features.n_sites": "follow the equation",
    "features.dim": "follow the equation",
    "references": "does not exist for this equation",
    "regulator.strength": "is part of this equation's rate",
    "kernel.mean": "matern takes the curvature at the window's edge",
    "equation.n_components": "must be 1",
    "equation.dim": "Patch cannot serve",
    "equation.conditions": "hold only at a fixed point",
    "flow.kappa_uv": "follow the equation",
    "flow.kappa_ir": "follow the equation",
    "flow.kappa_nominal": "a flow that runs downward",
    "test": "and no test",
}
"""The keys that an equation may refuse to change at all, with the reason that it must then give."""

every_equation = pytest.mark.parametrize("equation", EQUATIONS)
pytestmark = pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
folders = tempfile.TemporaryDirectory()
VALID["sampler.fields"] = [f"{folders.name}/fields.npy"]
np.save(*VALID["sampler.fields"], np.random.default_rng(0).normal(size=(60, 3)))


def leaves(entries, prefix=""):
    for name, value in entries.items():
        if isinstance(value, dict) and value:
            yield from leaves(value, f"{prefix}{name}.")
        elif name != "_target_":
            yield f"{prefix}{name}", value


@cache
def keys_of(equation):
    """Each key of a small run, with its value; and the overrides that make it so."""
    whole = config(f"equation={equation}")
    keys = dict(leaves(whole))
    draws_many = keys["sampler.n"] is None and "preferred_window" not in whole["sampler"]
    keys["sampler.n"] = np.inf if draws_many else keys["sampler.n"]
    cut = {key: most for key, most in LARGEST.items() if (keys.get(key) or 0) > most}
    return keys | cut, cut | {"references": []}


def written(value):
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}:{written(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{','.join(map(written, value))}]"
    return f"'{value}'" if isinstance(value, str) else "null" if value is None else repr(value)


def words(equation, given):
    return [f"equation={equation}", *(f"{key}={written(value)}" for key, value in given.items())]


@cache
def _solved(*overrides):
    return frgrun.run(*overrides, "plots=false", directory=tempfile.mkdtemp(dir=folders.name)).path


def solved(equation, changes=None):
    """The file of a small run."""
    return _solved(*words(equation, keys_of(equation)[1] | (changes or {})))


def with_sources(equation):
    """A run that has responses, if the equation takes sources."""
    if "equation.sources" not in keys_of(equation)[0]:
        return None
    run = frgrun.load(solved(equation))
    if "source" in run.metrics["observables"]:
        return run
    return frgrun.load(solved(equation, {"equation.sources": [0.01, 0.3]}))


def caught(call, *arguments, **options):
    """The result, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", frgrun.AccuracyWarning)
        return call(*arguments, **options), any(
            d.category is frgrun.AccuracyWarning for d in doubts
        )


def stated(run):
    """name -> the values, and their absolute errors."""
    found = observables.of(hdf5.read(run.path)).by_name
    return {name: (np.ravel(r.value), np.ravel(r.solver_error)) for name, r in found.items()}


def constant(run, values):
    """Each value is one number, or a pair for two fields."""
    return np.reshape(values, (len(values), -1)) * np.ones(run.n_coordinates)


@every_equation
def test_a_stored_run_gives_back_its_own_results(equation):
    run = frgrun.load(solved(equation))
    assert run.status == "ok"
    for scale, values in zip(run.kappa, run["test/values"]):
        assert run(run["test/fields"], scale) == pytest.approx(values, rel=1e-9, abs=1e-12)
    if run := with_sources(equation):
        fields, warned = caught(run.respond, constant(run, run["observables/source"]))
        assert fields == pytest.approx(constant(run, run["observables/magnetization"]), rel=1e-6)
        assert not warned or run.metrics["warnings"]
        chi, correlator = run["observables/susceptibility"], run.correlator(fields)
        found = correlator if chi.ndim == 3 else correlator[:, 0].sum(axis=1)
        assert found == pytest.approx(chi, rel=1e-5)


@pytest.mark.slow
@every_equation
@pytest.mark.every_second(start=1)
def test_far_outside_it_is_right_or_warns(equation):
    run = frgrun.load(solved(equation))
    far = constant(run, [30 * np.abs(run["collocation/fields"]).max()])
    assert all(caught(method, far)[1] for method in (run, run.gradient, run.hessian))
    if not (run := with_sources(equation)):
        return
    own = np.abs(run["observables/source"])
    order = constant(run, own)[:, 0].argsort()
    least, most = own[order[[0, -1]]]
    for source in (1e-3 * least, 1e-1 * least, 30 * most):
        fields, warned = caught(run.respond, constant(run, [source, most]))
        assert fields[1, 0] == pytest.approx(run["observables/magnetization"][order[-1]].flat[0])
        if not warned:
            error = run.respond(constant(run, [source]), errors=True)[1][0, 0]
            direct = frgrun.load(solved(equation, {"equation.sources": [source.tolist()]}))
            m, its_error = stated(direct)["magnetization"]
            assert abs(fields[0, 0] - m[0]) <= error + its_error[0]


@pytest.mark.slow
@every_equation
@pytest.mark.parametrize("factor", [1e-3, 3.0])
@pytest.mark.every_second(start=1)
def test_a_second_source_moves_nothing(equation, factor):
    if not (run := with_sources(equation)):
        pytest.skip("It takes no sources.")
    source = np.median(run["observables/source"], axis=0)
    alone, beside = (
        stated(frgrun.load(solved(equation, {"equation.sources": np.array(sources).tolist()})))
        for sources in ([source], [source, factor * source])
    )
    for name, (values, errors) in alone.items():
        theirs, their_errors = (each[: len(values)] for each in beside[name])
        assert np.all(np.abs(values - theirs) <= errors + their_errors), name


@pytest.mark.slow
@every_equation
@pytest.mark.parametrize("unit", [1e3, 1e-2])
@pytest.mark.every_second(start=1)
def test_a_change_of_units_moves_nothing(equation, unit):
    text = (CONFIGS / "equation" / f"{equation}.yaml").read_text().replace("\n#   ", " ")
    line = re.search(r"^# Mass dimensions: (.*)", text, re.MULTILINE)
    assert line, "Give its YAML a line '# Mass dimensions: m2 2, ...', or '... none, since ...'."
    if line[1].startswith("none"):
        pytest.skip(line[1])
    dimensions = {
        name: float(power) for name, power in re.findall(r"(\w+) (-?\d+(?:\.\d+)?)", line[1])
    }
    run = with_sources(equation) or frgrun.load(solved(equation))
    values = dict(leaves(run.config)) | {"equation.sources": run["observables/source"]}
    places = ("equation", "equation.parameters")
    powers = {f"{place}.{name}": power for name, power in dimensions.items() for place in places}
    powers |= {"flow.kappa_uv": 1, "flow.kappa_ir": 1}
    changes = {
        key: np.multiply(values[key], unit**power).tolist()
        for key, power in powers.items()
        if values.get(key) is not None
    }
    other = stated(frgrun.load(solved(equation, changes)))
    for name, (found, errors) in stated(run).items():
        theirs, their_errors = np.divide(other[name], unit ** dimensions[name])
        assert np.all(np.abs(found - theirs) <= errors + their_errors), name


Outcome = namedtuple("Outcome", "results datasets status warnings derivatives estimates")


@cache
def quick_config(equation):
    """Not yet resolved, so that keys which follow others still do; and the keys that it sets."""
    keys, given = keys_of(equation)
    quick = QUICK_PAIR if np.ndim(keys.get("equation.sources")) == 2 else QUICK
    given = given | {name: value for name, value in quick.items() if name in keys}
    request = Request([*words(equation, given), "plots=false"])
    with hydra_for(request) as hydra:
        whole = compose(hydra, request)
    return OmegaConf.to_container(OmegaConf.masked_copy(whole, set(whole) - {"hydra"})), given


def outcome(equation, changes):
    """Composing each of these many runs anew would take as long as solving it."""
    entries, given = quick_config(equation)
    changed = OmegaConf.create(entries)
    for key, value in changes.items():
        OmegaConf.update(changed, key, value)
    record = steps.solved(resolved(changed), Origin(words(equation, given | changes), []))
    datasets = {path: array.tobytes() for path, array in record.datasets.items()}
    results = {k: v for k, v in datasets.items() if k.startswith(("observables/", "test/values"))}
    rest = (record.metrics.get(name) for name in ("status", "warnings", "derivatives", "estimate"))
    return Outcome(results, datasets, *rest)


@cache
def unchanged(equation):
    return outcome(equation, {})


def other_values(equation, key, value):
    """Values to try in its place. Many are refused at once, which costs little."""
    if key in VALID:
        return VALID[key]
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [value + 1, 1, value - 1, value + 0.5]
    if isinstance(value, float):
        return [1.1 * value, 1e8 * value, 1e3 * value, 1e-3 * value] if value else [0.05]
    if isinstance(value, list):
        return [np.multiply(1.1, value).tolist()] if value else [["exact"], ["lpa"]]
    if key.startswith("tolerance."):
        estimate = unchanged(equation).estimates.get(key.partition(".")[2]) or 1e-15
        return [0.7, 0.6, 0.9 * estimate, 1e-15]
    with pytest.raises(ConfigError) as refusal:
        outcome(equation, {key: "?"})
    named = [word for word in re.findall(r"'(\w+)'", str(refusal.value)) if word != value]
    if isinstance(value, str):
        return [f"1.05*({value})", *named, True, False]
    return [*named, 3, 0.7, 50]


EVERY_KEY = [
    (name, key)
    for name in EQUATIONS
    for key in keys_of(name)[0]
    if key not in ABOUT_OUTPUT and not key.startswith(OF_SOME_MODELS)
]


@cache
def tried_on(key):
    """An equation's own key is tried on all that have it. Any other is tried on a cheap equation
    and on one more, and `make scans` tries the rest."""
    having = [name for name, other in EVERY_KEY if other == key]
    if key.startswith("equation."):
        return having
    cheap = [name for name in CHEAP if name in having][:1]
    others = [name for name in having if name not in cheap]
    # A checksum spreads the keys over the equations, and a new key moves no other.
    return cheap + sorted(others, key=lambda name: zlib.crc32(f"{name} {key}".encode()))[:1]


def is_slow(equation, key):
    return equation not in CHEAP or (key in VALID and equation != "wetterich_zero_dim")


@pytest.mark.parametrize(
    ("equation", "key"),
    [
        slow(name, key) if is_slow(name, key) else (name, key)
        for name, key in EVERY_KEY
        if name in tried_on(key)
    ],
)
@pytest.mark.every_second(start=0)
def test_a_key_changes_something_or_says_that_it_does_not(equation, key):
    value, before = (keys_of(equation)[0] | quick_config(equation)[1])[key], unchanged(equation)
    assert before.status == "ok"
    if value == {} and key not in VALID:
        key, value = f"{key}.unused", 1.0
    accepted, refusals = [], []
    for other in other_values(equation, key, value):
        try:
            after = outcome(equation, {key: other})
        except ConfigError as refusal:
            if str(refusal) in refusals:  # It is the key that is refused, whatever its value.
                break
            refusals.append(str(refusal))
            continue
        if any(text.startswith(f"{key} has no effect") for text in after.warnings):
            assert after.results == before.results, "It says that it has no effect, and has one."
            return
        if after[:-1] != before[:-1]:
            return
        accepted += [other] * (other != value)
    assert not accepted, f"These values change nothing, without a word: {accepted}"
    group, _, name = key.partition(".")
    reason = FIXED.get(key) or FIXED.get(f"{group}.*")
    assert reason and reason in refusals[0], f"No value was taken; add one to VALID. {refusals}"
    assert group != "tolerance" or name not in before.estimates


@pytest.mark.parametrize("key", ["equation.m2", "kernel.nu", "tolerance.gamma2", "references"])
def test_that_test_fails_if_every_value_is_refused(monkeypatch, key):
    def refuse(*arguments):
        raise ConfigError("Refused for no good reason.")

    unchanged("wetterich_zero_dim")
    monkeypatch.setattr(steps, "solved", refuse)
    with pytest.raises(AssertionError, match="No value was taken"):
        test_a_key_changes_something_or_says_that_it_does_not("wetterich_zero_dim", key)
