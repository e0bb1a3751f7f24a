"""The posterior mode, in the coordinates in which each prior is stated: ln x for a log-uniform one.

Under uniform and log-uniform priors it is therefore the maximum of the likelihood within their ranges.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize

from psrvel.inference.samplers.target import Problem
from psrvel.runtime.arrays import Array

_STEP = 1e-5
_EDGE = 6.0  # the z at which a parameter is within 1e-9 of its prior's edge


def value_and_slope(function: Callable[[Array], Array], z: Array, step: float = _STEP) -> tuple[float, Array]:
    """By central differences, in one batch. This spares the compilation of a gradient used so few times."""
    steps = step * np.eye(len(z))
    values = function(np.concatenate([z[None], z + steps, z - steps]))
    return values[0], (values[1 : len(z) + 1] - values[len(z) + 1 :]) / (2 * step)


def climb(
    objective: Callable[[Array], tuple[float, Array]], start: Array, tolerance: float = 1e-11
) -> tuple[Array, float]:
    """The z at which `objective`, which gives a value and its slope, is least; and that value."""

    def level_beyond_the_edge(z: Array) -> tuple[float, Array]:
        value, slope = objective(np.clip(z, -_EDGE, _EDGE))
        return value, np.where(abs(z) > _EDGE, 0.0, slope)

    # Given bounds, L-BFGS-B would leap to one at its first step, and stay: the slope vanishes there.
    run = minimize(level_beyond_the_edge, start, jac=True, method="L-BFGS-B", tol=tolerance)
    return np.clip(run.x, -_EDGE, _EDGE), float(run.fun)


def maximize(function: Callable[[Array], Array], starts: Array) -> tuple[Array, float]:
    """The best z, and the value there, from each of `starts`. `function` takes a batch of z."""
    objective = partial(value_and_slope, lambda batch: -function(batch))
    z, least = min((climb(objective, start) for start in starts), key=lambda found: found[1])
    return z, -least


def posterior_mode(problem: Problem, z: Array, log_likelihood: Array) -> dict[str, float]:
    """Climb from the best draw of each chain. z is (chains, draws, dimension)."""
    prior = problem.prior

    def log_density(batch: Array) -> Array:
        values = prior.from_normal(batch)[0]
        return problem.log_likelihood(values) + prior.log_shape(values)

    def change_of_prior(batch: Array) -> Array:
        values, log_weight = prior.from_normal(batch)
        return log_weight - 0.5 * (batch**2).sum(axis=-1) - prior.log_shape(values)

    def by_gradient(z: Array) -> tuple[float, Array]:
        (value, slope), (change, its_slope) = problem.potential(z), value_and_slope(change_of_prior, z)
        return value + change, slope + its_slope

    best = np.argmax(log_likelihood + prior.log_shape(prior.from_normal(z)[0]), axis=1)
    starts = z[np.arange(len(z)), best][:4]
    if problem.heavy:
        peak = min((climb(by_gradient, start) for start in starts), key=lambda found: found[1])[0]
    else:
        peak = maximize(log_density, starts)[0]
    return {name: float(value) for name, value in prior.from_normal(peak)[0].items()}
