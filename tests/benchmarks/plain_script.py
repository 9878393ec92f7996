"""The baseline for one flow: the quark-meson model as a capable user would write it.

U' lives on an even grid up to phi = 0.3, with six-point stencils to the midpoints and back. The
window is chosen by hand, there is no error estimate, and it cannot pass a flat part of U.
"""

import numpy as np
from scipy.integrate import odeint
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

VALUE = np.array([3, -25, 150, 150, -25, 3]) / 256
SLOPE = np.array([-9, 125, -2250, 2250, -125, 9]) / 1920


def f_pi(temperature, mu, n):
    h = 0.3 / n
    phi, middle = h * np.arange(1, n + 1), h * (np.arange(-2, n + 3) + 0.5)

    def rate(u, k):
        padded = np.concatenate([-u[4::-1], [0.0], u, 2 * u[-1] - u[-2:-7:-1]])[1:]
        masses = np.correlate(padded, SLOPE) / h, np.correlate(padded, VALUE) / middle
        sigma, pion, quark = (np.sqrt(k * k + m) for m in (*masses, (3.2 * middle) ** 2))
        empty = np.tanh((quark - mu) / 2 / temperature) + np.tanh((quark + mu) / 2 / temperature)
        mesons = 1 / (sigma * np.tanh(sigma / 2 / temperature))
        mesons += 3 / (pion * np.tanh(pion / 2 / temperature))
        return np.correlate(k**4 / (12 * np.pi**2 * h) * (mesons - 12 * empty / quark), SLOPE)

    start = 0.630436 * phi + 2 * phi**3
    end = odeint(rate, start, [1, 0.04], ml=5, mu=5, rtol=1e-7, atol=1e-10, mxstep=50_000)[-1]
    last = np.flatnonzero(np.append(0, end) < 0.00175)[-1]
    curve = make_interp_spline(np.append(0, phi), np.append(0, end) - 0.00175, k=5)
    return brentq(curve, h * last, h * (last + 1))
