"""A sweep's errors against its swept keys."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from frgrun.results.figures.style import label, panels
from frgrun.results.tables import Metrics, error_columns, swept_values

_MARKERS = "osD^vP*X"


def errors(figure: Figure, jobs: Sequence[Metrics]) -> None:
    """One panel per key. With one key the points are joined; failed jobs leave a gap."""
    swept = swept_values(jobs) or {"job": [str(k) for k in range(len(jobs))]}
    keys = list(swept)[:6]
    for axes, key in zip(panels(figure, len(keys)), keys):
        try:
            x = np.array(swept[key], dtype=float)
            order = np.argsort(x)
            if x.min() > 0 and x.max() >= 10 * x.min():
                axes.set_xscale("log")
        except ValueError:
            x, order = np.array(swept[key], dtype=str), np.arange(len(jobs))
        for k, (name, column) in enumerate(error_columns(jobs).items()):
            dashes = ":" if name.startswith(("estimate", "truncation")) else "-"
            style = _MARKERS[k % len(_MARKERS)] + (dashes if len(keys) == 1 else "")
            axes.plot(x[order], np.array(column, dtype=float)[order], style, ms=4, label=name)
        label(axes, "Errors of the sweep", key, "relative error", yscale="log")
    if (entries := figure.axes[0].get_legend_handles_labels())[0]:
        figure.legend(*entries, loc="outside right center")
        figure.set_figwidth(figure.get_figwidth() + 2.6)
