"""One model fitted briefly to many catalogues of one size, by one compiled program."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from psrvel.inference.adaptive import adaptive_posterior
from psrvel.inference.diagnostics import convergence
from psrvel.inference.samplers.guided import GuidedChains
from psrvel.inference.samplers.importance import importance_evidence
from psrvel.inference.samplers.laplace import laplace
from psrvel.inference.samplers.nuts import Chain, advance, cold_chains, joined
from psrvel.inference.samplers.settings import Sampler
from psrvel.inference.samplers.target import Problem, Target
from psrvel.likelihood.terms import Data
from psrvel.runtime.arrays import Array
from psrvel.runtime.devices import Devices, over_jobs

# Looser than for a fit to be published: an error in one mock's posterior averages out over many.
_MAX_R_HAT, _MIN_ESS = 1.05, 100
_MOST_BLOCKS = 4
_TARGET_ACCEPT = 0.85
_RESAMPLED = 1000


class BriefFit(NamedTuple):
    draws: dict[str, Array]  # every parameter, (chains * draws,)
    ln_z: float
    mixed: bool
    divergences: int
    sampler: str = "nuts"


def advance_chains(
    target: Target, vectorize: bool, warmup: int, draws: int, own: tuple[Chain, Data], _: None
) -> Any:
    """A block of every chain of one catalogue."""
    return over_jobs(lambda chain, data: advance(target, warmup, draws, chain, data), vectorize)(*own)


def batch_size(devices: Devices, pulsars: int) -> int:
    """Catalogues to fit at once: one a core, or about 20,000 pulsars a GPU."""
    workers = devices.working()
    return len(workers.members) * (int(np.clip(20_000 // pulsars, 1, 64)) if workers.vectorize else 1)


def fit_batch(
    problems: Sequence[Problem],
    rngs: Sequence[np.random.Generator],
    *,
    size: int,
    chains: int,
    warmup: int,
    draws: int,
    importance: bool = False,
) -> list[BriefFit]:
    """Fit up to `size` problems. Each result depends on its own problem and generator alone.

    With `importance`, NUTS runs only where importance sampling fails its checks.
    """
    if not problems[0].dimension:
        fixed = {name: np.array([value]) for name, value in problems[0].prior.fixed.items()}
        return [BriefFit(fixed, float(problem.log_likelihood(fixed)[0]), True, 0) for problem in problems]
    fits: dict[int, BriefFit] = {}
    # A catalogue can change its model's priors, kinematics or shapes, and only like ones share a program.
    alike: dict[Any, list[int]] = {}
    for job, (problem, rng) in enumerate(zip(problems, rngs, strict=True)):
        if importance and (fit := _by_importance(problem, rng)):
            fits[job] = fit
        elif problem.rounded:
            fits[job] = _by_guided_chains(problem, rng, Sampler(chains=chains, warmup=warmup, draws=draws))
        else:
            shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(problem.data))
            alike.setdefault((problem.target, shapes), []).append(job)
    for jobs in alike.values():
        sampled = _by_nuts([problems[j] for j in jobs], [rngs[j] for j in jobs], size, chains, warmup, draws)
        fits |= zip(jobs, sampled, strict=True)
    return [fits[job] for job in range(len(problems))]


def _by_importance(problem: Problem, rng: np.random.Generator) -> BriefFit | None:
    peak, covariance, _ = laplace(problem)
    if (found := adaptive_posterior(problem.log_ratio, peak, covariance, rng)) is None:
        return None
    values = problem.prior.from_normal(found.resample(rng, _RESAMPLED))[0]
    draws = {name: np.broadcast_to(x, _RESAMPLED) for name, x in values.items()}
    return BriefFit(draws, found.ln_z, True, 0, "importance")


def _by_nuts(
    problems: Sequence[Problem],
    rngs: Sequence[np.random.Generator],
    size: int,
    chains: int,
    warmup: int,
    draws: int,
) -> list[BriefFit]:
    def stacked(trees: list[Any]) -> Any:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *trees, *trees[-1:] * (size - len(trees)))

    devices = problems[0].devices.working()
    program = problems[0].program(devices, advance_chains, devices.vectorize, warmup, draws)
    state = stacked([cold_chains(*pair, chains, _TARGET_ACCEPT) for pair in zip(problems, rngs, strict=True)])
    data, blocks = stacked([problem.data for problem in problems]), []
    fits: dict[int, BriefFit] = {}
    while len(fits) < len(problems):
        state, block = jax.device_get(program((state, data), None))
        blocks.append(block)
        z, diverging = (
            np.concatenate([block[name] for block in blocks], axis=2) for name in ("z", "diverging")
        )
        for job, problem in enumerate(problems):
            last = len(blocks) == _MOST_BLOCKS
            if job not in fits and (fit := _if_mixed(problem, z[job], diverging[job], rngs[job], last)):
                fits[job] = fit
    return [fits[job] for job in range(len(problems))]


def _by_guided_chains(problem: Problem, rng: np.random.Generator, sampler: Sampler) -> BriefFit:
    """A 32-bit table is rough in the prior's tails, where a chain from the prior can stall."""
    assert sampler.draws
    blocks = []
    for block in GuidedChains(problem, sampler, rng).blocks(_TARGET_ACCEPT):
        blocks.append(block)
        trace = joined(blocks)
        runs = trace["z"].shape[1] / sampler.draws
        if runs >= 1 and (
            fit := _if_mixed(problem, trace["z"], trace["diverging"], rng, runs >= _MOST_BLOCKS)
        ):
            return fit
    raise AssertionError("the blocks never end")


def _if_mixed(
    problem: Problem, z: Array, diverging: Array, rng: np.random.Generator, last: bool
) -> BriefFit | None:
    """The fit from z (chains, draws, dimension), if the chains have mixed or this is their `last` chance."""
    values = {name: np.broadcast_to(x, z.shape[:2]) for name, x in problem.prior.from_normal(z)[0].items()}
    r_hat, ess, _ = convergence({name: values[name] for name in problem.prior.free})
    mixed = all(r_hat[name] <= _MAX_R_HAT and ess[name] >= _MIN_ESS for name in r_hat)
    if not (mixed or last):
        return None
    ln_z = importance_evidence(problem, z.reshape(-1, problem.dimension), rng, points=1024, precision=0.05)[0]
    return BriefFit({name: x.ravel() for name, x in values.items()}, ln_z, mixed, int(diverging.sum()))
