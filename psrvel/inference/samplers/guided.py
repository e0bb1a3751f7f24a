"""Chains for a likelihood whose gradients are dear.

A warm-up from the prior spends most of its gradients before it knows the posterior's scales. Here each chain
climbs from its own start and begins at the Laplace approximation there. The chains then pool their draws to
tune one step size, one mass matrix, and a mixture q that follows the posterior. All are then held fixed.

NUTS is slow to cross a curved or two-lobed posterior, such as that of a mixture with a doubtful component.
So before each transition a chain may jump, by multiple-try Metropolis with independent proposals: draw a few
points from q, weigh each by w = posterior / q, choose one, y, by weight, and go there from x with chance

    sum(w) / (sum(w) - w(y) + w(x)).

Only w(x) depends on the chain, so the rest is done beforehand, in batches and with one gradient, at y.
Where most jumps succeed, long trajectories would add little, and NUTS is held to three steps.
"""

import itertools
from collections.abc import Callable, Iterator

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

_ROUND, _BLOCK = 25, 250  # transitions of one compiled call, and between tests of convergence
_COMPONENTS, _TRIES, _SCOUTS = 4, 5, 1024
_OFTEN, _PATIENCE = 0.6, 1000
_NEGLIGIBLE = 12.0  # a peak lower than the best by this much in ln density holds no share of the posterior


def weigh(problem: Problem, mixture: Mixture, z: Array) -> Array:
    """ln w. The t's tails reach where the prior is below e^-50, and the law need not be finite there."""
    log_weight = problem.log_ratio(np.clip(z, -10, 10)) - 0.5 * (z**2).sum(axis=1) - mixture.log_pdf(z)
    return np.where(np.isnan(log_weight), -np.inf, log_weight)


def plan_jumps(
    problem: Problem, mixture: Mixture, rng: np.random.Generator, chains: int, brief: bool
) -> Jumps:
    z = mixture.sample(rng, chains * _ROUND * _TRIES)
    log_weight = weigh(problem, mixture, z).reshape(chains, _ROUND, _TRIES)
    chosen = (log_weight + rng.gumbel(size=log_weight.shape)).argmax(axis=2)[..., None]
    z = np.take_along_axis(z.reshape(*log_weight.shape, -1), chosen[..., None], axis=2)[:, :, 0]
    # A chain moves if u < the chance above, that is, if w(x) < w(y) + sum(w) (1 / u - 1).
    spare = logsumexp(log_weight, axis=2) + rng.logistic(size=(chains, _ROUND))
    return Jumps(
        (z, *problem.potentials(z)),
        np.logaddexp(np.take_along_axis(log_weight, chosen, axis=2)[..., 0], spare),
        Mixture(*(np.stack([field] * chains) for field in mixture)),
        np.full(chains, brief),
    )


class GuidedChains:
    def __init__(
        self, problem: Problem, sampler: Sampler, rng: np.random.Generator, once_traced: Callable[[], object]
    ) -> None:
        self._problem, self._sampler, self._rng = problem, sampler, rng
        found = [laplace(problem, start) for start in nuts.starts(problem, rng, sampler.chains)]
        best = min(found, key=lambda each: each.potential)
        peaks = [each if each.potential < best.potential + _NEGLIGIBLE else best for each in found]
        z, energy, slope = map(np.array, zip(*map(self._start_near, peaks), strict=True))
        self._state = Chain(
            point=(z, energy, slope),
            step_size=np.full(len(z), 0.4),
            inverse_mass=np.array([each.covariance for each in peaks]),
            key=raw_keys(rng, len(z)),
            is_warm=np.ones(len(z), bool),
            target_accept=np.zeros(len(z)),
        )
        # Points of the posterior, and how many independent draws each is worth. Laplace's are a mere guess.
        self._points = np.concatenate([each.sample(rng, 50) for each in peaks])
        self._counts = np.full(len(self._points), 5 * problem.dimension / len(self._points))
        self._mixture = fit_mixture(self._points, _COMPONENTS, rng, self._counts)
        self._advance = nuts.driver(problem, self._with_jumps(), 0, _ROUND)
        self._lessons = 0
        once_traced()

    def blocks(self, rate: float) -> Iterator[Trace]:
        """Tune to the acceptance `rate`, from wherever the chains now are, and then draw."""
        rounds = 3 if self._lessons else max(3, round(self._sampler.warmup / 3 / _ROUND))
        brief = False
        for left in reversed(range(rounds)):
            trace, jumped = self._round(brief)
            brief = jumped > _OFTEN
            # Rejections grow about as the square of the step. NumPyro's warm-up ends with about two thirds
            # of those that it aims at, and so does this. The last changes are damped, being mostly noise.
            excess = np.clip((1.0001 - trace["acceptance_rate"].mean()) / (2 / 3 * (1 - rate)), 0.3, 10)
            self._state = self._state._replace(
                step_size=self._state.step_size / excess ** (0.5 if left else 0.3)
            )
            if left >= 2:
                self._learn(trace["z"].reshape(-1, self._problem.dimension))
        length = min(self._sampler.draws or _BLOCK, _BLOCK)
        for drawn in itertools.count(0, length):
            # Chains that need this many draws are stuck somewhere that the mixture misses.
            brief &= drawn < _PATIENCE
            yield joined([self._round(brief)[0] for _ in range(0, length, _ROUND)])

    def _start_near(self, gaussian: Laplace) -> tuple[Array, float, Array]:
        z = gaussian.sample(self._rng, 1)[0]
        if not self._problem.potential(z)[0] < gaussian.potential + 5 + 2 * len(z):
            z = gaussian.peak  # the draw landed far up a wall
        return z, *self._problem.potential(z)

    def _with_jumps(self, brief: bool = False) -> Chain:
        jumps = plan_jumps(self._problem, self._mixture, self._rng, len(self._state.key), brief)
        return self._state._replace(jumps=jumps)

    def _round(self, brief: bool) -> tuple[Trace, float]:
        """The draws, and the share of them from which a chain would have made these jumps."""
        state = self._with_jumps(brief)
        self._state, trace = self._advance(state)
        own = trace["lp"].ravel() - self._mixture.log_pdf(trace["z"].reshape(-1, self._problem.dimension))
        assert state.jumps
        return trace, float(np.mean(own[:, None] < state.jumps.threshold.ravel()))

    def _learn(self, draws: Array) -> None:
        """Refit the mixture and the mass matrix, to these draws and to fresh weighted points."""
        scouts = self._mixture.sample(self._rng, _SCOUTS)
        # Capped, so that one lucky point cannot draw a whole component to itself.
        weights = np.minimum(softmax(weigh(self._problem, self._mixture, scouts)), 1 / np.sqrt(_SCOUTS))
        self._points = np.concatenate([self._points, draws, scouts])
        worth = weights * weights.sum() / (weights @ weights)
        self._counts = np.concatenate([self._counts, np.full(len(draws), 0.5), worth])
        self._mixture = fit_mixture(self._points, _COMPONENTS, self._rng, self._counts)
        covariance = np.atleast_2d(np.cov(self._points.T, aweights=self._counts))
        self._state = self._state._replace(inverse_mass=np.stack([covariance] * len(self._state.key)))
        self._lessons += 1
