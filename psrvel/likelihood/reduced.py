"""The likelihood when ages and distances are fitted too, as a small contraction with a table made once.

An integral is linear in the ratio a of each age cell, the ratio d of each distance node, and the law. A table
with all those axes would be too large to read at every step. But over the prior, a and d act on one pulsar's
integral through only a few combinations, which a singular value decomposition finds:

    a ~ sum_i alpha_i A_i,    alpha = a . map,    and likewise d ~ sum_j delta_j D_j

    core[k, i j, s, pulsar] = sum over points of  weight A_i D_j B_s(speed) N(z0 | h_k)

for B-splines B_s in speed. A second decomposition keeps only a few directions among the pairs i j. The
logarithm is interpolated in ln h, as in `quadrature`. The terms have both signs, so far in the prior's tails
the sum is mere error. Its size then stands for the integral, floored by a small share of the value at the
prior's middle: a `bottom` cut off at zero would make a false peak in the likelihood.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from psrvel.likelihood.contraction import contract
from psrvel.likelihood.quadrature import cubic_splines, height_window
from psrvel.likelihood.weights import Ratios, Weights
from psrvel.population.laws.base import MAX_SPEED, MIN_SPEED
from psrvel.runtime.arrays import Array, namespace

HEIGHT_STEP = 0.31
_FLOOR = 0.001
# Knots are even in ln(speed + _SHIFT), and splines follow p (1 + _SLOW^2 / speed^2), which is level at rest.
_SHIFT, _SLOW = 100.0, 30.0


class Side(NamedTuple):
    """`top` or `bottom`. The arrays of the table are 32-bit, since reading them is most of the cost."""

    core: Array  # (heights, directions, knots, pulsars)
    typical: Array  # (heights, knots, pulsars): the same at the middle of the prior
    log_scale: Array  # (heights, pulsars)
    node_map: Array  # (nodes, combinations, pulsars)
    cell_map: Array
    directions: Array  # (pairs, directions, pulsars)
    weights: Weights


class Reduced(NamedTuple):
    """Under the joint normalisation, `bottom` holds only its weights."""

    top: Side
    bottom: Side
    ln_height: Array


@dataclass(frozen=True)
class Resolution:
    """How many combinations of age and of distance, directions among their pairs, and knots in speed."""

    ages: int
    distances: int
    directions: int
    knots: int
    broad: bool  # whether they serve the whole prior, and not only populations like the known ones

    @classmethod
    def of(cls, fineness: float, ages: bool, distances: bool, broad: bool) -> "Resolution":
        """`fineness` is 1 by default, and doubles when a fit is refined."""
        more = math.sqrt(max(fineness, 1.0))
        of_age, of_distance = round(16 * more) if ages else 1, round(12 * more) if distances else 1
        directions = min(round(32 * more), of_age * of_distance)
        return cls(of_age, of_distance, directions, 8 * round(5 * more), broad)

    @cached_property
    def pairs(self) -> tuple[Array, ...]:
        """The (i, j) that are kept. A product of two late combinations is negligible."""
        share = np.arange(self.ages) / self.ages + np.arange(self.distances)[:, None] / self.distances
        return np.nonzero(share < 0.999)[::-1]

    def splines(self, speed: Array) -> tuple[Array, Array]:
        """The first of the four knots that add to the density at each speed, and what each adds."""
        step = math.log((MAX_SPEED + _SHIFT) / (MIN_SPEED + _SHIFT)) / (self.knots - 3)
        place = namespace(speed).log((speed + _SHIFT) / (MIN_SPEED + _SHIFT)) / step
        first, values = cubic_splines(place, self.knots - 3)
        return first, values * (speed**2 / (speed**2 + _SLOW**2))[:, None]

    @cached_property
    def speeds(self) -> Array:
        """Where a law is evaluated: the middles of three equal parts of each interval between knots."""
        edges = np.linspace(math.log(MIN_SPEED + _SHIFT), math.log(MAX_SPEED + _SHIFT), 3 * self.knots - 8)
        return np.exp((edges[1:] + edges[:-1]) / 2) - _SHIFT

    def coefficients(self, log_pdf: Array) -> Array:
        """Positive coefficients (..., knots), from ln p at `speeds`, by Richardson-Lucy steps."""
        first, values = self.splines(self.speeds)
        basis = np.zeros((len(first), self.knots))
        np.put_along_axis(basis, first[:, None] + np.arange(4), values, axis=1)
        # The density and the splines are compared through these windows, each narrower than a spline.
        window = (basis * (1 + _SLOW**2 / self.speeds**2)[:, None]) ** 3
        # Far tails fall ever more slowly below e^-50, so that nothing underflows in 32 bits.
        depth = jnp.clip(-50 - log_pdf, 0.0, 1e6)
        moments = (jnp.exp(jnp.maximum(log_pdf, -50.0)) / (1 + depth / 20) ** 2) @ window
        overlap = basis.T @ window
        coefficients = moments / overlap.sum(axis=0)
        for _ in range(4):
            coefficients *= moments / (coefficients @ overlap)
        return coefficients


def amplitudes(resolution: Resolution, side: Side, ratios: Ratios) -> Array:
    """alpha_i delta_j along each direction, (directions, pulsars)."""

    def through(mapping: Array, vector: Array) -> Array:
        every = jnp.broadcast_to(vector.astype(np.float32), mapping.shape[::2])
        return contract(1, mapping[None], 0, every)[0]

    alpha, delta = through(side.cell_map, ratios.cells.T), through(side.node_map, ratios.nodes.T)
    return through(side.directions, alpha[resolution.pairs[0]] * delta[resolution.pairs[1]])


def log_integrals(side: Side, ln_height: Array, amplitude: Array, coefficients: Array, h: Array) -> Array:
    """ln of each pulsar's integral at one birth height, for `coefficients` (knots,) or (pulsars, knots)."""
    first, count, weights = height_window(ln_height, h, HEIGHT_STEP)
    typical, log_scale = (jax.lax.dynamic_slice_in_dim(field, first, count) for field in side[1:3])
    coefficients = jnp.atleast_2d(coefficients).T.astype(np.float32)
    by_knot = contract(count, side.core, first, amplitude)
    # XLA vectorises a sum of eight rows, and not one of forty.
    total, floor = (
        reduce(jnp.add, jnp.split(part * coefficients, len(coefficients) // 8, axis=1)).sum(axis=1)
        for part in (by_knot, _FLOOR * typical)
    )
    floored = total.astype(float) ** 2 + floor.astype(float) ** 2
    return weights @ (0.5 * jnp.log(floored) + log_scale)
