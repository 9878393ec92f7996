"""Figures of the flows on constant fields."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import CubicHermiteSpline

from frgrun.results.figures.style import KAPPA, METHODS, label, panels, scattered
from frgrun.results.metrics import Datasets, group, reference_names

_SYMBOLS = {"susceptibility": r"\chi", "magnetization": "m"}


def lattice(figure: Figure, datasets: Datasets) -> None:
    """The potential, then chi and m with their errors; for BMW also the propagator."""
    results = {"gp": group(datasets, "observables")}
    results |= {name: group(datasets, f"reference/{name}") for name in reference_names(datasets)}
    truth = next(
        (n for n in ("transfer_matrix", "exact", "monte_carlo", "lpa") if n in results), ""
    )
    resolved = "inverse_propagator" in results["gp"]
    axes = panels(figure, 3 + 2 * bool(truth) + resolved)
    _potential(next(axes), results)
    source = results["gp"]["source"]
    scale = "log" if source.min() > 0 else "linear"
    for name, symbol in _SYMBOLS.items():
        panel = next(axes)
        for method, found in results.items():
            bars = found[f"{name}_error"] if method == "monte_carlo" else None
            panel.errorbar(source, found[name], bars, **METHODS[method])
        yscale = scale if results["gp"][name].min() > 0 else "linear"
        label(panel, name.capitalize(), "source $c$", f"${symbol}$", xscale=scale, yscale=yscale)
        if truth:
            panel = next(axes)
            for method in (method for method in results if method != truth):
                error = np.abs(results[method][name] - results[truth][name])
                panel.plot(source, error, **METHODS[method])
            title = f"{name.capitalize()} against {METHODS[truth]['label']}"
            y = rf"$|{symbol} - {symbol}_\mathrm{{ref}}|$"
            label(panel, title, "source $c$", y, xscale=scale, yscale="log")
    if resolved:
        _propagator(next(axes), results)


def zero_dim(figure: Figure, datasets: Datasets) -> None:
    flow, vertices, residual = panels(figure, 3)
    phi, values, kappa = (datasets[k] for k in ("observables/phi", "collocation/values", "kappa"))
    rows = np.unique(
        [0, *(np.abs(kappa - wanted).argmin() for wanted in (1.5, 0.7)), len(kappa) - 1]
    )
    for row in rows:
        shifted = values[row] - np.interp(0, phi, values[row])
        flow.plot(phi, shifted, label=rf"$\kappa$ = {kappa[row]:.2g}")
    low = min(np.min(values[0] - np.interp(0, phi, values[0])), -0.3)
    label(
        flow, "Potential", r"field $\phi$", r"$U_\kappa(\phi) - U_\kappa(0)$", ylim=(1.2 * low, 5)
    )

    order, found = datasets["observables/order"], datasets["observables/vertices"]
    if (exact := datasets.get("reference/exact/vertices")) is not None:
        vertices.plot(order, np.abs(found / exact - 1), **METHODS["gp"])
        label(vertices, "Vertices against quadrature", "order $n$", "relative error", yscale="log")
    else:
        vertices.plot(order, found, **METHODS["gp"])
        label(vertices, "Vertices", "order $n$", r"$\Gamma^{(n)}(0)$")
    vertices.set_xticks(order)

    residual.plot(datasets["diagnostics/probe"], datasets["diagnostics/residual"])
    residual.set_xscale("symlog", linthresh=1)
    label(residual, "Residual between the nodes", KAPPA, "relative residual", yscale="log")


def _potential(axes: Axes, results: dict[str, Any]) -> None:
    for method, found in results.items():
        if "potential" in found:
            line = axes.plot(
                found["phi"], found["potential"] - found["potential"].min(), **METHODS[method]
            )
            line[0].set(marker="none", zorder=2)
        elif found["source"].min() > 0 and len(found["source"]) > 9:
            # Its equation of state gives the potential, as the integral of the source over m.
            source, m = found["source"], found["magnetization"]
            work = CubicHermiteSpline(*_sorted_from_zero(found)).antiderivative()(source)
            axes.plot(m, source * m - work, **scattered(method))
    phi, potential = results["gp"]["phi"], results["gp"]["potential"]
    limits = {"xlim": phi[[0, -1]], "ylim": np.ptp(potential) * np.array([-0.05, 1.05])}
    label(axes, "Potential at the last scale", r"field $\phi$", r"$U - \min U$", **limits)


def _sorted_from_zero(found: Datasets) -> list[np.ndarray]:
    """c, m and dm/dc, from c = 0."""
    order = np.unique(found["source"], return_index=True)[1]
    c, m, chi = (found[name][order] for name in ("source", "magnetization", "susceptibility"))
    return [np.append(0, c), np.append(m[0] - c[0] * chi[0], m), np.append(chi[0], chi)]


def _propagator(axes: Axes, results: dict[str, Any]) -> None:
    for method, found in results.items():
        style = METHODS[method]
        if "inverse_propagator" in found:
            order = np.argsort(found["momentum"])
            axes.plot(found["momentum"][order], 1 / found["inverse_propagator"][0, order], **style)
        elif method == "lpa":
            order = np.argsort(momentum := results["gp"]["momentum"])
            inverse = results["gp"]["eigenvalue"] + 1 / found["susceptibility"][0]
            axes.plot(momentum[order], 1 / inverse[order], **style)
    title = f"Propagator at $c$ = {results['gp']['source'][0]:g}"
    label(axes, title, "momentum $|p|$", "$G(p)$", yscale="log")
