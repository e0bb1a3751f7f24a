"""Each pulsar's own matrix times its own vector, laid out for speed.

XLA vectorises neither a long sum nor a batch of small products, and it copies a slice before it multiplies.
A loop that adds one row at a time, with the pulsars along the last axis, is ten times as fast.
"""

from functools import partial

import jax
import jax.numpy as jnp

from psrvel.runtime.arrays import Array


def _sum_rows(count: int, table: Array, first: Array, factor: Array, axis: int) -> Array:
    """The sum along `axis` of table[first : first + count] * factor, where `factor` has all four axes."""
    sizes = [count, *table.shape[1:]]
    sizes[axis] = 1

    def add(row: Array, total: Array) -> Array:
        starts = [first, 0, 0, 0]
        starts[axis] = row
        slab = jax.lax.dynamic_slice(table, starts, sizes, allow_negative_indices=False)
        return total + slab * jax.lax.dynamic_slice_in_dim(factor, row, 1, axis, allow_negative_indices=False)

    return jax.lax.fori_loop(0, table.shape[axis], add, jnp.zeros(sizes, table.dtype), unroll=8).squeeze(axis)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def contract(count: int, table: Array, first: Array, vector: Array) -> Array:
    """(count, columns, pulsars), from `count` layers of `table` (layers, rows, columns, pulsars).

    It can be differentiated in `vector` (rows, pulsars) alone.
    """
    return _sum_rows(count, table, first, vector[None, :, None], 1)


def _forward(count: int, table: Array, first: Array, vector: Array) -> tuple[Array, tuple[Array, Array]]:
    return _sum_rows(count, table, first, vector[None, :, None], 1), (table, first)


def _backward(count: int, saved: tuple[Array, Array], change: Array) -> tuple[None, None, Array]:
    return None, None, _sum_rows(count, *saved, change[:, None], 2).sum(axis=0)


contract.defvjp(_forward, _backward)
