"""Adaptive importance sampling, on densities whose answers are known."""

import numpy as np
import pytest
from scipy import stats

from psrvel.inference.adaptive import adaptive_posterior, pareto_shape


def test_a_skewed_posterior_and_its_evidence_are_found_from_a_poor_start():
    """2 Phi(4 z) makes a normal skew-normal, and three other axes are measured to 0.1."""

    def log_ratio(z):
        return stats.norm.logcdf(4 * z[:, :3]).sum(1) + stats.norm.logpdf(0.5, z[:, 3:6], 0.1).sum(1)

    rng = np.random.default_rng(0)
    start, spread = np.repeat([0.0, 0.6, 0.0], 3), np.repeat([1.0, 0.15, 0.7], 3)
    found = adaptive_posterior(log_ratio, start, np.diag(spread**2), rng)
    exact = 3 * (np.log(0.5) + stats.norm.logpdf(0.5, 0, np.hypot(1, 0.1)))
    assert found.ln_z == pytest.approx(exact, abs=0.2)
    laws = [stats.skewnorm(4), stats.norm(0.5 / 1.01, 0.1 / 1.01**0.5), stats.norm()]
    for axis, column in enumerate(found.resample(rng, 1000).T):
        assert stats.kstest(column, laws[axis // 3].cdf).statistic < stats.kstwo.isf(1e-3, 250)


@pytest.mark.parametrize(
    "log_ratio",
    [
        lambda z: stats.norm.logpdf(np.linalg.norm(z, axis=1), 2, 1e-3),  # a thin shell
        lambda z: np.where(z[:, 0] > 1, np.nan, 0.0),
    ],
)
def test_a_posterior_that_it_cannot_follow_is_refused(log_ratio):
    assert adaptive_posterior(log_ratio, np.zeros(4), np.eye(4), np.random.default_rng(0)) is None


@pytest.mark.parametrize("shape", [0.2, 1.0])
def test_the_tail_is_that_of_the_weights_and_not_of_their_inverses(shape):
    weights = stats.genpareto(shape).rvs(50_000, random_state=0)
    assert pareto_shape(np.log(weights)) == pytest.approx(shape, abs=0.2)
