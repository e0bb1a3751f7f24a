"""The samplers' random keys, from SplitMix64 (Steele, Lea & Flood 2014, OOPSLA, 453).

On a CPU, each use of JAX's default generator is a loop of several kernels, and together those take a third of
a sampler's time to compile. This one is three multiplications, which fuse into their neighbours.
"""

import math
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from psrvel.runtime.arrays import Array
from psrvel.runtime.jax_internals import define_generator

_STEP = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


def _outputs(key: Array, places: Array) -> Array:
    """The outputs at `places`, counted from 0, of the generator whose state is `key`."""
    low, high = key.astype(jnp.uint64)
    x = (high << 32 | low) + _STEP * (places.astype(jnp.uint64) + 1)
    for shift, multiplier in _ROUNDS:
        x = (x ^ (x >> shift)) * multiplier
    return x ^ (x >> 31)


def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    first = _outputs(key, jnp.arange(math.prod(shape)).reshape(shape))
    return (first >> (64 - width)).astype(f"uint{width}")


def _as_key(state: Array) -> Array:
    return (state.astype(jnp.uint64)[..., None] >> 32 * jnp.arange(2, dtype=jnp.uint64)).astype(jnp.uint32)


@cache
def generator() -> Any:
    """SplitMix64, or JAX's own generator if JAX no longer takes ours. Draws then differ, and are as good."""
    ours = define_generator(
        "splitmix64",
        "sm64",
        seed=_as_key,
        split=lambda key, shape: _as_key(_bits(key, 64, shape)),
        random_bits=_bits,
        fold_in=lambda key, place: _as_key(_outputs(key, place)),
    )
    return ours or "threefry2x32"


def raw_keys(rng: np.random.Generator, count: int) -> Array:
    """Keys as plain integers (count, 2), the form in which they enter and leave a compiled program."""
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)


def typed_key(raw: Array) -> Array:
    """The key that `jax.random` takes."""
    return jax.random.wrap_key_data(raw, impl=generator())
