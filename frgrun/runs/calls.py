"""`frgrun.solve`, `frgrun.sweep` and `frgrun.tune`: from a model and keywords to a value.

They write nothing. Failures are raised, and a run's doubts come as warnings at the caller's line.
"""

import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

from frgrun.config.call import Call
from frgrun.config.compose import importable
from frgrun.config.values import as_python_number
from frgrun.errors import AccuracyWarning, ConfigError, FlowError, NoEffectWarning
from frgrun.runs import notices
from frgrun.runs.in_memory import Solved, explaining_set_up, solved
from frgrun.runs.progress import first_pause, shown
from frgrun.runs.run import Run

if TYPE_CHECKING:
    from frgrun.equations.base.public import Equation, PotentialModel
    from frgrun.runs.sweeps.scan import Sweep

    Model = str | os.PathLike[str] | PotentialModel | Equation | type

_OF_FILES = {
    "plots": "plots=True has no effect: plot() gives the figure, and save() writes it.",
    "overwrite": "overwrite=True has no effect, since nothing is written. Pass it to save().",
}
"""The keys that the command line needs for its files, and what to say if one is asked for."""


def solve(model: "Model", /, *, progress: bool = True, **keys: Any) -> Run:
    """Solve one run in memory.

        run = frgrun.solve("quark_meson", temperature=0.15, flow={"kappa_ir": 0.02})

    The `model` is an equation's name, a run file, or an instance of your subclass of
    `PotentialModel` or `Equation`. A keyword that is a top-level key or group of the config sets
    that, as in a run file; a group also takes an instance of your own. Any other keyword is a key
    of the equation, or one of its `parameters`. No reference is computed unless `references` asks.

    Bad input raises `ConfigError`. A failed flow raises `FlowError`, whose attribute `run` holds
    the scales that were reached.
    """
    with _asked(model, keys) as call:
        run = _succeeded(solved(call, progress))
    _warn(_idle_keys(call), run.metrics["warnings"])
    return run


def sweep(
    model: "Model",
    /,
    over: Mapping[str, Iterable[Any]],
    n_jobs: int = 1,
    *,
    progress: bool = True,
    **keys: Any,
) -> "Sweep":
    """Solve at every combination of the values in `over`, whose names are keywords or dotted keys.

        scan = frgrun.sweep("quark_meson", over={"temperature": [0.1, 0.2], "mu": [0, 0.1]})

    The `model` and the keywords are those of `solve`. With `n_jobs` above 1, or -1 for every core,
    the jobs run in that many processes. A job that fails gives NaN and a warning; only if all fail
    is that an error. After Ctrl-C, the exception's attribute `sweep` holds the finished jobs.
    """
    from frgrun.runs.sweeps import points, workers
    from frgrun.runs.sweeps.scan import Sweep

    n_workers, axes = workers.count(as_python_number(n_jobs), "n_jobs"), _axes(over)
    with _asked(model, keys) as call:
        dotted = _dotted(call, axes, "over")
        calls = [call.updated(dict(zip(dotted, at))) for at in itertools.product(*axes.values())]
        calls[0].config()  # A misspelt key is refused before any work.
        outcomes, overrides = [points.NOT_STARTED] * len(calls), [each.overrides for each in calls]
        ended: list[int] = []
        try:
            with (
                shown(
                    lambda: f"Sweeping, {len(ended)} of {len(calls)} jobs done",
                    progress,
                    first_pause(),
                ),
                closing(points.outcomes(calls, n_workers)) as results,
            ):
                for number, outcome in results:
                    outcomes[number] = outcome
                    ended.append(number)
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["sweep"] = Sweep(axes, dotted, outcomes, overrides)
            raise
    scan = Sweep(axes, dotted, outcomes, overrides)
    if all(each.failure for each in outcomes):
        error = ConfigError if all(each.is_refused for each in outcomes) else FlowError
        raise error(f"Every job failed. {_first(scan, scan.failures)}")
    _warn(_idle_keys(call), _summed_up(scan))
    return scan


def tune(
    model: "Model",
    /,
    vary: Mapping[str, Sequence[float]],
    until: Mapping[str, float] | str,
    *,
    progress: bool = True,
    **keys: Any,
) -> Run:
    """Find the values of some keys at which the results meet their targets, and solve there.

        fit = frgrun.tune("quark_meson", vary={"m2": (0.5, 0.8)}, until={"magnetization": 0.093})

    `vary` gives each keyword or dotted key its range. `until` gives each result its target, or is
    "critical" or "endpoint". The `model` and the keywords are those of `solve`. The run has the
    values in `fit.tuned` and as `fit["m2"]`, with `fit.error("m2")`. If there are none, `FlowError`
    says why.
    """
    from frgrun.runs.tuning import goal as goals
    from frgrun.runs.tuning import search

    if not (isinstance(vary, Mapping) and vary):
        raise ConfigError("vary must be a mapping of keys to ranges, as in {'m2': (0.5, 0.8)}.")
    with _asked(model, keys) as call:
        with _in_pythons_words(), explaining_set_up():
            goal = goals.from_python(dict(zip(_dotted(call, vary, "vary"), vary.values())), until)
            search.check(goal, config_at := lambda values: call.updated(values).config())
            trials = search.trials_for(goal, config_at, lambda trial, rows: None)
            with shown(lambda: f"Tuning, {len(trials.rows)} trials done", progress, first_pause()):
                values, remarks = search.run(trials)
        run = _succeeded(solved(call.updated(values), progress, remarks))
    _warn(_idle_keys(call), run.metrics["warnings"])
    return run


@contextmanager
def _asked(model: Any, keys: Mapping[str, Any]) -> Iterator[Call]:
    """The call. Meanwhile, the modules beside its run file can be imported."""
    call = Call.of(model)
    with importable(call.file.config_dirs):
        yield call.updated(keys)


def _succeeded(outcome: Solved) -> Run:
    if outcome.run.status != "ok":
        error = FlowError(outcome.run.metrics["message"])
        vars(error)["run"] = outcome.run
        raise error from outcome.cause
    return outcome.run


def _idle_keys(call: Call) -> list[str]:
    return [text for key, text in _OF_FILES.items() if call.keys.get(key) is True]


def _warn(idle: Iterable[str], doubts: Iterable[str]) -> None:
    """At the line that called the public function."""
    for text in idle:
        notices.warn(text, NoEffectWarning, stacklevel=3)
    for text in doubts:
        notices.warn(text, notices.category_of(text), stacklevel=3)


def _dotted(call: Call, names: Iterable[str], argument: str) -> list[str]:
    keys = [call.key_for(name) for name in names]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise ConfigError(f"{argument} names {twice[0]} twice.")
    if "equation" in keys:
        raise ConfigError(f"{argument} cannot change the model. Make one call for each.")
    return keys


def _axes(over: Any) -> dict[str, list[Any]]:
    if not (isinstance(over, Mapping) and over):
        raise ConfigError("over must be a mapping of keys to values, as in {'mu': [0, 0.1]}.")
    axes = {}
    for name, values in over.items():
        is_ordered = not isinstance(values, str | Mapping | set | frozenset)
        if not (is_ordered and isinstance(as_python_number(values), Iterable)):
            raise ConfigError(f"over: {name} needs a list or an array of values, not {values!r}.")
        axes[name] = list(values)
        if not axes[name]:
            raise ConfigError(f"over: {name} has no values.")
    return axes


def _summed_up(scan: "Sweep") -> list[str]:
    """A sweep's warnings: one for its failures, one for its doubts, and each idle key once."""
    idle, doubts = dict[str, None](), dict[tuple[int, ...], str]()
    for index, texts in scan.warnings.items():
        for text in texts:
            if notices.category_of(text) is AccuracyWarning:
                doubts.setdefault(index, text)
            else:
                idle[text] = None
    kinds = (
        (scan.failures, "failed, and their results are NaN; sweep.failures says why"),
        (doubts, "have doubtful results; sweep.warnings has them all"),
    )
    summaries = [
        f"{len(messages)} of {scan.runs.size} jobs {what}. {_first(scan, messages)}"
        for messages, what in kinds
        if messages
    ]
    return [*idle, *summaries]


def _first(scan: "Sweep", messages: Mapping[tuple[int, ...], str]) -> str:
    from frgrun.runs.sweeps.scan import where

    index, message = next(iter(messages.items()))
    return f"The first, at {where(scan, index)}: {message}"


@contextmanager
def _in_pythons_words() -> Iterator[None]:
    """A search's messages name the flags of the command line."""
    try:
        yield
    except (ConfigError, FlowError) as error:
        text = re.sub(r"--until (critical|endpoint)", r'until="\1"', str(error))
        text = text.replace("an --until", "a target").replace("--until ", "until: ")
        error.args = (text,)
        raise
