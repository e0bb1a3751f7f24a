"""The likelihood when ages and distances are fitted too, as a small contraction with a table made once.

An integral is linear in the ratio a of each age cell, the ratio d of each distance node, and the law. A table
with all those axes would be too large to read at every step. But over the prior, a and d act on one pulsar's
integral through only a few combinations, which a singular value decomposition finds:

    a ~ sum_i alpha_i A_i,    alpha = a . map,    and likewise d ~ sum_j delta_j D_j

    core[k, i j, s, pulsar] = sum over points of  weight A_i D_j B_s(speed) N(z0 | h_k)

for B-splines B_s in speed. The logarithm is interpolated in ln h, as in `quadrature`. The terms have both
signs, so far in the prior's tails the sum is floored by a small share of its value at the prior's middle.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from psrvel.likelihood.contraction import contract
from psrvel.likelihood.points import Points
from psrvel.likelihood.quadrature import cubic_splines, height_window
from psrvel.likelihood.weights import Ratios, Weights
from psrvel.population.heights import Heights
from psrvel.population.laws.base import MAX_SPEED, MIN_SPEED
from psrvel.runtime.arrays import Array, namespace

# The Maxwellian populations whose integrals the combinations are chosen to keep.
_SIGMAS, _HEIGHTS = (
    grid.ravel() for grid in np.meshgrid([15.0, 40, 80, 140, 230, 380, 650, 1300], [0.035, 0.11, 0.35])
)
HEIGHT_STEP = 0.31
_LADDER = np.geomspace(20, 2000, 16)[:, None]
_FLOOR = 0.001
_CHUNK = 256  # points compressed at once, so that their products stay in a processor's cache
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
    """The number of combinations of age and of distance, and of speed knots."""

    ages: int
    distances: int
    directions: int
    knots: int

    @classmethod
    def of(cls, fineness: float, ages: bool, distances: bool) -> "Resolution":
        """`fineness` is 1 by default, and doubles when a fit is refined."""
        more = math.sqrt(max(fineness, 1.0))
        of_age, of_distance = round(16 * more) if ages else 1, round(8 * more) if distances else 1
        return cls(of_age, of_distance, min(round(32 * more), of_age * of_distance), 8 * round(5 * more))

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


def _combinations(kernels: Array, ratios: Array, count: int) -> tuple[Array, Array]:
    """The first draw's ratios and then `count` functions, (cells, 1 + count); and their map (cells, count).

    `kernels` (integrals, cells) are the integrals to keep, and `ratios` (draws, cells) span the prior.
    """
    if ratios.shape[1] == 1:
        return jnp.ones((1, 2)), jnp.ones((1, 1))
    # Dividing by a draw's typical integral makes the errors relative ones.
    typical = ratios @ kernels.sum(axis=0)
    scaled = ratios / (typical / typical[0] + 0.02)[:, None]
    effect = kernels @ scaled.T
    power, left = (part[..., : -count - 1 : -1] for part in jnp.linalg.eigh(effect @ effect.T))
    # A combination that moves no integral is mere rounding, and is faded out.
    size = jnp.sqrt(jnp.maximum(power, 0.0) + 1e-13 * power[0])
    return jnp.hstack([ratios[:1].T, scaled.T @ (effect.T @ left) / size]), kernels.T @ left / size


def compress(resolution: Resolution, points: Points, ratios: Ratios, heights: Array) -> tuple[Array, ...]:
    """One pulsar's part of a `Side`. `ratios` holds its ratios at draws from the prior, (draws, ...)."""
    inside = (points.speed >= MIN_SPEED) & (points.speed <= MAX_SPEED)
    log_weight = jnp.where(inside, points.log_weight, -jnp.inf)

    log_terms = (
        (log_weight + 2 * jnp.log(points.speed))[:, None]
        - 0.5 * (points.speed[:, None] / _SIGMAS) ** 2
        - 0.5 * (points.z_birth[:, None] / _HEIGHTS) ** 2
    )
    peak, shape = log_terms.max(axis=0), (ratios.cells.shape[1], ratios.nodes.shape[1])
    cell, node = jnp.minimum(points.cell, shape[0] - 1), jnp.minimum(points.node, shape[1] - 1)
    sums = jax.ops.segment_sum(jnp.exp(log_terms - peak), cell * shape[1] + node, math.prod(shape))
    kernels = sums.T.reshape(-1, *shape)
    totals = jnp.einsum("ctd,t,d->c", kernels, ratios.cells[0], ratios.nodes[0]) + 1e-30
    # Populations that can explain this pulsar matter most.
    share = jax.nn.softmax(0.5 * (peak + jnp.log(totals / (_SIGMAS**3 * _HEIGHTS))))

    def integrals(subscripts: str, others: Array) -> Array:
        """Over one axis, for each population and a few draws of the other axis's ratios."""
        rows = jnp.einsum(subscripts, kernels, (others[:1] + others[:3]) / 2)
        return rows / rows.sum(axis=-1, keepdims=True) * jnp.sqrt(share + 1e-5)[:, None, None]

    def balanced(rows: Array, own: Array) -> Array:
        rows = rows.reshape(-1, rows.shape[-1])
        return rows * (rows.sum(axis=-1) / (rows @ (own[0] + 1e-3)))[:, None]

    by_cell = balanced(integrals("ctd,jd->cjt", ratios.nodes), ratios.cells)
    by_node = balanced(integrals("ctd,jt->cjd", ratios.cells), ratios.nodes)
    of_cell, cell_map = _combinations(by_cell, ratios.cells, resolution.ages)
    of_node, node_map = _combinations(by_node, ratios.nodes, resolution.distances)

    log_terms = log_weight[:, None] + Heights.log_density(points.z_birth[:, None], heights)
    log_scale = log_terms.max(axis=0)

    def add(sums: Array, chunk: tuple[Array, ...]) -> tuple[Array, None]:
        spline, height, distance, row = chunk
        both = (spline[:, :, None] * distance[:, None, :]).reshape(len(row), -1)
        return sums.at[row].add((both[:, :, None] * height[:, None, :]).reshape(len(row), -1)), None

    # Points are summed by age cell and speed first, so that the functions of age multiply only those sums.
    (first, splines), spans = resolution.splines(points.speed), resolution.knots - 3
    factors = (each.astype(np.float32) for each in (splines, jnp.exp(log_terms - log_scale), of_node[node]))
    size = math.gcd(len(cell), _CHUNK)
    chunks = tuple(each.reshape(-1, size, *each.shape[1:]) for each in (*factors, cell * spans + first))
    empty = jnp.zeros((shape[0] * spans, 4 * of_node.shape[1] * len(heights)), np.float32)
    sums = of_cell.T.astype(np.float32) @ jax.lax.scan(add, empty, chunks)[0].reshape(shape[0], -1)
    sums = sums.reshape(of_cell.shape[1], spans, 4, of_node.shape[1], -1).transpose(2, 4, 0, 3, 1)
    core: Array = sum(jnp.pad(sums[j], [(0, 0)] * 3 + [(j, 3 - j)]) for j in range(4))
    kept = core[:, 1 + resolution.pairs[0], 1 + resolution.pairs[1]]
    directions = _directions(resolution, kept, core[:, 0, 0], heights)
    maps = (each.astype(np.float32) for each in (node_map, cell_map, directions))
    return (directions.T @ kept).astype(np.float32), core[:, 0, 0], log_scale, *maps


def _directions(resolution: Resolution, core: Array, typical: Array, heights: Array) -> Array:
    """The few directions (pairs, directions) near which the integrals lie, for every law and height."""
    speeds = resolution.speeds
    laws = resolution.coefficients(np.log(speeds**2 / _LADDER**3) - 0.5 * (speeds / _LADDER) ** 2).T
    rows, totals = core @ laws, typical @ laws
    matters = (totals / totals.max(axis=1, keepdims=True)) ** 0.2 * (
        0.2 + jnp.exp(-0.5 * jnp.log(heights[:, None] / 0.12) ** 2)
    )
    rows *= (matters / (jnp.linalg.norm(rows, axis=1) + 1e-300))[:, None]
    return jnp.linalg.eigh(jnp.einsum("hpl,hql->pq", rows, rows))[1][:, -resolution.directions :]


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
        sum(jnp.split(part * coefficients, len(coefficients) // 8, axis=1)).sum(axis=1)
        for part in (by_knot, _FLOOR * typical)
    )
    floored = jnp.maximum(total, 0.0).astype(float) ** 2 + floor.astype(float) ** 2
    return weights @ (0.5 * jnp.log(floored) + log_scale)
