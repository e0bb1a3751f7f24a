"""NumPyro's NUTS, driven so that the catalogue is an argument and one compiled program serves every block."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import export

from psrvel.errors import InputError
from psrvel.inference.samplers.mixture import Mixture
from psrvel.inference.samplers.mode import value_and_slope
from psrvel.inference.samplers.target import Problem, Target
from psrvel.likelihood.terms import Data
from psrvel.runtime.arrays import Array
from psrvel.runtime.keys import raw_keys, typed_key

_CANDIDATES = 64
_DEPTH = 10
_GUIDED_DEPTHS = 2, 6  # brief and full. Jumps cross the long distances, and a stuck chain then costs less.


Trace = dict[str, Array]


class Jumps(NamedTuple):
    """Before each draw, a chain moves to the next of `points` if its ln(posterior / mixture) is low."""

    points: tuple[Array, Array, Array]
    threshold: Array  # how low
    mixture: Mixture
    brief: Array  # whether trajectories end after three steps


class Chain(NamedTuple):
    """What a chain carries from one block of draws to the next."""

    point: tuple[Array, Array, Array]  # z, and the potential and its gradient there
    step_size: Array
    inverse_mass: Array
    key: Array
    is_warm: Array
    target_accept: Array
    jumps: Jumps | None = None


export.register_namedtuple_serialization(Chain, serialized_name="psrvel.Chain")
export.register_namedtuple_serialization(Jumps, serialized_name="psrvel.Jumps")


def joined(blocks: list[Trace]) -> Trace:
    return {name: np.concatenate([block[name] for block in blocks], axis=1) for name in blocks[0]}


def advance(target: Target, warmup: int, draws: int, chain: Chain, data: Data) -> tuple[Chain, Trace]:
    """One block of one chain, after its warm-up if it is still cold. Returns z and the statistics.

    A chain with `jumps` is tuned by its caller, and has no warm-up.
    """
    with warnings.catch_warnings():
        # NumPyro's own progress bar, which is never shown here, asks for notebook widgets.
        warnings.filterwarnings("ignore", "IProgress not found")
        # ArviZ 1 leaves NumPyro half loaded, and importing a submodule first would then break it.
        from numpyro import infer

    initialize, transition = infer.hmc.hmc(lambda z: target.potential(z, data))
    # NumPyro allows one depth of tree for the transitions that it counts as warm-up, and one for the rest.
    # Without adaptation they differ in nothing else, which lets one program make short and full ones.
    early = draws if chain.jumps else warmup
    first = jnp.where(~chain.jumps.brief if chain.jumps else chain.is_warm, early, 0)
    start = first if chain.jumps else warmup  # of the transitions that are kept
    state = initialize(
        infer.util.ParamInfo(*chain.point),
        early,
        max_tree_depth=_GUIDED_DEPTHS if chain.jumps else (_DEPTH, _DEPTH),
        step_size=chain.step_size,
        inverse_mass_matrix=chain.inverse_mass,
        adapt_step_size=not chain.jumps,
        adapt_mass_matrix=not chain.jumps,
        dense_mass=True,
        target_accept_prob=chain.target_accept,
        trajectory_length=None,
        rng_key=typed_key(chain.key),
    )
    state = state._replace(i=first.astype(state.i.dtype))

    def record(state: Any) -> Trace:
        return {
            "z": state.z,
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }

    def jump(state: Any, jumps: Jumps, row: Array) -> Any:
        moves = -state.potential_energy - jumps.mixture.log_pdf(state.z[None])[0] < jumps.threshold[row]
        here = state.z, state.potential_energy, state.z_grad
        z, energy, slope = (
            jnp.where(moves, new[row], old) for new, old in zip(jumps.points, here, strict=True)
        )
        return state._replace(z=z, potential_energy=energy, z_grad=slope)

    def step(carry: tuple[Any, Any]) -> tuple[Any, Any]:
        state, trace = carry
        row = jnp.maximum(state.i - start, 0)  # the first draw overwrites the warm-up's
        state = transition(jump(state, chain.jumps, row) if chain.jumps else state)
        return state, jax.tree.map(lambda column, value: column.at[row].set(value), trace, record(state))

    empty = jax.tree.map(lambda value: jnp.zeros((draws, *value.shape), value.dtype), record(state))
    state, trace = jax.lax.while_loop(lambda carry: carry[0].i < start + draws, step, (state, empty))
    return chain._replace(
        point=(state.z, state.potential_energy, state.z_grad),
        step_size=state.adapt_state.step_size,
        inverse_mass=state.adapt_state.inverse_mass_matrix,
        key=jax.random.key_data(state.rng_key),
        is_warm=jnp.array(True),
        jumps=None,
    ), trace


def _potentials(problem: Problem, z: Array) -> Array:
    return 0.5 * (z**2).sum(axis=-1) - problem.log_ratio(z)


def starts(problem: Problem, rng: np.random.Generator, chains: int) -> Array:
    """For each chain, the best of its own draws from the prior: dispersed, but never far in a tail."""
    candidates = rng.standard_normal((chains, _CANDIDATES, problem.dimension))
    values = _potentials(problem, candidates.reshape(-1, problem.dimension))
    if np.isnan(values).any() or not np.isfinite(values.reshape(chains, -1)).any(axis=1).all():
        bad = problem.prior.from_normal(candidates.reshape(len(values), -1)[np.isfinite(values).argmin()])[0]
        raise InputError(
            f"The likelihood is not a finite number at {', '.join(f'{k}={v:.4g}' for k, v in bad.items())}. "
            "Check that the law's log_density is finite from 1 to 10,000 km/s across its priors."
        )
    return candidates[np.arange(chains), values.reshape(chains, -1).argmin(axis=1)]


def cold_chains(problem: Problem, rng: np.random.Generator, chains: int, target_accept: float) -> Chain:
    """Chains at their `starts`, with nothing tuned."""
    z = starts(problem, rng, chains)
    potential = (
        problem.potential if problem.rounded else partial(value_and_slope, partial(_potentials, problem))
    )
    energy, slope = map(np.array, zip(*map(potential, z), strict=True))
    return Chain(
        point=(z, energy, slope),
        step_size=np.full(chains, 0.05),
        inverse_mass=np.tile(np.eye(problem.dimension), (chains, 1, 1)),
        key=raw_keys(rng, chains),
        is_warm=np.zeros(chains, bool),
        target_accept=np.full(chains, target_accept),
    )


def driver(problem: Problem, like: Chain, warmup: int, draws: int) -> Callable[[Chain], tuple[Chain, Trace]]:
    """`advance` for all of the chains, traced for states `like` this one and spread over the devices."""
    devices = problem.chain_devices.for_jobs(len(like.key))
    program, data = problem.program(devices, advance, warmup, draws), devices.share(problem.data)
    program.lower(like, data)

    def run(state: Chain) -> tuple[Chain, Trace]:
        running = program(state, data)
        import_module("arviz_stats.base")  # needed next, and slow: load it while the chains run
        return jax.device_get(running)

    return run
