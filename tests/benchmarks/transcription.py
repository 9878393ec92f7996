"""The paper's lattice scheme as printed, sharing no code with frgrun.

The state is the potential at every point, each right-hand side solves with the Gram matrix (whose
factors are kept), and LSODA gets no Jacobian.
"""

from itertools import pairwise

import numpy as np
from scipy.integrate import odeint
from scipy.linalg import lu_factor, lu_solve
from scipy.special import expit


def transcribe(m2, lam, n_sites, n_points, scales, nugget, tolerance):
    """The potential at the last scale, and theta."""
    phi = np.linspace(-5, 5, n_points)
    frequencies = np.pi * np.arange(min(n_points - 1, 1024) + 1) / 5
    cosines, spectrum = np.cos(np.outer(phi, frequencies)), (0.98**2 + frequencies**2) ** -2
    monomials = np.column_stack([phi**2 / 2, phi**4 / 12])
    k_u = (cosines * spectrum) @ cosines.T
    k_second = -(cosines * spectrum * frequencies**2) @ cosines.T
    k_second += 1e-2 * np.column_stack([phi**0, phi**2]) @ monomials.T
    joint = lu_factor(k_u + 1e-2 * monomials @ monomials.T + nugget * np.eye(n_points))
    alone = lu_factor(k_u + nugget * np.eye(n_points))
    bare = m2 * phi**2 / 2 + lam * phi**4 / 24
    eigenvalues = 4 * np.sin(np.pi * np.arange(n_sites) / n_sites) ** 2

    def rate(potential, kappa):
        curvature = (
            m2 + lam * phi**2 / 2 + k_second @ lu_solve(joint, potential - bare, check_finite=False)
        )
        return kappa * np.mean(eigenvalues < kappa**2) / (kappa**2 + curvature)

    potential, theta = bare, np.full(2, -8.0)
    by_coupling = lu_solve(alone, monomials)
    for start, end in pairwise(scales):
        potential = odeint(
            rate,
            potential,
            [start, end],
            rtol=tolerance / 10,
            atol=tolerance,
            tcrit=[end],
            mxstep=10**5,
        )[-1]
        whole, previous = lu_solve(alone, potential - bare), theta
        for _ in range(6):
            jacobian = -by_coupling * expit(theta)
            gradient = jacobian.T @ (k_u @ (whole - by_coupling @ np.logaddexp(0, theta)))
            normal = jacobian.T @ (k_u @ jacobian) + 1e-6 * np.eye(2)
            theta = theta - np.linalg.solve(normal, gradient + 1e-6 * (theta - previous))
        couplings = np.logaddexp(0, theta)
        potential = bare + monomials @ couplings + k_u @ (whole - by_coupling @ couplings)
    return potential, theta
