"""Gaussian random fields whose modes are correlated with each other."""

from dataclasses import dataclass

import numpy as np

from frgrun.samplers.base import Generator
from frgrun.samplers.iid_gaussian import IidGaussian


@dataclass(frozen=True, kw_only=True)
class CorrelatedGaussian(IidGaussian):
    """As `IidGaussian`, with the covariance A^T A of a standard normal square matrix A."""

    def _normal(self, rng: Generator, n: int, size: int) -> np.ndarray:
        mixing = rng.standard_normal((size, size))
        return rng.standard_normal((n, size)) @ mixing
