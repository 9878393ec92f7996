"""Figures of the flows on non-constant fields."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from frgrun.results import metrics
from frgrun.results.figures.style import COLOURS, KAPPA, METHODS, label, panels, scattered
from frgrun.results.metrics import Datasets

_DASHES = ("-", "--", "-.")


def ensembles(figure: Figure, datasets: Datasets) -> None:
    """For the collocation fields and the test fields: three of them, their flows, and the error."""
    axes = panels(figure, 6)
    for ensemble in ("collocation", "test"):
        exact = datasets.get(f"reference/exact/{ensemble}/values")
        _profiles(next(axes), datasets, ensemble)
        _flows(next(axes), datasets, ensemble, exact)
        panel = next(axes)
        if exact is not None:
            errors = metrics.errors_by_scale(datasets[f"{ensemble}/values"], exact)
            panel.plot(datasets["kappa"], errors)
            label(
                panel,
                f"Error on all {ensemble} fields",
                KAPPA,
                "relative $L^2$ error",
                yscale="log",
            )
        else:
            name = "residual" if ensemble == "collocation" else "value_error"
            panel.plot(datasets["diagnostics/probe"], datasets[f"diagnostics/{name}"])
            title = {"residual": "Residual", "value_error": "Estimated error"}[name]
            label(panel, f"{title} on held-out fields", KAPPA, "relative size", yscale="log")


def continuum(figure: Figure, datasets: Datasets) -> None:
    """Training fields and their flows; then GP, LPA and their difference on the test fields."""
    gp, lpa = datasets["test/values"], datasets.get("reference/lpa/test/values")
    axes = panels(figure, 3 if lpa is None else 5)
    _profiles(next(axes), datasets, "collocation")
    _flows(next(axes), datasets, "collocation", None)
    profiles = datasets["test/profiles"]
    constant = len(profiles) == gp.shape[1] and np.ptp(profiles, axis=1).max() < 1e-9
    x = profiles[:, 0] if constant else np.arange(gp.shape[1])

    def surface(values: np.ndarray, title: str, bar: str, **style: Any) -> None:
        panel = next(axes)
        mesh = panel.pcolormesh(x, datasets["kappa"], values, rasterized=True, **style)
        figure.colorbar(mesh, label=bar)
        label(panel, title, r"constant field $\phi$" if constant else "test field", KAPPA)

    same = {"vmin": gp.min(), "vmax": gp.max(), "cmap": "viridis"}
    surface(gp, "GP surrogate", r"$\Gamma_\kappa^\dagger[\phi]$", **same)
    if lpa is not None:
        surface(lpa, "LPA", r"$U_\kappa(\phi)$", **same)
        difference, bar = metrics.pointwise_errors(gp, lpa), r"$|\Gamma^\dagger - U|\,/\,|U|$"
        surface(difference, "Relative difference", bar, norm=LogNorm(1e-5, 1e-1), cmap="cividis")


def lattice_fields(figure: Figure, datasets: Datasets) -> None:
    """Held-out fields, their values against the exact ones, and the error along the flow."""
    fields, values, errors = panels(figure, 3)
    names = ("kink-antikink pair", "random field", "random field")
    for profile, name, dashes in zip(datasets["test/profiles"][1:], names, _DASHES):
        fields.plot(profile, dashes, marker=".", label=name)
    fields.margins(y=0.35)
    label(fields, "Held-out fields", "site $i$", r"$\phi_i$")

    found = {"gp": metrics.above_zero_field(datasets, "")}
    for name in metrics.reference_names(datasets):
        found[name] = metrics.above_zero_field(datasets, f"reference/{name}/")
    exact = found.pop("exact", found.pop("transfer_matrix", None))
    for method, functional in found.items():
        dots = scattered(method)
        if exact is None:
            values.plot(functional[-1], **dots)
            continue
        values.plot(exact[-1], functional[-1] - exact[-1], **dots)
        error = metrics.errors_by_scale(functional, exact)
        known = np.isfinite(error)
        errors.plot(datasets["kappa"][known], error[known], **METHODS[method])
    above = r"$\Gamma[\phi] - \Gamma[0]$"
    x, y = (
        ("held-out field", above) if exact is None else (f"exact {above}", "deviation from exact")
    )
    label(values, "At the last scale", x, y)
    probes, estimate = datasets["diagnostics/probe"], datasets["diagnostics/value_error"]
    errors.plot(
        probes[probes < 12], estimate[probes < 12], ":", color=COLOURS[2], label="GP's own estimate"
    )
    errors.set_xscale("symlog", linthresh=1)
    label(errors, "Error along the flow", KAPPA, "relative $L^2$ error", yscale="log")


def unfinished(figure: Figure, datasets: Datasets) -> None:
    """Of a failed run: how far it came."""
    _flows(next(panels(figure, 1)), datasets, "collocation", None)


def _profiles(axes: Axes, datasets: Datasets, ensemble: str) -> None:
    for k, (profile, dashes) in enumerate(zip(datasets[f"{ensemble}/profiles"], _DASHES)):
        closed = np.append(profile, profile[0])
        axes.plot(np.linspace(0, 1, len(closed)), closed, dashes, label=f"field {k + 1}")
    axes.margins(y=0.35)  # Room for the legend.
    label(axes, f"{ensemble.capitalize()} fields", "position $x$", "field")


def _flows(axes: Axes, datasets: Datasets, ensemble: str, exact: np.ndarray | None) -> None:
    kappa = datasets["kappa"]
    for k, (values, dashes) in enumerate(zip(datasets[f"{ensemble}/values"].T, _DASHES)):
        axes.plot(kappa, values, dashes, label=f"GP, field {k + 1}")
    if exact is not None:
        every = slice(None, None, 1 + len(kappa) // 25)
        first, *_ = axes.plot(kappa[every], exact[every, :3], "k.", markersize=3.5)
        first.set_label("exact")
    label(axes, "Their flows", KAPPA, "value of the functional")
