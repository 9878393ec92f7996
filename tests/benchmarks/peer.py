"""Ising's LPA fixed point by frgfp. It runs in frgfp's own environment, and prints u'(0) and the
seconds of a second solve."""

import time

import frgfp
import numpy as np

ORDER, INTERVAL = 24, (0.0, 9.0)


def rate(rho, u, du, d2u, parameters):
    dim = parameters[0]
    return 1 / (1 + du + 2 * rho * d2u) - dim * u + (dim - 2) * rho * du


ansatz = frgfp.ChebyshevAnsatz(inv_dim=1, order=ORDER, interval=INTERVAL)
grid = frgfp.chebyshev_collgrid(inv_dim=1, num_points=ORDER + 1, interval=INTERVAL)
solver = frgfp.lpa.LPACollSolver(grid, ansatz, rate, inv_dim=1, param_dim=1)
rho = np.ravel(grid)
guess = 0.41 - 0.186 * rho + 0.04 * rho**2 + 0.007 * rho**3  # It needs a close one.
start = frgfp.FuncFromAnsatz.from_grid(ansatz=ansatz, grid=grid, vals=guess).coeffs
for _ in range(2):
    before = time.perf_counter()
    found = solver.local_optimize(start, [3.0], tol=1e-12)
    seconds = time.perf_counter() - before
print(float(np.ravel(found.evaluate_grad(np.zeros((1, 1))))[0]), seconds)
