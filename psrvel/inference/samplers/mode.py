"""The posterior mode, in the coordinates in which each prior is stated: ln x for a log-uniform one.

Under uniform and log-uniform priors it is therefore the maximum of the likelihood within their ranges.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from psrvel.inference.samplers.target import Problem
from psrvel.runtime.arrays import Array

_STEP = 1e-5
_EDGE = 6.0  # the z at which a parameter is within 1e-9 of its prior's edge


def value_and_slope(function: Callable[[Array], Array], z: Array) -> tuple[float, Array]:
    """By central differences, in one batch. This spares the compilation of a gradient used so few times."""
    steps = _STEP * np.eye(len(z))
    values = function(np.concatenate([z[None], z + steps, z - steps]))
    return values[0], (values[1 : len(z) + 1] - values[len(z) + 1 :]) / (2 * _STEP)


def maximize(function: Callable[[Array], Array], starts: Array) -> tuple[Array, float]:
    """The best z, and the value there, from each of `starts`. `function` takes a batch of z."""

    def objective(z: Array) -> tuple[float, Array]:
        return value_and_slope(lambda batch: -function(np.clip(batch, -_EDGE, _EDGE)), z)

    # Given bounds, L-BFGS-B would leap to one at its first step, and stay: the slope vanishes there.
    runs = [minimize(objective, z, jac=True, method="L-BFGS-B", tol=1e-11) for z in starts]
    best = min(runs, key=lambda run: run.fun)
    return np.clip(best.x, -_EDGE, _EDGE), -float(best.fun)


def posterior_mode(problem: Problem, z: Array, log_likelihood: Array) -> dict[str, float]:
    """Climb from the best draw of each chain. z is (chains, draws, dimension)."""
    prior = problem.prior

    def log_density(batch: Array) -> Array:
        values = prior.from_normal(batch)[0]
        return problem.log_likelihood(values) + prior.log_shape(values)

    best = np.argmax(log_likelihood + prior.log_shape(prior.from_normal(z)[0]), axis=1)
    peak = maximize(log_density, z[np.arange(len(z)), best][:4])[0]
    return {name: float(value) for name, value in prior.from_normal(peak)[0].items()}
