"""The evidence by importance sampling, from a mixture of Student's t fitted to the posterior draws.

Z = mean of N(z) exp(log_ratio(z)) / q(z), for z drawn from q. A share of q is the prior itself, which
bounds the weights, so their variance is finite and the stated error can be trusted.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from psrvel.inference.samplers.target import Problem
from psrvel.runtime.arrays import Array

_FREEDOM = 7.0
_PRIOR_SHARE = 0.03
_MOST_ROUNDS = 16


class _Mixture(NamedTuple):
    weight: Array  # (components,)
    mean: Array  # (components, dimension)
    root: Array  # (components, dimension, dimension): Cholesky factors

    def distances(self, z: Array) -> tuple[Array, Array]:
        """Squared Mahalanobis distances (components, points), and ln(weight / determinant)."""
        whitened = np.linalg.inv(self.root) @ (z.T - self.mean[:, :, None])
        log_norm = np.log(self.weight) - np.log(np.diagonal(self.root, axis1=1, axis2=2)).sum(axis=1)
        return (whitened**2).sum(axis=1), log_norm[:, None]

    def log_pdf(self, z: Array) -> Array:
        d = z.shape[1]
        squared, log_norm = self.distances(z)
        constant = (
            math.lgamma((_FREEDOM + d) / 2) - math.lgamma(_FREEDOM / 2) - d / 2 * math.log(_FREEDOM * math.pi)
        )
        return constant + logsumexp(log_norm - (_FREEDOM + d) / 2 * np.log1p(squared / _FREEDOM), axis=0)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        which = rng.choice(len(self.weight), count, p=self.weight)
        steps = np.einsum("nij,nj->ni", self.root[which], rng.standard_normal((count, self.mean.shape[1])))
        return self.mean[which] + steps * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))


def _fit_mixture(z: Array, rng: np.random.Generator) -> _Mixture:
    """Expectation-maximisation for Gaussians, each shrunk a little toward the whole cloud's covariance."""
    count, d = z.shape
    components = int(np.clip(count // (20 * d * d), 1, 6))
    overall = np.atleast_2d(np.cov(z.T)) + 1e-12 * np.eye(d)
    roots = np.tile(np.linalg.cholesky(overall), (components, 1, 1))
    mixture = _Mixture(np.full(components, 1 / components), z[rng.choice(count, components)], roots)
    for _ in range(25):
        squared, log_norm = mixture.distances(z)
        member = np.exp(log_norm - 0.5 * squared - (log_norm - 0.5 * squared).max(axis=0)) + 1e-12
        member /= member.sum(axis=0)
        size = member.sum(axis=1)
        mean = member @ z / size[:, None]
        offset = z - mean[:, None]
        scatter = np.swapaxes(offset * member[..., None], 1, 2) @ offset + 2 * d * overall
        mixture = _Mixture(
            size / size.sum(), mean, np.linalg.cholesky(scatter / (size + 2 * d)[:, None, None])
        )
    return mixture


def importance_evidence(
    problem: Problem, draws: Array, rng: np.random.Generator, *, points: int = 8192, precision: float = 0.01
) -> tuple[float, float]:
    """ln Z and its standard error, from rounds of `points`. `draws` are posterior z, (draws, dimension)."""
    mixture = _fit_mixture(draws[:: max(1, len(draws) // 4000)], rng)
    from_prior = round(_PRIOR_SHARE * points)
    share = from_prior / points
    log_weights = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        z = np.concatenate(
            [rng.standard_normal((from_prior, problem.dimension)), mixture.sample(rng, points - from_prior)]
        )
        log_prior = -0.5 * (z**2).sum(axis=1) - problem.dimension / 2 * math.log(2 * math.pi)
        log_proposal = np.logaddexp(math.log(share) + log_prior, math.log1p(-share) + mixture.log_pdf(z))
        # The t's tails reach where the prior is below e^-50, and the law need not be finite there.
        log_ratio = problem.log_ratio(np.clip(z, -10, 10))
        log_weights = np.append(log_weights, log_ratio + log_prior - log_proposal)
        weights = np.exp(log_weights - log_weights.max())
        error = weights.std() / weights.mean() / math.sqrt(len(weights))
        if error < precision:
            break
    return float(np.log(weights.mean()) + log_weights.max()), float(error)
