"""The equation's residual on fields where it was not imposed."""

import numpy as np
import scipy
from numpy.linalg import norm

from frgrun.engine.findings import Findings, in_group
from frgrun.engine.solution import Solution
from frgrun.solvers.collocation import Collocation

_LEAST_KAPPA, _TINY = 1e-30, 1e-300
"""They stand for 0 where a rate or a ratio would be undefined."""
_PER_RTOL = 10
"""The integrator's global error is about this multiple of its local tolerance."""


def assess(solution: Solution, along_flow: dict[str, np.ndarray], of_values: bool) -> Findings:
    """From the datasets of `/diagnostics`. They give the error `of_values` too, unless two grids
    are compared for that."""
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
            f"surrogate is not reliable near that field. {remedy}"
        )
    estimates = {"residual": float(along_flow["residual"].max()), "values": error}
    estimates["smallest_eigenvalue"] = smallest
    return Findings(in_group("diagnostics", along_flow), estimates, warnings=warnings)


class Residual:
    """Added up along kappa, from the misfit at the start, it estimates the values' error."""

    def __init__(self, solution: Solution) -> None:
        self._surrogate = surrogate = solution.surrogate
        reached = solution.states_at(solution.problem.scheme.probes)
        self.scales, self._states = np.array(list(reached)), np.array(list(reached.values()))
        self._path = list(zip(self.scales.clip(min=_LEAST_KAPPA).tolist(), self._states))
        with np.errstate(all="ignore"):
            self._motion = [
                surrogate.project(surrogate.collocation.rates(*at)) for at in self._path
            ]

    def along_flow(self, held_out: np.ndarray) -> dict[str, np.ndarray]:
        """The datasets of `/diagnostics`."""
        surrogate, probe = self._surrogate, self._surrogate.collocate(held_out)
        with np.errstate(all="ignore"):
            rates, residuals, errors = self._on(probe)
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
        """(scale, field): of the values, with their signs. NaN where a field met a pole."""
        with np.errstate(all="ignore"):
            rates, _, errors = self._on(self._surrogate.collocate(fields))
            return np.where(np.isfinite(rates).all(axis=0), errors, np.nan)

    def values(self, fields: np.ndarray) -> np.ndarray:
        """(scale, field)."""
        return self._surrogate.values(fields, self._surrogate.weights(self._states.T).T)

    def _on(self, probe: Collocation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each is (scale, field): the rates, the residuals, and the errors so far."""
        rows = probe.value_rows
        rates = np.array([probe.rates(*at)[rows] for at in self._path])
        residuals = np.nan_to_num(
            [probe.remainder(motion)[rows] for motion in self._motion] - rates
        )
        misfit = (probe.remainder(self._states[0]) - probe.initial())[rows]
        added = _added_up(residuals, self.scales, self._surrogate.equation.power)
        return rates, residuals, misfit + added


def _added_up(rates: np.ndarray, scales: np.ndarray, power: float) -> np.ndarray:
    """In kappa^power a rate is finite at 0, even where it diverges in kappa."""
    power = min(power, 1.0)
    pace = np.maximum(scales[:, None], _LEAST_KAPPA) ** (1 - power) / power
    return scipy.integrate.cumulative_trapezoid(rates * pace, scales**power, axis=0, initial=0)
