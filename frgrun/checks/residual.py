"""An a posteriori error estimate, from the flow equation's residual on held-out fields.

The equation dGamma/dkappa = F is imposed only at the collocation fields. At any other field the
surrogate leaves a residual, dGamma/dkappa - F. The misfit at the first scale plus the residual's
integral over kappa estimates the error of Gamma there.
"""

import numpy as np
import scipy
from numpy.linalg import norm

from frgrun.engine.findings import Findings, in_group
from frgrun.engine.solution import Solution
from frgrun.solvers.collocation import Collocation

_LEAST_KAPPA, _TINY = 1e-30, 1e-300
"""In place of 0: `_LEAST_KAPPA` as the scale of a rate, and `_TINY` in a denominator."""
_PER_RTOL = 10
"""The integrator's global error is about this multiple of its local tolerance."""


def assess(solution: Solution, along_flow: dict[str, np.ndarray], of_values: bool) -> Findings:
    """Estimates and warnings from `along_flow`, the datasets of `/diagnostics`.

    `of_values` says whether to estimate the values' error too. It is false if two grids are
    compared for that.
    """
    problem, smallest = solution.problem, float(along_flow["smallest_eigenvalue"].min())
    error = of_values * (float(along_flow["value_error"][-1]) + _PER_RTOL * problem.solver.rtol)
    remedy, warnings = problem.scheme.refinement(len(solution.fields)), []
    if not error <= (allowed := problem.tolerance["values"]):
        warnings.append(
            "By the flow equation's residual, the relative error of the values may be "
            f"{error:.2g}, above tolerance.values = {allowed:g}. {remedy}"
        )
    if smallest <= 0:
        warnings.append(
            f"Gamma^(2) + R has the eigenvalue {smallest:.2g} on a held-out field, so the "
            f"surrogate is not reliable near that field. {problem.equation.breakdown() or remedy}"
        )
    estimates = {"residual": float(along_flow["residual"].max()), "values": error}
    estimates["smallest_eigenvalue"] = smallest
    return Findings(in_group("diagnostics", along_flow), estimates, warnings=warnings)


class Residual:
    """The residual of a solution, at the `scales` that were recorded for this purpose.

    `_path` holds kappa and the state at each of them, and `_velocities` holds d state / dkappa.
    """

    def __init__(self, solution: Solution) -> None:
        self._surrogate = surrogate = solution.surrogate
        reached = solution.states_at(solution.problem.scheme.probes)
        self.scales, self._states = np.array(list(reached)), np.array(list(reached.values()))
        self._path = list(zip(self.scales.clip(min=_LEAST_KAPPA).tolist(), self._states))
        with np.errstate(all="ignore"):
            self._velocities = [
                surrogate.project(surrogate.collocation.rates(*at)) for at in self._path
            ]

    def along_flow(self, held_out: np.ndarray) -> dict[str, np.ndarray]:
        """The datasets of `/diagnostics`, each (scale,). Residuals and errors are relative L2 norms
        over the `held_out` fields."""
        surrogate, probe = self._surrogate, self._surrogate.collocate(held_out)
        with np.errstate(all="ignore"):
            rates, residuals, errors = self._evaluate(probe)
            smallest = [probe.smallest_eigenvalues(*at).min() for at in self._path]
            own = surrogate.collocation.smallest_eigenvalues(*self._path[-1])
            smallest[-1] = min(smallest[-1], own.min())
            values = self.values(held_out) / probe.row_volume
            if surrogate.equation.arbitrary_constant:
                values -= values.mean(axis=1, keepdims=True)
            return {
                "probe": self.scales,
                "residual": norm(residuals, axis=1) / (norm(np.nan_to_num(rates), axis=1) + _TINY),
                "value_error": norm(errors, axis=1) / (norm(values, axis=1) + _TINY),
                "smallest_eigenvalue": np.array(smallest),
            }

    def errors(self, fields: np.ndarray) -> np.ndarray:
        """(scale, field): the signed errors of Gamma; NaN for a field that met a pole."""
        with np.errstate(all="ignore"):
            rates, _, errors = self._evaluate(self._surrogate.collocate(fields))
            return np.where(np.isfinite(rates).all(axis=0), errors, np.nan)

    def values(self, fields: np.ndarray) -> np.ndarray:
        """(scale, field): Gamma."""
        return self._surrogate.values(fields, self._surrogate.weights(self._states.T).T)

    def _evaluate(self, probe: Collocation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each is (scale, field): the rates, the residuals, and the errors so far."""
        rows = probe.value_rows
        rates = np.array([probe.rates(*at)[rows] for at in self._path])
        actual = [probe.remainder(velocity)[rows] for velocity in self._velocities]
        residuals = np.nan_to_num(actual - rates)
        misfit = (probe.remainder(self._states[0]) - probe.initial())[rows]
        added = _integral(residuals, self.scales, self._surrogate.equation.power)
        return rates, residuals, misfit + added


def _integral(rates: np.ndarray, scales: np.ndarray, power: float) -> np.ndarray:
    """The running integral of `rates`, (scale, field), over kappa by the trapezoidal rule.

    The variable is kappa^power, in which a rate is finite at 0 even if it diverges in kappa.
    """
    power = min(power, 1.0)
    pace = np.maximum(scales[:, None], _LEAST_KAPPA) ** (1 - power) / power
    return scipy.integrate.cumulative_trapezoid(rates * pace, scales**power, axis=0, initial=0)
