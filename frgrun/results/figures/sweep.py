"""A sweep's observables and errors: as curves against one key, and as heat maps for two."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from frgrun.results import heading
from frgrun.results.declared import SOURCE, Declarations, Quantity
from frgrun.results.figures import peaks
from frgrun.results.figures.labels import point
from frgrun.results.figures.style import COLOURS, Sheet, not_flat, scale_along, scale_for
from frgrun.results.metrics import Datasets
from frgrun.results.observables import columns_in, derivative_of
from frgrun.results.sweep import largest_errors, observable_columns, results_of, swept_values
from frgrun.results.tables import Metrics, evenly_spread

ArraysOf = Callable[[int], Datasets]
"""From a job's number, its observables. Its metrics lack those on further axes."""
_ERROR = "largest relative error"
_MARKERS = "osD^vP*X"
_MAX_SOURCES = 4
"""The most curves in a panel."""
_MAX_OBSERVABLES, _MAX_DERIVED = 8, 9
"""The most observables that get a panel. Derivatives, and results that are, have further ones."""
_MAX_KEYS = 6
"""The most swept keys that get a panel of errors."""
_LETTERS_ON_AN_AXIS = 36
"""The room for all the names of a key's values."""
_LEAST_RATIO = 10.0
"""The colours of errors span at least this factor. Closer estimates hardly differ in meaning."""


def title(jobs: Sequence[Metrics]) -> str:
    """The user's title, or the model with the parameters that all jobs share."""
    if not (known := [job for job in jobs if "model" in job]):
        return "Sweep"
    names = dict.fromkeys(job["model"].get("title") or job["model"]["name"] for job in known)
    if len(names) > 1 or known[0]["model"].get("title"):
        return "; ".join(names)
    first, *others = (job["model"]["parameters"] for job in known)
    varied = tuple(key for key in first if any(other.get(key) != first[key] for other in others))
    methods = ", ".join(dict.fromkeys(job["method"] for job in known))
    return f"{heading.title(known[0], varied)} ({methods})"


def draw(sheet: Sheet, jobs: Sequence[Metrics]) -> None:
    """Heat maps if the jobs form a grid of two keys, or else curves. Failed jobs leave gaps."""
    keys = {key: _numbered_if_long(sheet, key, x) for key, x in _keys_to_draw(jobs).items()}
    columns, quantities = observable_columns(jobs), _quantities(jobs)
    names = _names_to_draw(sheet, jobs, list(columns))
    if len(keys) == 2 and _tell_apart(keys.values()):
        maps = {name: columns[name] for name in names}
        by_job = [filter(None, row) for row in zip(*largest_errors(jobs).values(), [0] * len(jobs))]
        maps[_ERROR] = [max(errors, default=None) for errors in by_job]
        for axes, (name, values) in zip(sheet.panels(len(maps)), maps.items()):
            title = quantities[name].caption + _at_first_source(jobs, name, quantities[SOURCE])
            _heat_map(sheet, axes, keys, title, np.array(values, float))
        return
    panels = sheet.panels(len(names) + len(keys))
    for name in names:
        _observable(sheet, next(panels), jobs, keys, quantities[name], quantities[SOURCE])
    for key, x in keys.items():
        axes, order = next(panels), _order(x)
        for k, (name, errors) in enumerate(largest_errors(jobs).items()):
            dashes = ("-" if name.startswith("against") else ":") * (len(keys) == 1)
            style: Any = {"color": COLOURS[-1 - k % len(COLOURS)], "markerfacecolor": "none"}
            y = np.array(errors, float)[order]
            axes.plot(x[order], y, _MARKERS[-1 - k % 8] + dashes, label=name, **style)
        sheet.label(axes, "Largest errors", key, "relative error", yscale="log", **_xscale(x))


def draw_maps(sheet: Sheet, jobs: Sequence[Metrics], arrays_of: ArraysOf) -> None:
    """Of results with peaks, if the finished jobs differ in one number."""
    numbers = [k for k, job in enumerate(jobs) if job["status"] == "ok"]
    done = [jobs[k] for k in numbers]
    if len(done) < 2 or not peaks.peaked(declared := Declarations.from_metrics(done[0])):
        return
    (key, values), *others = _keys_to_draw(done).items()
    if not others and values.dtype.kind == "f":
        peaks.draw_maps(sheet, declared, key, values, [arrays_of(k) for k in numbers])


def _keys_to_draw(jobs: Sequence[Metrics]) -> dict[str, np.ndarray]:
    """key -> its coordinate in each job. One key that tells the jobs apart, or else two; all the
    keys of a larger grid; and the jobs' numbers if they form no grid."""
    swept = swept_values(jobs)
    keys = {key: _coordinates(values) for key, values in swept.items()}
    in_every_job = [key for key, values in swept.items() if None not in values]
    singles = [(key,) for key in dict.fromkeys([*reversed(in_every_job), *keys])]
    for chosen in (*singles, *combinations(in_every_job, 2)):
        if _tell_apart([keys[key] for key in chosen]):
            return {key: keys[key] for key in chosen}
    if in_every_job and _tell_apart([keys[key] for key in in_every_job]):
        return {key: keys[key] for key in in_every_job[:_MAX_KEYS]}
    return {"job": np.arange(len(jobs), dtype=float)}


def _tell_apart(coordinates: Collection[np.ndarray]) -> bool:
    points = list(zip(*coordinates))
    return len(set(points)) == len(points)


def _numbered_if_long(sheet: Sheet, key: str, x: np.ndarray) -> np.ndarray:
    """Names that would run into each other give way to numbers, which a note explains."""
    names = list(dict.fromkeys(x.tolist()))
    if x.dtype.kind == "f" or len(names) * max(map(len, names)) <= _LETTERS_ON_AN_AXIS:
        return x
    sheet.note(f"{key}: " + "; ".join(f"#{k} is {name}" for k, name in enumerate(names)))
    return np.array([f"#{names.index(name)}" for name in x])


def _names_to_draw(sheet: Sheet, jobs: Sequence[Metrics], columns: list[str]) -> list[str]:
    """Those of the `columns` that get a panel. Notes name the others."""
    sources = {name for job in jobs for name in _source_columns(job)}
    derivatives = {name for job in jobs for name in columns_in(job, "derivatives")}
    derived = derivatives | {
        name for job in jobs for moves in job.get("left_out", {}).values() for name in moves
    }
    results = [results_of(job) for job in jobs]
    zero = [
        name
        for name in columns
        if name in derivatives and not any(np.array(r.get(name, 0), float).any() for r in results)
    ]
    others = [name for name in columns if name not in sources and name not in zero]
    marks = {each.marks[0] for each in peaks.peaked(Declarations.from_metrics(jobs[0]))}
    others.sort(key=lambda name: name not in marks)
    names = [name for name in others if name not in derived][:_MAX_OBSERVABLES]
    names += [name for name in others if name in derived][:_MAX_DERIVED]
    if zero:
        sheet.note(f"Zero in every job, and not drawn: {', '.join(zero)}.")
    if left_out := [name for name in others if name not in names]:
        sheet.note(f"Only in the tables, for lack of room: {', '.join(left_out)}.")
    return names


def _source_columns(job: Metrics) -> dict[str, Any]:
    """One column, or one for each field."""
    if SOURCE not in job.get("observables", {}):
        return {}
    return Declarations.from_metrics(job).columns(SOURCE, job["observables"][SOURCE])


def _quantities(jobs: Sequence[Metrics]) -> Declarations:
    """The source and each column of results. A unit is kept only if all jobs agree on it."""
    found: dict[str, Quantity] = {}
    for job in jobs:
        for each in _declared_columns(job):
            is_agreed = found.get(each.name, each).unit == each.unit
            found[each.name] = each if is_agreed else replace(each, unit="")
    return Declarations(*found.values())


def _declared_columns(job: Metrics) -> Iterator[Quantity]:
    declared = Declarations.from_metrics(job)
    for name, value in job.get("observables", {}).items():
        orders = range(1, 1 + len(job.get("derivatives", {}).get(name, [])))
        derived = [derivative_of(declared.results[name], k, job["derivatives_by"]) for k in orders]
        for column in declared.columns(name, value):
            entry = column.removeprefix(name)  # As the _12 of a matrix.
            for each in (declared[name], *derived):
                label = (each.label or each.name) + entry.replace("_", " ")
                yield replace(each, name=each.name + entry, label=label)


def _at_first_source(jobs: Sequence[Metrics], name: str, source: Quantity) -> str:
    """Words for a heat map's title, if the jobs have several sources and share the first."""
    having = [
        each for each in map(results_of, jobs) if np.ndim(each.get(name, 0)) and SOURCE in each
    ]
    firsts = {each[SOURCE][0] for each in having}
    has_choice = any(len(each[SOURCE]) > 1 for each in having)
    return f", {point(source, firsts.pop())}" if has_choice and len(firsts) == 1 else ""


def _observable(
    sheet: Sheet,
    axes: Axes,
    jobs: Sequence[Metrics],
    keys: dict[str, np.ndarray],
    quantity: Quantity,
    source: Quantity,
) -> None:
    """One observable against the last key, with a curve for each of a few shared sources."""
    name, (key, x) = quantity.name, list(keys.items())[-1]
    found = [each for each in map(results_of, jobs) if name in each]
    sources = found[0].get("source", []) if np.ndim(found[0][name]) else []
    shared = sources and all(each.get("source") == sources for each in found)
    positions = evenly_spread(len(sources), _MAX_SOURCES) if shared else [0]
    order, drawn = _order(x), list[float]()
    for k, position in enumerate(positions):
        having = [job if name in results_of(job) else {} for job in jobs]
        y = np.array(observable_columns(having, position)[name], float)
        label = point(source, sources[position]) if shared else None
        # Each curve is thinner than the one before, so that equal ones can be told apart.
        below = len(positions) - 1 - k
        sizes: Any = {"markersize": 3.5 + 1.8 * below, "linewidth": 1.1 + 1.1 * below}
        axes.plot(x[order], y[order], "o" + "-" * (len(keys) == 1), label=label, **sizes)
        drawn.extend(y)
        if np.any(infinite := np.isposinf(y)):
            top = axes.get_xaxis_transform()
            axes.plot(
                x[infinite], np.full(infinite.sum(), 0.96), "k^", transform=top, label="infinite"
            )
    sheet.label(
        axes, quantity.label or name, key, quantity.caption, yscale=scale_for(drawn), **_xscale(x)
    )


def _heat_map(
    sheet: Sheet, axes: Axes, keys: dict[str, np.ndarray], name: str, values: np.ndarray
) -> None:
    (x, columns), (y, rows) = (np.unique(each, return_inverse=True) for each in keys.values())
    grid = np.full((len(y), len(x)), np.nan)
    grid[rows, columns] = values
    norm = _colour_scale(values[np.isfinite(values)], is_error=name == _ERROR)
    edges = [_edges(axis, ticks) for axis, ticks in ((axes.xaxis, x), (axes.yaxis, y))]
    sheet.colour_bar(axes, axes.pcolormesh(*edges, grid, norm=norm, rasterized=True))
    scales = {f"{k}scale": "log" for k, ticks in zip("xy", (x, y)) if _xscale(ticks)}
    sheet.label(axes, name, *keys, **scales)


def _colour_scale(values: np.ndarray, is_error: bool) -> Normalize:
    """One on which negligible differences look negligible."""
    if not values.size:
        return Normalize()
    low, high = values.min(), values.max()
    if low > 0 and (is_error or high > 50 * low):
        room = np.sqrt(max(_LEAST_RATIO * low / high, 1.0))
        return LogNorm(low / room, high * room)
    return Normalize(*not_flat(low, high))


def _edges(axis: Any, ticks: np.ndarray) -> np.ndarray:
    """The edges of a heat map's cells around the `ticks`. Text ticks are set on the `axis`."""
    if ticks.dtype.kind != "f" or len(ticks) == 1:
        axis.set_ticks(range(len(ticks)), map(str, ticks))
        return np.arange(len(ticks) + 1) - 0.5
    padded = np.pad(np.log(ticks) if _xscale(ticks) else ticks, 1, "reflect", reflect_type="odd")
    middles = (padded[1:] + padded[:-1]) / 2
    return np.exp(middles) if _xscale(ticks) else middles


def _coordinates(values: Sequence[str | None]) -> np.ndarray:
    """A swept key's values as numbers, or as text if any is not a number."""
    try:
        return np.array([float(str(value).strip("[]")) for value in values])
    except ValueError:
        return np.char.strip(np.array(values, dtype=str), "'")


def _order(x: np.ndarray) -> np.ndarray:
    return np.argsort(x) if x.dtype.kind == "f" else np.arange(len(x))


def _xscale(x: np.ndarray) -> dict[str, str]:
    """The option for a logarithmic x axis, if that spaces the values more evenly."""
    return {"xscale": "log"} if scale_along(x) == "log" else {}
