"""The evidence by importance sampling, from a mixture of Student's t fitted to the posterior draws.

Z = mean of N(z) exp(log_ratio(z)) / q(z), for z drawn from q. A share of q is the prior itself, which
bounds the weights, so their variance is finite and the stated error can be trusted.
"""

import math

import numpy as np

from psrvel.inference.samplers.mixture import fit_mixture
from psrvel.inference.samplers.target import Problem
from psrvel.runtime.arrays import Array

_PRIOR_SHARE = 0.03
_MOST_ROUNDS = 16


def importance_evidence(
    problem: Problem,
    draws: Array,
    rng: np.random.Generator,
    *,
    points: int | None = None,
    precision: float | None = None,
) -> tuple[float, float]:
    """ln Z and its standard error, from rounds of `points`. `draws` are posterior z, (draws, dimension)."""
    # A 32-bit table's own error in ln Z is several hundredths.
    points = points or (1024 if problem.rounded else 8192)
    precision = precision or (0.02 if problem.rounded else 0.01)
    draws = draws[:: max(1, len(draws) // 4000)]
    each = (5 if problem.heavy else 20) * problem.dimension**2  # guided chains' draws are worth more
    mixture = fit_mixture(draws, int(np.clip(len(draws) // each, 1, 6)), rng)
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
