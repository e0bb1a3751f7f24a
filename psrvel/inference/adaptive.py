"""A posterior from a few thousand likelihoods, by adaptive importance sampling in z.

Each round draws from Student's t: first about the Laplace approximation, then with the moments of the
weighted points so far. Every point is weighed against the mixture of all the rounds' proposals. The weights
cannot show a mode that no proposal came near, so this is for posteriors with one mode.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from psrvel.inference.diagnostics import MAX_PARETO_K
from psrvel.runtime.arrays import Array

MIN_EFFECTIVE = 250
_MOST_ROUNDS = 24
# Points, degrees of freedom and width. The wide part is for a likelihood that levels off at a prior's edge.
_ROUND = ((208, 10, 1.0), (48, 3, 1.6))


class Weighted(NamedTuple):
    z: Array  # (points, dimension)
    weights: Array  # they sum to 1
    ln_z: float
    pareto_k: float

    def resample(self, rng: np.random.Generator, count: int) -> Array:
        """`count` points of equal weight, in no order."""
        places = (rng.random() + np.arange(count)) / count
        return self.z[rng.permutation(np.searchsorted(np.cumsum(self.weights)[:-1], places))]


def pareto_shape(log_weights: Array) -> float:
    """The shape k of the weights' tail. Above 0.7, averages over them converge too slowly to be of use."""
    from arviz_stats.base import array_stats

    # It takes ln L, and weighs by 1 / L.
    return float(array_stats.psislw(-log_weights[np.isfinite(log_weights)], r_eff=1.0)[1])


def adaptive_posterior(
    log_ratio: Callable[[Array], Array], mean: Array, covariance: Array, rng: np.random.Generator
) -> Weighted | None:
    """Points from N(z) exp(log_ratio(z)), or None if their effective size or Pareto k does not pass."""
    dimension = len(mean)
    proposals, counts = [], []
    z, log_target = np.empty((0, dimension)), np.empty(0)
    for _ in range(_MOST_ROUNDS):
        new = np.empty((0, dimension))
        for count, freedom, width in _ROUND:
            proposals.append(multivariate_t(mean, covariance * width**2, df=freedom))
            counts.append(count)
            new = np.vstack([new, proposals[-1].rvs(count, random_state=rng).reshape(count, dimension)])
        log_prior = -0.5 * (new**2).sum(axis=1) - dimension / 2 * math.log(2 * math.pi)
        # The t's tails reach where the prior is below e^-50, and the law need not be finite there.
        z, log_target = (
            np.vstack([z, new]),
            np.append(log_target, log_ratio(np.clip(new, -10, 10)) + log_prior),
        )
        shares = np.array(counts)[:, None] / len(z)
        log_weights = log_target - logsumexp([each.logpdf(z) for each in proposals], axis=0, b=shares)
        if not np.isfinite(total := logsumexp(log_weights)):
            return None
        weights = np.exp(log_weights - total)
        effective = 1 / (weights @ weights)
        if effective >= MIN_EFFECTIVE and (shape := pareto_shape(log_weights)) <= MAX_PARETO_K:
            return Weighted(z, weights, float(total - math.log(len(z))), shape)
        # A few points cannot fix a covariance, so the last proposal keeps a share.
        trust = effective / (effective + 3 * dimension)
        offset = z - mean
        shift = trust * weights @ offset
        covariance = (1 - trust) * covariance + trust * (offset.T * weights) @ offset - np.outer(shift, shift)
        mean = mean + shift
    return None
