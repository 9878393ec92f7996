"""Checks on the exponents of the Wilson-Fisher point, as functions of the dimension."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

from frgrun.engine.search import Search
from frgrun.equations.base.scaling import EXPONENTS
from tests.support import problem


def settled_exponents(words):
    """No grid may fail on the way, though a finer one could hide that."""
    search = Search(problem(words))
    found = search.solve().observables
    assert search.settled(), words
    assert [len(each.fields) for each in search.finished[:2]] == [24, 30], words
    return [float(found[name]) for name in EXPONENTS]


def check_against_four_dimensions(dims, n, rows):
    """Each exponent lies on one smooth curve, which continues to its one-loop form at d = 4."""
    epsilon, (nu, eta, omega) = 4 - dims, np.transpose(rows)

    def at_four_dimensions(values, where):
        curve = Chebyshev.fit(epsilon[where], values[where], 7)
        assert curve(epsilon[where]) == pytest.approx(values[where], abs=2e-4 * values.max())
        return curve(0.0)

    everywhere = epsilon > 0
    slope = at_four_dimensions((2 - 1 / nu) / epsilon, everywhere)
    assert slope == pytest.approx((n + 2) / (n + 8), rel=5e-3)
    # A truncation misses the two loops of eta by a factor that depends on the regulator.
    if eta.any():
        curvature = at_four_dimensions(eta / epsilon**2, everywhere)
        assert curvature == pytest.approx((n + 2) / (2 * (n + 8) ** 2), rel=0.6)
    # Below three dimensions omega may meet the next eigenvalue, and has a cusp there.
    assert at_four_dimensions(omega / epsilon, dims > 3.05) == pytest.approx(1, rel=5e-3)
