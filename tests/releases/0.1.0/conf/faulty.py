"""Pieces whose formulas JAX cannot trace."""

import math

import frgrun


class Regulator(frgrun.Regulator):
    def __call__(self, kappa, eigenvalues):
        return kappa**2 - eigenvalues if kappa > 1 else 0 * eigenvalues


class Kernel(frgrun.Kernel):
    def __call__(self, x, y):
        return math.exp(-(x - y) @ (x - y))


class Equation(frgrun.Equation):
    def rate(self, kappa, field, value, gradient, hessian):
        return math.sin(value)

    def initial(self, kappa, field):
        return field @ field
