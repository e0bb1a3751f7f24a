"""A mixture of Student's t that follows a posterior's shape, from which to propose points."""

import math
from typing import NamedTuple

import numpy as np
from jax import export

from psrvel.runtime.arrays import Array, namespace, special

_FREEDOM = 7.0


class Mixture(NamedTuple):
    weight: Array  # (components,)
    mean: Array  # (components, dimension)
    whiten: Array  # (components, dimension, dimension): the inverses of the Cholesky factors

    def distances(self, z: Array) -> tuple[Array, Array]:
        """Squared Mahalanobis distances (components, points), and ln(weight / determinant)."""
        xp = namespace(z)
        whitened = self.whiten @ (z.T - self.mean[:, :, None])
        log_norm = xp.log(self.weight) + xp.log(xp.diagonal(self.whiten, axis1=1, axis2=2)).sum(axis=1)
        return (whitened**2).sum(axis=1), log_norm[:, None]

    def log_pdf(self, z: Array) -> Array:
        d = z.shape[1]
        squared, log_norm = self.distances(z)
        constant = (
            math.lgamma((_FREEDOM + d) / 2) - math.lgamma(_FREEDOM / 2) - d / 2 * math.log(_FREEDOM * math.pi)
        )
        falls = (_FREEDOM + d) / 2 * namespace(z).log1p(squared / _FREEDOM)
        return constant + special(z).logsumexp(log_norm - falls, axis=0)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        which = rng.choice(len(self.weight), count, p=self.weight)
        roots = np.linalg.inv(self.whiten)[which]
        steps = np.einsum("nij,nj->ni", roots, rng.standard_normal((count, self.mean.shape[1])))
        return self.mean[which] + steps * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))


export.register_namedtuple_serialization(Mixture, serialized_name="psrvel.Mixture")


def fit_mixture(z: Array, components: int, rng: np.random.Generator, counts: Array | None = None) -> Mixture:
    """Expectation-maximisation for Gaussians, each shrunk a little toward the whole cloud's covariance.

    `counts` says how many independent draws each point is worth, if not one.
    """

    def whiten(covariance: Array) -> Array:
        return np.linalg.inv(np.linalg.cholesky(covariance))

    count, d = z.shape
    overall = np.atleast_2d(np.cov(z.T, aweights=counts)) + 1e-12 * np.eye(d)
    centres = z[rng.choice(count, components, p=None if counts is None else counts / counts.sum())]
    mixture = Mixture(
        np.full(components, 1 / components), centres, np.tile(whiten(overall), (components, 1, 1))
    )
    for _ in range(25):
        squared, log_norm = mixture.distances(z)
        member = np.exp(log_norm - 0.5 * squared - (log_norm - 0.5 * squared).max(axis=0)) + 1e-12
        member *= (1.0 if counts is None else counts) / member.sum(axis=0)
        size = member.sum(axis=1)
        mean = member @ z / size[:, None]
        offset = z - mean[:, None]
        scatter = np.swapaxes(offset * member[..., None], 1, 2) @ offset + 2 * d * overall
        mixture = Mixture(size / size.sum(), mean, whiten(scatter / (size + 2 * d)[:, None, None]))
    return mixture
