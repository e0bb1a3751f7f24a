"""Chains for a likelihood whose gradients are dear.

A warm-up from the prior spends most of its gradients before it knows the posterior's scales. Here each chain
climbs from its own start and begins at the Laplace approximation there. The chains then pool their draws to
tune one step size, one mass matrix, and a mixture q that follows the posterior. After the warm-up, q goes on
learning only from its own weighted proposals, which do not depend on where the chains are.

NUTS is slow to cross a curved or two-lobed posterior, such as that of a mixture with a doubtful component.
So before each transition a chain may jump, by multiple-try Metropolis with independent proposals: draw a few
points from q, weigh each by w = posterior / q, choose one, y, by weight, and go there from x with chance

    sum(w) / (sum(w) - w(y) + w(x)).

Only w(x) depends on the chain, so the rest is done beforehand, in batches and with one gradient, at y.
Where most jumps succeed, long trajectories would add little, and NUTS is held to three steps.

A posterior that keeps close to its Laplace approximation needs no jumps. Whole trajectories then cost less,
and give more effective draws than independent points would.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp, softmax

from psrvel.inference.samplers import nuts
from psrvel.inference.samplers.laplace import Laplace, laplace
from psrvel.inference.samplers.mixture import Mixture, fit_mixture
from psrvel.inference.samplers.nuts import Chain, Jumps, Trace, joined
from psrvel.inference.samplers.settings import Sampler
from psrvel.inference.samplers.target import Problem
from psrvel.runtime.arrays import Array
from psrvel.runtime.keys import raw_keys

_ROUND, _BLOCK = 25, 125  # transitions of one compiled call, and between tests of convergence
_COMPONENTS, _SCOUTS, _MOST_ROUNDS = 8, 512, 20
_NEGLIGIBLE = 12.0  # a peak lower than the best by this much in ln density holds no share of the posterior
# Mean waits for a jump, in transitions. Below the first, half of the tries suffice; below the second,
# short trajectories give more effective draws for their cost than full ones.
_SHORT_WAIT, _LONG_WAIT = 1.3, 2.2
_TRIES = 8
_CLIMBS = 16  # chains that will not jump cannot find another peak later, so more are sought at the start
_MARGIN = 2 / 3  # NumPyro's warm-up ends with about this share of the rejections that it aims at
_NEARLY_GAUSSIAN = 0.5  # the scatter of ln(posterior / Laplace approximation) over the warm-up's draws


def weigh(problem: Problem, mixture: Mixture, z: Array) -> Array:
    """ln w. The t's tails reach where the prior is below e^-50, and the law need not be finite there."""
    log_weight = problem.log_ratio(np.clip(z, -10, 10)) - 0.5 * (z**2).sum(axis=1) - mixture.log_pdf(z)
    return np.where(np.isnan(log_weight), -np.inf, log_weight)


def choose_jumps(z: Array, log_weight: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """From ln w of shape (..., tries): the point y, and the ln w(x) below which a chain moves there."""
    chosen = (log_weight + rng.gumbel(size=log_weight.shape)).argmax(axis=-1)[..., None]
    # A chain moves if u < the chance above, that is, if w(x) < w(y) + sum(w) (1 / u - 1).
    spare = logsumexp(log_weight, axis=-1) + rng.logistic(size=log_weight.shape[:-1])
    return (
        np.take_along_axis(z.reshape(*log_weight.shape, -1), chosen[..., None], axis=-2)[..., 0, :],
        np.logaddexp(np.take_along_axis(log_weight, chosen, axis=-1)[..., 0], spare),
    )


class GuidedChains:
    def __init__(self, problem: Problem, sampler: Sampler, rng: np.random.Generator) -> None:
        self._problem, self._sampler, self._rng = problem, sampler, rng
        climbs = max(sampler.chains, 0 if problem.rounded else _CLIMBS)
        found = [laplace(problem, start) for start in nuts.starts(problem, rng, climbs)]
        best = min(found, key=lambda each: each.potential)
        peaks = [each if each.potential < best.potential + _NEGLIGIBLE else best for each in found]
        z, energy, slope = map(np.array, zip(*map(self._start_near, peaks[: sampler.chains]), strict=True))
        self._state = Chain(
            point=(z, energy, slope),
            step_size=np.full(len(z), 0.4),
            inverse_mass=np.array([each.covariance for each in peaks[: len(z)]]),
            key=raw_keys(rng, len(z)),
            is_warm=np.ones(len(z), bool),
            target_accept=np.zeros(len(z)),
        )
        # What the mixture is fitted to: the warm-up's draws, with their worth, and every weighted proposal.
        guesses = np.concatenate([each.sample(rng, 50) for each in peaks])
        self._draws = [(guesses, np.full(len(guesses), 5 * problem.dimension / len(guesses)))]
        self._tried: list[tuple[Array, Array]] = []
        self._mixture = fit_mixture(guesses, _COMPONENTS, rng, self._draws[0][1])
        for _ in range(2):
            self._propose(_SCOUTS)
            self._refit()
        self._wait, self._is_tuned, self._gaussian = np.inf, False, best
        places, never = np.zeros((len(z), _ROUND, problem.dimension)), np.full((len(z), _ROUND), -np.inf)
        self._no_jumps = self._jumps((places, never, places), never)
        self._advance = nuts.driver(problem, self._state._replace(jumps=self._no_jumps), 0, _ROUND)

    def blocks(self, rate: float) -> Iterator[Trace]:
        """Tune to the acceptance `rate`, from wherever the chains now are, and then draw."""
        rounds = 2 if self._is_tuned else max(3, round(self._sampler.warmup / 3 / _ROUND))
        warmup = []
        for left in reversed(range(rounds)):
            trace, self._wait = self._round()
            warmup.append(trace)
            # Rejections grow about as the square of the step. The last change is damped, being mostly noise.
            excess = np.clip((1.0001 - trace["acceptance_rate"].mean()) / (_MARGIN * (1 - rate)), 0.3, 10)
            self._state = self._state._replace(
                step_size=self._state.step_size / excess ** (0.5 if left else 0.3)
            )
            draws = trace["z"].reshape(-1, self._problem.dimension)
            self._draws.append((draws, np.full(len(draws), 0.5)))
            covariance = self._refit()
            if left >= 2:
                self._state = self._state._replace(inverse_mass=np.stack([covariance] * len(self._state.key)))
        self._is_tuned, waits = True, []
        block = range(0, min(self._sampler.draws or _BLOCK, _BLOCK), _ROUND)
        # On a 32-bit table a gradient costs several values, so there jumps are the cheaper way.
        if not self._problem.rounded and self._scatter(joined(warmup)) < _NEARLY_GAUSSIAN:
            # With no narrow places to allow for, the step can make all the rejections that `rate` permits.
            self._state = self._state._replace(step_size=self._state.step_size / math.sqrt(_MARGIN))
            while True:
                yield joined([self._transitions(self._no_jumps) for _ in block])
        while True:
            rounds_done = [self._round() for _ in block]
            waits.append(np.mean([wait for _, wait in rounds_done]))
            self._wait = float(np.mean(waits))
            yield joined([trace for trace, _ in rounds_done])
            if self._wait > _SHORT_WAIT:
                self._refit()

    def _start_near(self, gaussian: Laplace) -> tuple[Array, float, Array]:
        z = gaussian.sample(self._rng, 1)[0]
        if not self._problem.potential(z)[0] < gaussian.potential + 5 + 2 * len(z):
            z = gaussian.peak  # the draw landed far up a wall
        return z, *self._problem.potential(z)

    def _propose(self, count: int) -> tuple[Array, Array]:
        z = self._mixture.sample(self._rng, count)
        self._tried.append((z, weigh(self._problem, self._mixture, z)))
        return self._tried[-1]

    def _jumps(self, points: tuple[Array, Array, Array], threshold: Array) -> Jumps:
        chains = len(threshold)
        mixtures = Mixture(*(np.stack([field] * chains) for field in self._mixture))
        return Jumps(points, threshold, mixtures, np.full(chains, self._wait < _LONG_WAIT))

    def _transitions(self, jumps: Jumps) -> Trace:
        self._state, trace = self._advance(self._state._replace(jumps=jumps))
        return trace

    def _scatter(self, trace: Trace) -> float:
        offset = trace["z"] - self._gaussian.peak
        squared = (offset @ np.linalg.inv(self._gaussian.covariance) * offset).sum(axis=-1)
        return float(np.std(trace["lp"] + squared / 2))

    def _round(self) -> tuple[Trace, float]:
        """The draws, and how many transitions a chain would wait at one of them for a jump, on average."""
        shape = len(self._state.key), _ROUND, _TRIES // 2 if self._wait < _SHORT_WAIT else _TRIES
        z, log_weight = self._propose(math.prod(shape))
        z, threshold = choose_jumps(z, log_weight.reshape(shape), self._rng)
        trace = self._transitions(self._jumps((z, *self._problem.potentials(z)), threshold))
        own = trace["lp"].ravel() - self._mixture.log_pdf(trace["z"].reshape(-1, self._problem.dimension))
        chance = (own[:, None] < threshold.ravel()).mean(axis=1)
        return trace, float(np.mean(1 / np.maximum(chance, 1 / _ROUND)))

    def _refit(self) -> Array:
        """Fit the mixture again, and return the posterior's covariance as it is now known."""
        z, log_weight = map(np.concatenate, zip(*self._tried[-_MOST_ROUNDS:], strict=True))
        # Capped, so that one lucky point cannot draw a whole component to itself.
        weights = np.minimum(softmax(log_weight), 0.3 / np.sqrt(len(z)))
        worth = weights * weights.sum() / (weights @ weights)
        points, counts = map(
            np.concatenate, zip(*self._draws, (z[worth > 0.03], worth[worth > 0.03]), strict=True)
        )
        self._mixture = fit_mixture(points, _COMPONENTS, self._rng, counts)
        return np.atleast_2d(np.cov(points.T, aweights=counts))
