"""A sweep's observables and errors: as curves against one key, and as heat maps for two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from frgrun.results import summary
from frgrun.results.figures.style import COLOURS, Sheet, scale_for
from frgrun.results.observables import derivatives
from frgrun.results.sweep import largest_errors, observable_columns, results_of, swept_values
from frgrun.results.tables import Metrics, evenly_spread

_ERROR = "largest relative error"
_MARKERS = "osD^vP*X"
_MAX_SOURCES = 4
"""The most curves in a panel."""
_MAX_OBSERVABLES, _MAX_DERIVED = 8, 9
"""The most observables that get a panel. Derivatives, and results that are, have further ones."""
_MAX_KEYS = 6
"""The most swept keys that get a panel of errors."""


def title(jobs: Sequence[Metrics]) -> str:
    """The model, with the parameters that all jobs share."""
    if not (known := [job for job in jobs if "model" in job]):
        return "Sweep"
    if len(names := dict.fromkeys(job["model"]["name"] for job in known)) > 1:
        return "; ".join(names)
    first, *others = (job["model"]["parameters"] for job in known)
    varied = tuple(key for key in first if any(other.get(key) != first[key] for other in others))
    methods = ", ".join(dict.fromkeys(job["method"] for job in known))
    return f"{summary.model(known[0], varied)} ({methods})"


def draw(sheet: Sheet, jobs: Sequence[Metrics]) -> None:
    """Heat maps if the jobs form a grid of two keys, or else curves. Failed jobs leave gaps."""
    swept = swept_values(jobs) or {"job": [str(k) for k in range(len(jobs))]}
    keys = {key: _coordinates(values) for key, values in list(swept.items())[:_MAX_KEYS]}
    columns = observable_columns(jobs)
    sources = set(columns.pop("source", [])) - {None}
    if "source_2" in columns and "magnetization_2" in columns:  # A pair is not a result either.
        del columns["source_1"], columns["source_2"]
    derived = {name for job in jobs for name in derivatives(job)}
    derived |= {
        name for job in jobs for moves in job.get("left_out", {}).values() for name in moves
    }
    names = [name for name in columns if name not in derived][:_MAX_OBSERVABLES]
    names += [name for name in columns if name in derived][:_MAX_DERIVED]
    if len(keys) == 2 and len(set(zip(*swept.values()))) == len(jobs):
        where = f" at c = {sources.pop():.3g}" if len(sources) == 1 else ""
        listed = {name for job in jobs for name, value in results_of(job).items() if np.ndim(value)}
        maps = {name + where * (name in listed): columns[name] for name in names}
        by_job = [filter(None, row) for row in zip(*largest_errors(jobs).values(), [0] * len(jobs))]
        maps[_ERROR] = [max(errors, default=None) for errors in by_job]
        for axes, (name, values) in zip(sheet.panels(len(maps)), maps.items()):
            _heat_map(sheet, axes, keys, name, np.array(values, float))
        return
    panels = sheet.panels(len(names) + len(keys))
    for name in names:
        _observable(sheet, next(panels), jobs, keys, name)
    for key, x in keys.items():
        axes, order = next(panels), _order(x)
        for k, (name, errors) in enumerate(largest_errors(jobs).items()):
            dashes = ("-" if name.startswith("against") else ":") * (len(keys) == 1)
            style: Any = {"color": COLOURS[-1 - k % len(COLOURS)], "markerfacecolor": "none"}
            y = np.array(errors, float)[order]
            axes.plot(x[order], y, _MARKERS[-1 - k % 8] + dashes, label=name, **style)
        sheet.label(axes, "Largest errors", key, "relative error", yscale="log", **_xscale(x))
        _fewer_ticks(axes, x)


def _observable(
    sheet: Sheet, axes: Axes, jobs: Sequence[Metrics], keys: dict[str, np.ndarray], name: str
) -> None:
    """One observable against the last key, with a curve for each of a few shared sources."""
    key, x = list(keys.items())[-1]
    found = [each for each in map(results_of, jobs) if name in each]
    sources = found[0].get("source", []) if np.ndim(found[0][name]) else []
    shared = sources and all(each.get("source") == sources for each in found)
    positions = evenly_spread(len(sources), _MAX_SOURCES) if shared else [0]
    order, drawn = _order(x), list[float]()
    for k, position in enumerate(positions):
        having = [job if name in results_of(job) else {} for job in jobs]
        y = np.array(observable_columns(having, position)[name], float)
        label = f"source c = {sources[position]:.3g}" if shared else None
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
    sheet.label(axes, name, key, name, yscale=scale_for(drawn), **_xscale(x))
    _fewer_ticks(axes, x)


def _fewer_ticks(axes: Axes, x: np.ndarray) -> None:
    """Matplotlib's usual number lets long labels touch."""
    if x.dtype.kind == "f" and not _xscale(x):
        axes.locator_params(axis="x", nbins=5)


def _heat_map(
    sheet: Sheet, axes: Axes, keys: dict[str, np.ndarray], name: str, values: np.ndarray
) -> None:
    (x, columns), (y, rows) = (np.unique(each, return_inverse=True) for each in keys.values())
    grid = np.full((len(y), len(x)), np.nan)
    grid[rows, columns] = values
    wide = scale_for(values) == "log" and np.nanmax(values) > 50 * np.nanmin(values)
    norm = LogNorm() if wide or (name == _ERROR and np.nanmin(values) > 0) else None
    edges = [_edges(axis, ticks) for axis, ticks in ((axes.xaxis, x), (axes.yaxis, y))]
    sheet.colour_bar(axes, axes.pcolormesh(*edges, grid, norm=norm, rasterized=True))
    scales = {f"{k}scale": "log" for k, ticks in zip("xy", (x, y)) if _xscale(ticks)}
    sheet.label(axes, name, *keys, **scales)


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
    if x.dtype.kind != "f" or scale_for(ticks := np.unique(x)) != "log":
        return {}
    linear, logarithmic = (np.diff(v).max() / np.ptp(v) for v in (ticks, np.log(ticks)))
    return {"xscale": "log"} if logarithmic < linear else {}
