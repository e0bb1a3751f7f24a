"""The samplers on densities whose answers are known, and the choice of devices for each."""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import psrvel
from psrvel.inference import diagnostics
from psrvel.inference.accuracy import NumericalError
from psrvel.inference.batch import fit_batch
from psrvel.inference.samplers import guided, target
from psrvel.inference.samplers.importance import importance_evidence
from psrvel.inference.samplers.laplace import laplace
from psrvel.inference.samplers.mixture import fit_mixture
from psrvel.inference.samplers.mode import posterior_mode
from psrvel.inference.samplers.nested import merge, nested_evidence
from psrvel.inference.samplers.posterior import sample_posterior
from psrvel.inference.samplers.settings import Sampler
from psrvel.population.joint_prior import JointPrior
from psrvel.runtime.devices import Devices


@dataclass(frozen=True)
class Lobes:
    """L is a sum of round Gaussians, rounded to 32 bits. A row of the data is ln height, width and centre."""

    law = None

    def __call__(self, lobes, p):
        offsets = (jnp.stack(list(p.values())) - lobes[:, 2:]) / lobes[:, 1:2]
        terms = lobes[:, 0] - 0.5 * (offsets**2).sum(axis=1)
        return jax.nn.logsumexp(terms, keepdims=True).astype(np.float32).astype(float)


def exact(rows):
    """Each lobe's evidence, and its posterior's mean and sd, under a standard normal prior."""
    height, width, centre = np.exp(rows[:, 0]), rows[:, 1:2], rows[:, 2:]
    total = np.hypot(1, width)
    each = (width / total * np.exp(-0.5 * (centre / total) ** 2)).prod(axis=1)
    return height * each, centre / total**2, width / total


@pytest.fixture
def lobes(monkeypatch):
    def make(rows, pulsars=1, devices=None):
        prior = JointPrior(tuple((name, psrvel.Normal(0, 1)) for name in "abc"))
        lines = SimpleNamespace(distance=np.ones((pulsars, 32)))
        prepared = SimpleNamespace(likelihood=Lobes(), padded_data=np.asarray(rows), lines=lines)
        monkeypatch.setattr(target, "prepare", lambda *_: prepared)
        model = SimpleNamespace(parameters=prior.free, population=SimpleNamespace(prior=prior))
        model.for_catalog = lambda _: model
        return target.Problem(model, range(pulsars), devices)

    return make


def draws_of(problem, seed):
    def mixed(draws):
        return not diagnostics.mixing_problems(*diagnostics.convergence(draws))

    return sample_posterior(problem, Sampler(), np.random.default_rng(seed), lambda: None, mixed)


# Eight widths apart, which NUTS alone does not cross.
TWO = np.array([[0, 0.1, 0.6, 0, 0], [1, 0.12, -0.4, 0.3, 0]], np.float32)


def test_laplace_and_the_mode_are_exact_for_a_gaussian_despite_rounding(lobes):
    problem = lobes(rows := np.array([[50, 0.1, 0.6, 0, -1], [-999, 1, 0, 0, 0]], np.float32))
    found, (_, mean, sd) = laplace(problem), exact(rows)
    np.testing.assert_allclose(found.peak, mean[0], atol=1e-3)
    np.testing.assert_allclose(found.covariance, sd[0, 0] ** 2 * np.eye(3), atol=1e-5)
    mode = posterior_mode(problem, np.ones((2, 1, 3)), np.zeros((2, 1)))
    np.testing.assert_allclose(list(mode.values()), mean[0], atol=1e-3)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_guided_chains_weigh_two_lobes_rightly(lobes, kind):
    evidence, mean, sd = exact(TWO)
    z = draws_of(lobes(TWO.astype(kind), pulsars=500), 0)["z"]
    assert diagnostics.convergence({"a": z[..., 0]})[1]["a"] > 1000
    z, share = z.reshape(-1, 3), evidence[0] / evidence.sum()
    first = z[:, 0] > 0.15
    assert first.mean() == pytest.approx(share, abs=4 * math.sqrt(share * (1 - share) / 1000))
    for own, centre, width in zip((z[first], z[~first]), mean, sd, strict=True):
        assert stats.kstest((((own - centre) / width) ** 2).sum(axis=1)[::3], stats.chi2(3).cdf).pvalue > 1e-3


def test_a_gaussian_posterior_is_drawn_with_no_jumps(lobes, monkeypatch):
    rows, weighed, weigh = np.array([[0, 0.1, 0.6, 0, -1], [-999, 1, 0, 0, 0]]), [], guided.weigh
    monkeypatch.setattr(guided, "weigh", lambda *args: weighed.append(len(args[2])) or weigh(*args))
    trace, (_, mean, sd) = draws_of(lobes(rows, pulsars=500), 0), exact(rows)
    z = (trace["z"] - mean[0]) / sd[0]
    assert 0 < sum(weighed) < 6000  # those of the warm-up; jumps would add 16,000
    assert trace["acceptance_rate"].mean() == pytest.approx(0.85, abs=0.05)
    assert min(diagnostics.convergence(dict(zip("abc", z.T.mT, strict=True)))[1].values()) > 4000
    assert stats.kstest((z**2).sum(axis=-1).ravel()[::5], stats.chi2(3).cdf).pvalue > 1e-3


def test_jumps_keep_the_posterior_though_the_mixture_is_wrong(lobes):
    rows, rng = TWO[:1].repeat(2, axis=0), np.random.default_rng(0)
    problem, (_, mean, sd) = lobes(rows), exact(rows)
    mixture = fit_mixture(mean[0] + sd[0] * (0.7 + 0.8 * rng.standard_normal((500, 3))), 2, rng)
    tries = mixture.sample(rng, 20_000)
    chosen, threshold = guided.choose_jumps(tries, guided.weigh(problem, mixture, tries).reshape(-1, 4), rng)
    z = mean[0] + sd[0] * rng.standard_normal(chosen.shape)
    moved = guided.weigh(problem, mixture, z) < threshold
    z[moved] = chosen[moved]
    assert 0.2 < moved.mean() < 0.9
    assert min(stats.kstest(column, "norm").pvalue for column in ((z - mean[0]) / sd[0]).T) > 1e-3


def test_nested_sampling_finds_a_mode_that_nuts_missed(lobes, monkeypatch):
    rows = np.array([[0, 0.15, 1, 0, 0], [7, 0.08, -1, 0, 0]], np.float32)
    problem, rng, evidence = lobes(rows), np.random.default_rng(0), exact(rows)[0]
    monkeypatch.setattr(guided.nuts, "starts", lambda *_: np.ones((4, 3)))  # all in the lesser lobe
    from_draws = importance_evidence(
        problem, draws_of(problem, 0)["z"].reshape(-1, 3), rng, points=256, precision=1
    )
    assert from_draws[0] == pytest.approx(math.log(evidence[0]), abs=0.2)
    ln_z, error = nested_evidence(problem, rng, None)
    assert not diagnostics.Evidence(*from_draws, ln_z, error).consistent
    assert ln_z == pytest.approx(math.log(evidence.sum()), abs=4 * error)


def test_the_lean_nested_run_is_unbiased(lobes):
    rows = np.array([[0, 0.05, 0.7, 0.7, 0.7], [-999, 1, 0, 0, 0]], np.float32)
    problem = lobes(rows)
    ln_z, error = np.transpose(
        [nested_evidence(problem, np.random.default_rng(seed), None) for seed in range(16)]
    )
    assert ln_z.mean() == pytest.approx(math.log(exact(rows)[0][0]), abs=error.mean())


@pytest.mark.parametrize("runs", [1, 4])
def test_merged_runs_give_the_evidence_and_its_error(runs):
    rng, count = np.random.default_rng(0), 96 // runs

    def perfect_run():
        """With ln L = -X / 0.001 at prior volume X, so that Z = 0.001."""
        volumes, dead = np.sort(rng.random(count)), []
        for _ in range(33):
            dead.append(volumes[-count // 4 :])
            volumes = np.sort(np.append(volumes[: -count // 4], dead[-1][0] * rng.random(count // 4)))
        return -1e3 * np.array(dead), -1e3 * volumes

    ln_z, error = np.transpose([merge([perfect_run() for _ in range(runs)], rng) for _ in range(100)])
    assert ln_z.mean() == pytest.approx(math.log(1e-3), abs=4 * error.mean() / 10)
    assert ln_z.std() == pytest.approx(error.mean(), rel=0.25)


@pytest.mark.parametrize(
    ("pulsars", "optional", "batches", "chains"),
    [(47, True, False, False), (500, True, True, False), (5000, True, True, True), (47, False, True, True)],
)
def test_each_stage_takes_an_accelerator_only_if_its_work_is_large(lobes, pulsars, optional, batches, chains):
    accelerator = Devices(Devices.select("cpu:1").members, optional)  # one CPU device stands in for it
    problem = lobes(TWO.astype(float), pulsars, accelerator)
    assert (problem.devices == accelerator, problem.chain_devices == accelerator) == (batches, chains)
    assert ("with NUTS on" in problem.where) == (batches != chains)


def test_draws_that_could_never_fit_in_memory_are_refused_at_once(lobes):
    with pytest.raises(MemoryError, match="GB"):
        sample_posterior(lobes(TWO), Sampler(draws=10**14), None, None, None)


def test_a_mock_on_a_rounded_table_is_fitted_by_guided_chains(lobes):
    (fit,) = fit_batch([lobes(TWO)], [np.random.default_rng(0)], size=1, chains=2, warmup=250, draws=400)
    evidence, mean, _ = exact(TWO)
    assert fit.mixed
    assert fit.ln_z == pytest.approx(np.log(evidence.sum()), abs=0.15)
    assert fit.draws["a"].mean() == pytest.approx(evidence @ mean[:, 0] / evidence.sum(), abs=0.1)


@pytest.mark.parametrize("acceptable", [True, False])
def test_stuck_chains_stop_early_only_if_the_likelihoods_error_is_to_blame(acceptable):
    error, asked = NumericalError("J0000+0000", 0.0, 0.0, 0.0, acceptable), []
    stop = diagnostics.StoppingRule(lambda draws: asked.append(draws["a"].shape) or error)
    draws = np.random.default_rng(0).standard_normal((4, 500))
    assert stop({"a": draws})
    assert not stop({"a": draws[:, :100]})
    assert not asked

    stuck = {"a": draws + np.array([[0], [0], [0], [3]])}
    assert [stop(stuck), stop(stuck)] == [not acceptable] * 2
    assert (asked, stop.fault) == ([(2000,)], None if acceptable else error)
