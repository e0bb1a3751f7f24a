import math

import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import stats

import psrvel
from psrvel.population.priors import as_prior

KINDS = [
    (psrvel.Uniform(25, 2025), stats.uniform(25, 2000), dist.Uniform(25, 2025)),
    (psrvel.LogUniform(20, 2000), stats.loguniform(20, 2000), dist.LogUniform(20, 2000)),
    (psrvel.Normal(5, 2), stats.norm(5, 2), dist.Normal(5, 2)),
    (psrvel.Normal(5, 2, low=4), stats.truncnorm(-0.5, np.inf, 5, 2), dist.TruncatedNormal(5, 2, low=4)),
    (psrvel.Normal(5, 2, 1, 6), stats.truncnorm(-2, 0.5, 5, 2), dist.TruncatedNormal(5, 2, low=1, high=6)),
]


@pytest.mark.parametrize(
    ("prior", "scipy", "numpyro"), KINDS, ids=lambda x: str(x) if hasattr(x, "quantile") else ""
)
def test_priors_agree_with_scipy_and_survive_text(prior, scipy, numpyro):
    z = np.linspace(-3, 3, 13)
    x = prior.from_normal(z)
    np.testing.assert_allclose(x, scipy.ppf(stats.norm.cdf(z)))
    np.testing.assert_allclose(prior.cdf(x), scipy.cdf(x))
    per_coordinate = scipy.logpdf(x) + (np.log(x) if isinstance(prior, psrvel.LogUniform) else 0)
    assert np.ptp(prior.log_shape(x) - per_coordinate) < 1e-12
    assert as_prior("x", str(prior)) == prior == as_prior("x", numpyro)


@pytest.mark.parametrize(
    ("name", "preset", "mass"),
    [
        ("2.1", "paper", 0.5375),
        ("2.2", "paper", 0.5375),
        ("3.1", "paper", 0.053395),
        ("5.1", "standard", 1 / 120 / 24),
    ],
)
def test_the_share_of_the_box_that_is_ordered(name, preset, mass):
    assert psrvel.Model(name, preset=preset).population.prior.mass == pytest.approx(mass, rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        psrvel.Model("3.1", preset="paper"),
        psrvel.Model("3.3"),
        psrvel.Model("lognormal2"),
        psrvel.Model(
            "3.1", priors={"sigma2": 150, "w1": "uniform(0.3, 0.9)", "w2": "normal(0.3, 0.2, 0.1, 1)"}
        ),
        psrvel.Model("2.1", priors={"w1": 0.3, "sigma2": "normal(300, 200, 30, inf)"}),
    ],
    ids=["paper", "standard", "lognormals", "one fixed", "fixed weight"],
)
def test_the_samplers_map_is_the_prior_that_rejection_gives(model):
    prior, rng = model.population.prior, np.random.default_rng(0)
    values, log_weight = prior.from_normal(rng.standard_normal((200_000, len(prior.free))))
    weight, exact = np.exp(log_weight), prior.sample(rng, 50_000)
    assert weight.mean() == pytest.approx(1, abs=4 * stats.sem(weight))
    ordered = np.array(np.broadcast_arrays(*(values[name] for name in prior.ordered)))
    assert (np.diff(ordered, axis=0) >= 0).all()
    assert np.all(sum(values[name] for name in prior.weights) <= 1)
    error = 0.5 * math.sqrt((weight**2).sum() / weight.sum() ** 2 + 1 / 50_000)
    for name in prior.free:
        for level in (0.2, 0.5, 0.8):
            below = values[name] < np.quantile(exact[name], level)
            assert np.average(below, weights=weight) == pytest.approx(level, abs=4 * error), name


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"sigma1": "uniform(500, 100)"}, "low < high"),
        ({"sigma1": "cauchy(1, 2)"}, "Write uniform"),
        ({"sigma1": "__import__('os')"}, "Write uniform"),
        ({"sigma1": "normal(200, 50)"}, "reaches outside"),
        ({"sigma1": "nan"}, "give a number"),
        ({"sigma1": "uniform(900, 1000)", "sigma2": "uniform(100, 200)"}, "slow to fast"),
        ({"w1": "uniform(0, 2)"}, "reaches outside"),
        ({"sigma3": 100}, "no parameter sigma3"),
        ({"braking_index": "uniform(0.5, 3)"}, "reaches outside"),
    ],
)
def test_a_bad_prior_is_refused_with_its_cause(priors, message):
    with pytest.raises(psrvel.InputError, match=message):
        psrvel.Model("2.1", priors=priors)
