"""The Gaussian-process (GP) priors, which say what the flowing function may look like.

A prior's kernel k(x, y) is the covariance of the function's values at the points x and y. A new
kernel is a subclass of `Kernel` here and a file in `configs/kernel/`.
"""

from frgrun.kernels.base import Kernel, Prior
from frgrun.kernels.chebyshev import Chebyshev
from frgrun.kernels.cluster import Cluster
from frgrun.kernels.local_additive import LocalAdditive
from frgrun.kernels.matern import Matern
from frgrun.kernels.patch import Patch
from frgrun.kernels.quadratic import Quadratic
from frgrun.kernels.rbf import Rbf
from frgrun.kernels.spectral_cos import SpectralCos

__all__ = [
    "Chebyshev",
    "Cluster",
    "Kernel",
    "LocalAdditive",
    "Matern",
    "Patch",
    "Prior",
    "Quadratic",
    "Rbf",
    "SpectralCos",
]
