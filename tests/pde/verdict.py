"""A run of a functional PDE beside its exact answer."""

import warnings
from typing import NamedTuple

import numpy as np

import frgrun

QUANTITIES = ("values", "gradients", "growth_rate")


class Verdict(NamedTuple):
    """By quantity, for each row: the true errors and the stated ones. A gradient's is its worst."""

    errors: dict
    bars: dict
    doubts: list

    def excess(self):
        """The largest ratio of a true error to its bar."""
        return max(np.nanmax(self.errors[k] / self.bars[k], initial=0.0) for k in self.errors)


def solved(keys, **more):
    """With its doubts in its metrics only."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", frgrun.AccuracyWarning)
        return frgrun.solve("functional_flow", progress=False, **keys, **more)


def judged(run, problem):
    errors, bars = {}, {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", frgrun.AccuracyWarning)
        if problem.values is not None:
            values, bars["values"] = run(problem.fields, errors=True)
            errors["values"] = np.abs(values - problem.values)
        if problem.gradients is not None:
            gradients, stated = run.gradient(problem.fields, errors=True)
            errors["gradients"] = np.abs(gradients - problem.gradients).max(axis=1)
            bars["gradients"] = stated.max(axis=1)
    if problem.growth_rate is not None:
        errors["growth_rate"] = np.abs(np.atleast_1d(run["growth_rate"]) - problem.growth_rate)
        bars["growth_rate"] = np.atleast_1d(run.error("growth_rate"))
    return Verdict(errors, bars, [*run.metrics["warnings"], *(str(w.message) for w in caught)])
