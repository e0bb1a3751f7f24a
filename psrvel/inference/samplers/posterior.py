"""A posterior's draws, from a run of NUTS as long and as careful as the model turns out to need."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from psrvel.inference.samplers import nuts
from psrvel.inference.samplers.guided import GuidedChains
from psrvel.inference.samplers.nuts import Trace, joined
from psrvel.inference.samplers.settings import Sampler
from psrvel.inference.samplers.target import Problem
from psrvel.runtime.arrays import Array
from psrvel.runtime.checks import room_for

MAX_DIVERGENT_SHARE = 0.001
_ACCEPTANCE_RATES = (0.85, 0.95, 0.99)
_BLOCK, _MOST_DRAWS = 1000, 12_000


def sample_posterior(
    problem: Problem,
    sampler: Sampler,
    rng: np.random.Generator,
    once_free: Callable[[], object],
    enough: Callable[[Mapping[str, Array]], bool],
) -> Trace:
    """z and the sampler's statistics, as arrays (chains, draws, ...).

    Args:
        once_free: Called when mostly XLA's work remains, which leaves Python free for another thread.
        enough: Whether to stop at these draws of the free parameters.
    """
    if not problem.dimension:
        return {"z": np.empty((1, 1, 0)), "diverging": np.zeros((1, 1), bool)}
    least = sampler.draws or (_BLOCK // 2 if problem.rounded else _BLOCK)
    room_for(8 * sampler.chains * least * problem.pulsars, "Keeping each pulsar's ln L at every draw")
    rates = _ACCEPTANCE_RATES if sampler.target_accept is None else (sampler.target_accept,)
    if problem.heavy:
        once_free()
        blocks_at = GuidedChains(problem, sampler, rng).blocks
    else:
        blocks_at = partial(_tuned_apart, problem, sampler, rng, once_free)
    for rate in rates:
        blocks = []
        for block in blocks_at(rate):
            blocks.append(block)
            trace = {name: x[:, : sampler.draws] for name, x in joined(blocks).items()}
            length = trace["z"].shape[1]
            allowed = MAX_DIVERGENT_SHARE * sampler.chains * max(length, least)
            if rate != rates[-1] and trace["diverging"].sum() > allowed:
                break
            if length < least:
                continue
            if sampler.draws or length >= _MOST_DRAWS:
                return trace
            values = problem.prior.from_normal(trace["z"])[0]
            if enough({name: values[name] for name in problem.prior.free}):
                return trace
    raise AssertionError("the last acceptance rate always returns")


def _tuned_apart(
    problem: Problem,
    sampler: Sampler,
    rng: np.random.Generator,
    once_free: Callable[[], object],
    rate: float,
) -> Iterator[Trace]:
    """Blocks from chains that each start in the prior, and go through NumPyro's own warm-up."""
    state = nuts.cold_chains(problem, rng, sampler.chains, rate)
    advance = nuts.driver(problem, state, sampler.warmup, sampler.draws or _BLOCK)
    once_free()
    while True:
        state, block = advance(state)
        yield block
