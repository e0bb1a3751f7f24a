"""The maximum of a likelihood, for the studies that need no posterior."""

import numpy as np

import psrvel
from psrvel.inference.samplers.mode import maximize
from psrvel.inference.samplers.target import Problem


def best_fit(model: psrvel.Model, catalog: psrvel.Catalog) -> dict[str, float]:
    problem = Problem(model, catalog)

    def mean_log_likelihood(z: np.ndarray) -> np.ndarray:
        return problem.log_likelihood(problem.prior.from_normal(z)[0]) / len(catalog)

    peak = maximize(mean_log_likelihood, np.zeros((1, problem.dimension)))[0]
    return {name: float(value) for name, value in problem.prior.from_normal(peak)[0].items()}
