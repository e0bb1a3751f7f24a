"""The evidence by nested slice sampling (blackjax). From the prior, it can find what NUTS missed."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp

from psrvel.inference.samplers.target import Problem, Target
from psrvel.likelihood.terms import Data
from psrvel.runtime.arrays import Array
from psrvel.runtime.devices import Devices
from psrvel.runtime.jax_settings import cores
from psrvel.runtime.keys import raw_keys, typed_key

_MOST_STEPS = 600  # each shrinks the prior volume by a quarter
_REMAINDER = -2.0  # stop once the live points hold e^-2 of the dead points' evidence


def _bracket(key: Array, in_slice: Callable, width: float, max_expansions: int, *, span: float) -> tuple:
    # A bracket as wide as the cloud of live points needs no stepping out. That halves the likelihood
    # calls, and leaves one copy of the likelihood to compile instead of five.
    left = -span * jax.random.uniform(key)
    return left, left + span, jnp.array(0), lambda _: jnp.array(True)


def _sweep(step: Callable) -> Callable:
    """A slice along each axis of a random frame, which is orthogonal where the live points are round.

    That forgets the start about as well as twice as many slices in independent directions.
    """

    def sweep(key: Array, state: Any, loglikelihood_0: Array, covariance_factor: Array) -> Any:
        dimension = len(covariance_factor)
        keys = jax.random.split(key, dimension + 1)
        axes = covariance_factor @ jnp.linalg.qr(jax.random.normal(keys[0], (dimension, dimension)))[0]

        def along(state: Any, each: tuple[Array, Array]) -> Any:
            return step(each[0], state, loglikelihood_0, covariance_factor=each[1][:, None])

        return jax.lax.scan(along, state, (keys[1:], axes.T))

    return sweep


def _one_at_a_time(step: Callable, inner_steps: int, deleted: int) -> Callable:
    """Replace the dead points in turn: in lockstep, a CPU would wait on the longest slice of each batch."""
    from blackjax.ns.from_mcmc import update_with_mcmc_take_last

    replace_one = update_with_mcmc_take_last(step, inner_steps, 1)

    def replace(key: Array, state: Any, threshold: Array, **tuning: Array) -> Any:
        each = jax.lax.map(
            lambda one: replace_one(one, state, threshold, **tuning), jax.random.split(key, deleted)
        )
        return jax.tree.map(lambda value: value[:, 0], each)

    return replace


def compress(
    target: Target, vectorize: bool, lean: bool, start: tuple[Array, Array, Array], data: Data
) -> tuple:
    """A run from the live points' (key, z, log ratio): the steps taken, and the dead and live ratios."""
    # Importing blackjax starts JAX's backend, which must wait until the devices are settled.
    from blackjax.mcmc.slice import build_kernel as slice_kernel
    from blackjax.ns import adaptive, base, from_mcmc, nss

    key, z, log_ratio = start
    deleted, dimension = len(z) // 4, z.shape[1]

    def log_prior(z: Array) -> Array:
        return -0.5 * (z**2).sum(axis=-1)

    particle = partial(
        base.init_state_strategy, logprior_fn=log_prior, loglikelihood_fn=lambda z: target.log_ratio(z, data)
    )
    # Directions are two standard deviations long, and a uniform ball's radius is sqrt(d + 2) of those.
    # A chord of it is about 1.4 directions long in any dimension, which a lean bracket covers twice.
    slices = slice_kernel(interval=partial(_bracket, span=3.0 if lean else 1.5 * math.sqrt(dimension + 2)))
    one_slice = nss.slice_constrained_step(particle, slices, nss.covariance_proposal)
    kernel = from_mcmc.build_kernel(
        _sweep(one_slice) if lean else one_slice,
        math.ceil(4 / dimension) if lean else max(5, 2 * dimension),
        nss.live_covariance_factor,
        deleted,
        update_strategy=from_mcmc.update_with_mcmc_take_last if vectorize else _one_at_a_time,
    )
    live = base.StateWithLogLikelihood(z, log_prior(z), log_ratio, jnp.full_like(log_ratio, jnp.nan))
    state = adaptive.init(z, lambda _: live, update_inner_kernel_params_fn=nss.live_covariance_factor)

    def unfinished(carry: tuple) -> Array:
        steps, state, _ = carry
        return (steps < _MOST_STEPS) & (state.integrator.logZ_live > state.integrator.logZ + _REMAINDER)

    def step(carry: tuple) -> tuple:
        steps, state, dead = carry
        state, info = kernel(jax.random.fold_in(typed_key(key), steps), state)
        return steps + 1, state, dead.at[steps].set(info.particles.loglikelihood)

    steps, state, dead = jax.lax.while_loop(unfinished, step, (0, state, jnp.zeros((_MOST_STEPS, deleted))))
    return steps, dead, state.particles.loglikelihood


def merge(runs: Iterable[tuple[Array, Array]], rng: np.random.Generator) -> tuple[float, float]:
    """ln Z and its error from independent runs, each of dead (steps, deleted) and live ln L.

    Runs add up to one whose live points at any level are theirs together. The error is the scatter over
    simulated histories of the prior volume.
    """
    levels, changes, count = [], [], 0
    for dead, live in runs:
        # Each death takes a live point away. The last of a step brings back all that the step took.
        change = np.full(dead.shape, -1)
        change[:, -1] += dead.shape[1]
        levels += [np.sort(dead, axis=1).ravel(), live]
        changes += [change.ravel(), np.full(len(live), -1)]
        count += len(live)
    order = np.argsort(level := np.concatenate(levels), kind="stable")
    alive = count + np.append(0, np.cumsum(np.concatenate(changes)[order])[:-1])
    shrinkage = rng.exponential(size=(200, len(alive))) / alive
    shrinkage[:, -1] = 50.0  # the best point stands for all the volume that is left
    log_shells = level[order] - np.cumsum(shrinkage, axis=1) + np.log(np.expm1(shrinkage))
    histories = logsumexp(log_shells, axis=1)
    return float(histories.mean()), float(histories.std())


def nested_evidence(
    problem: Problem, rng: np.random.Generator, live_points: int | None
) -> tuple[float, float]:
    """ln Z and its error. For a heavy likelihood, runs on several devices share the live points."""
    devices, dimension = problem.devices, problem.dimension
    fewest = max(100, 10 * dimension)  # in one run
    # On a CPU, the chains have the first four devices.
    spare = len(devices.members) if devices.vectorize else min(cores(), len(devices.members) - 4)
    if devices.vectorize:
        count = live_points or 1024
    elif problem.rounded:  # the dearest likelihoods get a run on each core that would otherwise idle
        count = live_points or fewest * int(np.clip(min(spare, cores() - 4), 1, 4))
    else:
        count = live_points or max(200, 25 * dimension)
    runs = max(1, min(spare, count // fewest)) if problem.heavy else 1
    devices = Devices(devices.members[-runs:])
    z = rng.standard_normal((runs, count // runs, dimension))
    start = raw_keys(rng, runs), z, problem.log_ratio(z.reshape(-1, dimension)).reshape(runs, -1)
    program = problem.program(devices, compress, devices.vectorize, problem.heavy)
    ended = zip(*jax.device_get(program(start, devices.share(problem.data))), strict=True)
    return merge(((dead[:steps], live) for steps, dead, live in ended), rng)
