"""The likelihood of any isotropic speed law, as a small contraction with a table made once.

The law's density per ln speed is expanded in cubic B-splines B_s. For a grid of birth heights h_k,

    table[k, pulsar, s] = sum over points of  weight B_s(ln speed) N(z0 | h_k) / speed,

so an integral at h_k is the table times the spline coefficients. Its logarithm is then interpolated
in ln h. The table and the coefficients are positive, so tails keep their relative accuracy.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from psrvel.likelihood.points import PointRule, Points
from psrvel.likelihood.sightlines import Sightlines
from psrvel.population.heights import Heights
from psrvel.population.laws.base import MAX_SPEED, MIN_SPEED
from psrvel.runtime.arrays import Array
from psrvel.runtime.jax_settings import tuned_jit

_CELLS = 93
_SPEED_STEP = math.log(MAX_SPEED / MIN_SPEED) / _CELLS
_HEIGHT_STEP = 0.25

SPEEDS = np.clip(MIN_SPEED * np.exp(_SPEED_STEP * np.arange(-3, _CELLS + 4)), MIN_SPEED, MAX_SPEED)
"""Where a law is evaluated: the knots, and two more at each end. Beyond its range it is held level."""


def _height_basis(x: Array, xp: Array) -> Array:
    # ln L tends to -ln h - z^2 / 2 h^2 for a young pulsar, which this basis follows exactly.
    decay = xp.exp(-_HEIGHT_STEP * x)
    return xp.stack([xp.ones_like(x), x, decay, decay**2], axis=-1)


_HEIGHT_WEIGHTS = np.linalg.inv(_height_basis(np.arange(-1.0, 3.0), np))


class Tables(NamedTuple):
    """The second axis holds `top`, then `bottom` if it is needed."""

    table: Array  # (heights, 1 or 2, pulsars, knots), each row scaled to its largest point
    log_scale: Array  # (heights, 1 or 2, pulsars)
    ln_height: Array  # (heights,)


def height_grid(low: float, high: float) -> Array:
    """ln h, evenly spaced, with the margin that interpolation between `low` and `high` needs."""
    if low == high:
        return np.log([low])
    return math.log(low) + _HEIGHT_STEP * np.arange(-1, math.ceil(math.log(high / low) / _HEIGHT_STEP) + 2)


def _compress(points: Points, heights: Array) -> tuple[Array, Array]:
    x = jnp.log(points.speed / MIN_SPEED) / _SPEED_STEP
    cell = jnp.clip(x.astype(int), 0, _CELLS - 1)
    u = jnp.clip(x - cell, 0.0, 1.0)
    basis = jnp.stack([(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, 3 * (u + u**2 - u**3) + 1, u**3], axis=-1) / 6
    log_weight = jnp.where((x >= 0) & (x <= _CELLS), points.log_weight - jnp.log(points.speed), -jnp.inf)
    log_terms = log_weight[:, None] + Heights.log_density(points.z_birth[:, None], heights)
    log_scale = log_terms.max(axis=0)
    terms = basis[:, :, None] * jnp.exp(log_terms - log_scale)[:, None, :]
    cells = jax.ops.segment_sum(terms, cell, _CELLS)
    return sum(jnp.pad(cells[:, j].T, ((0, 0), (j, 3 - j))) for j in range(4)), log_scale


@tuned_jit(static=2)
def _tabulate_pulsar(
    rule: PointRule, measured: bool, line: Sightlines, shift: Array, ln_height: Array
) -> tuple[Array, Array]:
    return _compress(rule.points(line, shift, measured=measured), jnp.exp(ln_height))


def tabulate(
    rule: PointRule, lines: Sightlines, shifts: Array, ln_height: Array, conditional: bool
) -> Tables:
    """The costly step, done once a catalogue. One pulsar at a time keeps the memory small."""
    parts = (True, False) if conditional else (True,)
    table = np.empty((len(ln_height), len(parts), len(shifts), _CELLS + 3))
    log_scale = np.empty(table.shape[:-1])
    for row, shift in enumerate(shifts):
        started = [_tabulate_pulsar(rule, measured, lines.take(row), shift, ln_height) for measured in parts]
        for part, result in enumerate(started):
            table[:, part, row], log_scale[:, part, row] = result
    return Tables(table, log_scale, ln_height)


def _coefficients(log_pdf: Array) -> Array:
    """Positive spline coefficients of the density per ln speed, from ln p at SPEEDS."""
    log_density = log_pdf + np.log(SPEEDS)
    # Far tails fall ever more slowly below e^-300, so that nothing underflows to a likelihood of zero.
    depth = jnp.clip(-300 - log_density, 0.0, 1e8)
    density = jnp.exp(jnp.maximum(log_density, -300.0)) * (1 + depth / 20) ** -3

    def unsmooth(guess: Array, target: Array) -> Array:
        # B-splines smooth by (1, 4, 1) / 6. Dividing by that ratio undoes it, and keeps the result positive.
        ratio = (guess[:-2] + guess[2:]) / guess[1:-1]
        return target * 6 / (4 + jnp.minimum(ratio, 100.0))

    return unsmooth(unsmooth(density, density[1:-1]), density[2:-2])


def log_integrals(tables: Tables, log_pdf: Array, h: Array) -> Array:
    """ln `top` and ln `bottom`, (1 or 2, pulsars), for one birth height. NaN if h is off the grid."""
    coefficients = _coefficients(log_pdf)
    if len(tables.ln_height) == 1:
        return jnp.log(tables.table[0] @ coefficients) + tables.log_scale[0]
    x = (jnp.log(h) - tables.ln_height[0]) / _HEIGHT_STEP
    first = jnp.clip(x.astype(int) - 1, 0, len(tables.ln_height) - 4)
    offset = x - first - 1
    weights = _height_basis(jnp.where(jnp.abs(offset - 0.5) < 0.501, offset, jnp.nan), jnp) @ _HEIGHT_WEIGHTS
    table, log_scale = (jax.lax.dynamic_slice_in_dim(field, first, 4) for field in tables[:2])
    return jnp.tensordot(weights, jnp.log(table @ coefficients) + log_scale, axes=1)
