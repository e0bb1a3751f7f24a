"""The Laplace approximation: a Gaussian in z, with the posterior's curvature at a peak."""

from typing import NamedTuple

import numpy as np

from psrvel.inference.samplers.mode import climb
from psrvel.inference.samplers.target import Problem
from psrvel.runtime.arrays import Array

_STEP = 0.02  # wide enough that a 32-bit likelihood's rounding does not show in the curvature
_LEAST_CURVATURE = 0.7  # the prior's is 1, and a flat top must not make the Gaussian much wider than that


class Laplace(NamedTuple):
    peak: Array
    covariance: Array
    potential: float

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.multivariate_normal(self.peak, self.covariance, count, method="cholesky")


def laplace(problem: Problem, start: Array | None = None) -> Laplace:
    """At the peak that is reached from `start`, which is by default the middle of the prior."""
    z, potential = climb(problem.potential, np.zeros(problem.dimension) if start is None else start, 1e-8)
    steps = _STEP * np.eye(len(z))
    slopes = np.array([problem.potential(z + step)[1] - problem.potential(z - step)[1] for step in steps])
    curvatures, axes = np.linalg.eigh((slopes + slopes.T) / (4 * _STEP))
    return Laplace(z, axes / np.maximum(curvatures, _LEAST_CURVATURE) @ axes.T, potential)
