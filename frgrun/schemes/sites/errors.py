"""The error budget of a `LatticeFlow`, and what a user can do about it."""

import numpy as np

from frgrun.checks.budget import Entry, add_up
from frgrun.engine.findings import Findings, in_group
from frgrun.equations.base.on_sites import GROWTH_RATE
from frgrun.kernels import Cluster
from frgrun.kernels.symmetry import symmetry_names
from frgrun.samplers.visited import deviation
from frgrun.schemes.sites import bars, families, faults, growth_rate, integrator
from frgrun.schemes.sites.bars import Bars
from frgrun.schemes.sites.growth import Ending, Growth, Level
from frgrun.schemes.sites.one_site import Missed, OneSite

_SAMPLE, _ON_PATHS = 24, 8
"""The held-out fields on which the residual's gradient is taken: typical ones, and others."""
_TYPICAL = 0.75
"""A run's overall estimate is this quantile of the typical fields' relative errors."""
_SETTLED_FIELDS, _STANDARD_ERRORS = 1200, 1.5
"""The growth rate's error is the mean residual on so many fields of the settled process, plus so
many standard errors of that mean."""
_FROM_OUTSIDE = 2.0
"""The factor of safety on the error that comes from beyond the fields."""
_UNCHOSEN_BASIS = 3.0
"""The factor on the bars of a basis that the residual has not chosen. Its errors are smoother."""
_UNSTABLE_BASIS, _ROUGH = (2.5, 8.0), 3e-4
"""The same if larger bases failed while the misfit was above `_ROUGH`: with another solution to
check against, and without. The estimates are of first order, and fall short there."""
_TAIL = 1e-3
"""A well counts as unseen if it lies beyond all but this part of the fields' values."""


def examine(growth: Growth, test: np.ndarray | None) -> Findings:
    """`test` are the run's test fields, if they are held-out ones."""
    level, supply = growth.levels[-1], growth.supply
    sample = np.vstack([supply.typical[:_SAMPLE], supply.atypical[:_ON_PATHS]])
    slip, from_outside = integrator.slip(growth.levels), _from_outside(growth, level)
    missed = _in_other_wells(level)
    in_wells = np.array([missed.value * sample.shape[1], missed.gradient])
    estimator = _bars(growth, level, sample, slip, from_outside + in_wells)
    if growth.rival:
        rival = _bars(growth, growth.rival, sample, slip, from_outside)
        estimator = estimator.checked_against(rival)

    rows, weights = sample if test is None else test, level.path.weights[-1]
    of_values, of_gradients = estimator.of_values(rows, None), estimator.of_gradients(sample, None)
    sizes = estimator.sizes(rows, weights, 0), estimator.sizes(sample, weights, 1)[:_SAMPLE]

    def relative(errors: tuple[np.ndarray | float, np.ndarray | float, float]) -> dict[str, float]:
        shares = (np.nan_to_num(error / size, nan=1e3) for error, size in zip(errors, sizes))
        found = {
            k: float(np.quantile(v, _TYPICAL)) for k, v in zip(("values", "gradients"), shares)
        }
        size = level.solution.observables.sizes.get(GROWTH_RATE.name)
        return found if size is None else found | {GROWTH_RATE.name: errors[2] / float(size)}

    slips = estimator.slips(rows, None, 0), estimator.slips(sample, None, 1)[:_SAMPLE]
    own = (
        of_values - slips[0] - estimator.unseen[0],
        of_gradients[:_SAMPLE] - slips[1] - estimator.unseen[1],
    )
    entries = [
        Entry(
            relative((*own, estimator.factor * _of_growth_rate(growth, level))),
            *cause_and_remedy(growth),
        ),
        Entry(
            relative((*slips, slip.growth_rate)),
            "the integrator's tolerances are loose",
            "Lower solver.rtol and solver.atol.",
        ),
        Entry(
            relative((from_outside[0], from_outside[1], 0.0)),
            "the solution depends on fields beyond those that were given, which its diffusion and "
            "drift reach",
            "Widen sampler.window or sampler.fields, or leave them out.",
        ),
        Entry(
            relative((in_wells[0], in_wells[1], missed.rate)),
            f"the start or the rate has another well beyond phi = {missed.rim:.2g}, outside the "
            "collocation fields. The results are those of paths that stay clear of it",
            "If that well is the one you want, give a sampler.window around it alone. If the "
            "potential falls without bound there, the solution does not exist.",
        ),
    ]
    unsettled, note = _unsettled(growth, level)
    datasets = in_group(bars.GROUP, estimator.datasets())
    datasets |= families.datasets(level.solution, estimator)
    datasets |= {} if test is None else {"test/last_error": of_values}
    metrics = {"basis": _basis(growth)} | ({"note": note} if note else {})
    doubts = [*growth.doubts, *faults.along_course(level.solution)]
    is_set = level.solution.problem.tolerance[GROWTH_RATE.name] != GROWTH_RATE.tolerance
    if is_set and not unsettled:
        doubts.append("tolerance.growth_rate has no effect: this run has no growth rate.")
    found = Findings(datasets, metrics=metrics, warnings=doubts)
    return add_up(entries + unsettled, level.solution) + found


def cause_and_remedy(growth: Growth) -> tuple[str, str]:
    """Of a residual that is too large."""
    if growth.ending is Ending.ENOUGH:
        return "the basis stopped growing early", "Lower tolerance.values, so that it grows on."
    shorter, kernel = growth.equation.shortening, growth.levels[-1].solution.problem.kernel
    if growth.ending is Ending.UNSTABLE:
        return (
            "the flow broke down with a larger basis. The solution is not local or has near-kinks, "
            "as between deep wells",
            f"Make the wells shallower or the diffusion stronger, or {shorter}.",
        )
    remedies = []
    if not isinstance(kernel, Cluster):
        remedies.append("use kernel=cluster")
    elif kernel.reach is not None or kernel.degree:
        remedies.append("raise kernel.reach and kernel.degree")
    if growth.ending is Ending.OUT_OF_FIELDS:
        more = f"raise sampler.n above {growth.most_fields}"
        more = "give more sampler.fields" if growth.supply.is_fixed else more
        remedies.append(f"{more}, for a larger basis")
    if not growth.supply.follows_process:
        remedies.append("let frgrun choose the fields")
    cause = "the solution varies too sharply with the field for the basis, or else is not local"
    if growth.lacks_reach:
        cause = (
            "the solution is not local: it needs terms on more sites, or on farther ones, than the "
            "basis has. Or else it varies too sharply with the field"
        )
    remedy = "; or ".join([*remedies, *["smooth the formulas"] * (not growth.lacks_reach), shorter])
    return cause, f"{remedy[0].upper()}{remedy[1:]}."


def _bars(
    growth: Growth, level: Level, sample: np.ndarray, slip: integrator.Slip, unseen: np.ndarray
) -> Bars:
    residuals = np.nan_to_num(level.path.residuals(level.surrogate, growth.supply.held_out))
    middle = np.median(residuals, axis=1)
    scatter = np.median(np.abs(residuals - middle[:, None]), axis=1)
    shared = np.abs(middle) + scatter / np.sqrt(len(level.surrogate.fields))
    factor = 1.0 if "terms" in level.surrogate.anchors else _UNCHOSEN_BASIS
    if growth.ending is Ending.UNSTABLE and level.misfit > _ROUGH:
        factor *= _UNSTABLE_BASIS[growth.rival is None]
    return Bars(
        level.surrogate,
        level.path,
        sample,
        shared,
        slip.scales,
        slip.weights,
        unseen,
        np.array(factor),
    )


def _in_other_wells(level: Level) -> Missed:
    surrogate = level.surrogate
    values = surrogate.fields.ravel()
    if surrogate.anchors["has_both_signs"]:
        values = np.append(values, -values)
    low, centre, high = np.quantile(values, [_TAIL, 0.5, 1 - _TAIL])
    return OneSite(surrogate.equation, centre, deviation(values) or 1.0).missed(values, low, high)


def _from_outside(growth: Growth, level: Level) -> np.ndarray:
    """If the user chose the fields, the paths from them may leave their range. The residual along
    those parts of the paths is an error of every value, and of every gradient."""
    if (paths := growth.supply.paths) is None:
        return np.zeros(2)
    surrogate, path, total = level.surrogate, level.path, np.zeros(paths.shape[1])
    scales = growth.equation.paced(len(paths))[::-1]
    for fields, kappa, length in zip(paths, scales, np.abs(np.gradient(scales))):
        nearest = np.arange(len(path.scales)) == np.abs(path.scales - kappa).argmin()
        if (outside := surrogate.outside(fields)).any():
            residuals = path.at(nearest).residuals(surrogate, fields[outside])[0]
            total[outside] += length * np.nan_to_num(residuals)
    # A few far paths would rule the mean by chance. Fields near the edge have more than the mean.
    sizes = np.minimum(np.abs(total), np.quantile(np.abs(total), 0.98))
    error = _FROM_OUTSIDE * float(np.sqrt(np.mean(sizes**2)))
    return np.array([error, error / surrogate.deviation])


def _of_growth_rate(growth: Growth, level: Level) -> float:
    """To first order it is the mean residual where the process settles."""
    if GROWTH_RATE.name not in level.solution.observables:
        return 0.0
    fields = growth.supply.settled(_SETTLED_FIELDS)
    last = np.arange(len(level.path.scales)) == len(level.path.scales) - 1
    residuals = level.path.at(last).residuals(level.surrogate, fields)[0] / fields.shape[1]
    return float(abs(residuals.mean()) + _STANDARD_ERRORS * residuals.std() / len(fields) ** 0.5)


def _unsettled(growth: Growth, level: Level) -> tuple[list[Entry], str]:
    """How far the last rate still depends on the field: as an error of the growth rate, or as a
    note if the run has none."""
    equation, sizes = growth.equation, level.solution.observables.sizes
    spread = growth_rate.growth(level.surrogate, equation.scales[1], level.path.weights[-1]).spread
    cause = f"it has not settled: at the end dF/d{equation.scale_name} still depends on the field"
    if GROWTH_RATE.name not in sizes:
        return [], f"There is no growth_rate, because {cause}." if equation.direction > 0 else ""
    remedy = (
        f"To give it time, {equation.lengthening}. If you do not need the growth rate, raise that "
        "tolerance."
    )
    return [Entry({GROWTH_RATE.name: spread / float(sizes[GROWTH_RATE.name])}, cause, remedy)], ""


def _basis(growth: Growth) -> dict[str, object]:
    """The entry of `metrics.json`."""
    return {
        "symmetries": symmetry_names(growth.symmetries, growth.equation.lattice),
        "sizes": [level.path.weights.shape[1] for level in growth.levels],
        "misfits": [level.misfit for level in growth.levels],
    }
