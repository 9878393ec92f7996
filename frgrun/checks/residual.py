"""The equation's residual on fields where it was not imposed."""

import numpy as np
from numpy.linalg import norm
from scipy.integrate import cumulative_trapezoid

from frgrun.engine.solution import Solution

_LEAST_KAPPA, _TINY = 1e-30, 1e-300
"""They stand for 0 where a rate or a ratio would be undefined."""


def along_flow(solution: Solution, held_out: np.ndarray) -> dict[str, np.ndarray]:
    """The datasets of `/diagnostics`.

    Added up along kappa, from the misfit at the start, the residual estimates the values' error.
    """
    surrogate = solution.surrogate
    states = solution.states_at(solution.problem.probes)
    own, probe = surrogate.collocation, surrogate.collocate(held_out)
    rows = probe.value_rows
    rates, residuals, smallest = [], [], []
    with np.errstate(all="ignore"):
        for kappa, state in states.items():
            kappa = max(kappa, _LEAST_KAPPA)
            rates.append(probe.rates(kappa, state)[rows])
            moved = probe.remainder(surrogate.project(own.rates(kappa, state)))[rows]
            residuals.append(np.nan_to_num(moved - rates[-1]))
            smallest.append(probe.smallest_eigenvalues(kappa, state).min())
        smallest[-1] = min(smallest[-1], own.smallest_eigenvalues(kappa, state).min())

        scales, stacked = np.array(list(states)), np.array(list(states.values()))
        misfit = (probe.remainder(stacked[0]) - probe.initial())[rows]
        errors = misfit + _added_up(np.array(residuals), scales, surrogate.equation.power)
        values = surrogate.values(held_out, surrogate.weights(stacked.T).T) / probe.row_volume
        if surrogate.equation.arbitrary_constant:
            values -= values.mean(axis=1, keepdims=True)
        return {
            "probe": scales,
            "residual": norm(residuals, axis=1) / (norm(np.nan_to_num(rates), axis=1) + _TINY),
            "value_error": norm(errors, axis=1) / (norm(values, axis=1) + _TINY),
            "smallest_eigenvalue": np.array(smallest),
        }


def _added_up(rates: np.ndarray, scales: np.ndarray, power: float) -> np.ndarray:
    """In kappa^power a rate is finite at 0, even where it diverges in kappa."""
    power = min(power, 1.0)
    pace = np.maximum(scales[:, None], _LEAST_KAPPA) ** (1 - power) / power
    return cumulative_trapezoid(rates * pace, scales**power, axis=0, initial=0)
