"""How one pulsar's points become its part of the table that `reduced` describes."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from psrvel.likelihood.points import Points
from psrvel.likelihood.reduced import Resolution
from psrvel.likelihood.weights import Ratios
from psrvel.population.heights import Heights
from psrvel.population.laws.base import MAX_SPEED, MIN_SPEED
from psrvel.runtime.arrays import Array, namespace

_LADDER = np.geomspace(20, 2000, 16)[:, None]  # the dispersions whose integrals the directions keep
_CHUNK = 256  # points compressed at once, so that their products stay in a processor's cache


class _Span(NamedTuple):
    """The populations whose integrals a table is made to keep."""

    sigmas: tuple[float, ...]
    heights: dict[float, float]  # each with its claim
    tailed: bool  # whether the Maxwellians have power-law tails, which serve broad laws too
    least_share: float
    depth: float  # errors count as relative ones down to this share of a pulsar's usual integral

    def log_law(self, speed: Array, sigma: Array) -> Array:
        xp, square = namespace(speed), (speed / sigma) ** 2
        fall = 4 * xp.log(1 + square / 5) if self.tailed else square / 2
        return 2 * xp.log(speed) - 3 * np.log(sigma) - fall


# The default table is most accurate for populations like the known ones. A broad one has more
# combinations, and spends them on the rest of the prior.
_KNOWN = _Span((15, 40, 80, 140, 230, 380, 650, 1300), {0.035: 1, 0.11: 1, 0.35: 1}, False, 1e-5, 0.02)
_BROAD = _Span((12, 40, 100, 190, 350, 700, 2000), {0.04: 0.3, 0.11: 1, 0.35: 0.3, 1.2: 0.1}, True, 3e-3, 1)


def _combinations(kernels: Array, ratios: Array, count: int, depth: float) -> tuple[Array, Array]:
    """The first draw's ratios and then `count` functions, (cells, 1 + count); and their map (cells, count).

    `kernels` (integrals, cells) are the integrals to keep, and `ratios` (draws, cells) span the prior.
    """
    if ratios.shape[1] == 1:
        return jnp.ones((1, 2)), jnp.ones((1, 1))
    # Dividing by a draw's typical integral makes the errors relative ones.
    typical = ratios @ kernels.sum(axis=0)
    scaled = ratios / (typical / typical[0] + depth)[:, None]
    effect = kernels @ scaled.T
    power, left = (part[..., : -count - 1 : -1] for part in jnp.linalg.eigh(effect @ effect.T))
    # A combination that moves no integral is mere rounding, and is faded out.
    size = jnp.sqrt(jnp.maximum(power, 0.0) + 1e-13 * power[0])
    return jnp.hstack([ratios[:1].T, scaled.T @ (effect.T @ left) / size]), kernels.T @ left / size


def compress(resolution: Resolution, points: Points, ratios: Ratios, heights: Array) -> tuple[Array, ...]:
    """One pulsar's part of a `Side`. `ratios` holds its ratios at draws from the prior, (draws, ...)."""
    inside = (points.speed >= MIN_SPEED) & (points.speed <= MAX_SPEED)
    log_weight = jnp.where(inside, points.log_weight, -jnp.inf)

    span = _BROAD if resolution.broad else _KNOWN
    sigmas, scales = (grid.ravel() for grid in np.meshgrid(span.sigmas, list(span.heights)))
    log_terms = (
        log_weight[:, None]
        + span.log_law(points.speed[:, None], sigmas)
        + Heights.log_density(points.z_birth[:, None], scales)
    )
    peak, shape = log_terms.max(axis=0), (ratios.cells.shape[1], ratios.nodes.shape[1])
    cell, node = jnp.minimum(points.cell, shape[0] - 1), jnp.minimum(points.node, shape[1] - 1)
    sums = jax.ops.segment_sum(_exp32(log_terms - peak), cell * shape[1] + node, math.prod(shape))
    kernels = jnp.float64(sums).T.reshape(-1, *shape)
    totals = jnp.einsum("ctd,t,d->c", kernels, ratios.cells[0], ratios.nodes[0]) + 1e-30
    # Populations that can explain this pulsar matter most.
    claims = np.repeat(list(span.heights.values()), len(span.sigmas))
    share = jax.nn.softmax(0.5 * (peak + jnp.log(totals)) + np.log(claims)) + span.least_share

    def integrals(subscripts: str, others: Array) -> Array:
        """Over one axis, for each population and a few draws of the other axis's ratios."""
        rows = jnp.einsum(subscripts, kernels, (others[:1] + others[:3]) / 2)
        return rows / rows.sum(axis=-1, keepdims=True) * jnp.sqrt(share)[:, None, None]

    def balanced(rows: Array, own: Array) -> Array:
        rows = rows.reshape(-1, rows.shape[-1])
        return rows * (rows.sum(axis=-1) / (rows @ (own[0] + 1e-3)))[:, None]

    by_cell = balanced(integrals("ctd,jd->cjt", ratios.nodes), ratios.cells)
    by_node = balanced(integrals("ctd,jt->cjd", ratios.cells), ratios.nodes)
    of_cell, cell_map = _combinations(by_cell, ratios.cells, resolution.ages, span.depth)
    of_node, node_map = _combinations(by_node, ratios.nodes, resolution.distances, span.depth)

    log_terms = log_weight[:, None] + Heights.log_density(points.z_birth[:, None], heights)
    log_scale = log_terms.max(axis=0)

    weights = _exp32(log_terms - log_scale)
    if shape[0] == 1:
        core = _core(resolution, points.speed, weights, of_node, node, of_cell[cell]).swapaxes(1, 2)
    else:
        core = _core(resolution, points.speed, weights, of_cell, cell, of_node[node])
    kept = core[:, 1 + resolution.pairs[0], 1 + resolution.pairs[1]]
    directions = _directions(resolution, span, kept, core[:, 0, 0], heights)
    maps = (each.astype(np.float32) for each in (node_map, cell_map, directions))
    return (directions.T @ kept).astype(np.float32), core[:, 0, 0], log_scale, *maps


def _exp32(x: Array) -> Array:
    return jnp.exp(jnp.float32(x))


def _core(
    resolution: Resolution, speed: Array, weights: Array, of_bin: Array, bin: Array, others: Array
) -> Array:
    """Sums (heights, functions of the bin, other functions, knots) of `weights` (points, heights).

    Points are summed by bin and speed first, so that the functions `of_bin` multiply only those sums. The
    `others` are given at each point, and each of them costs as much again.
    """

    def add(sums: Array, chunk: tuple[Array, ...]) -> tuple[Array, None]:
        spline, height, other, row = chunk
        # The axes stay apart, since XLA does not vectorise a product that is flattened.
        products = spline[:, :, None, None] * other[:, None, :, None] * height[:, None, None, :]
        return sums.at[row].add(products), None

    (first, splines), spans = resolution.splines(speed), resolution.knots - 3
    factors = (each.astype(np.float32) for each in (splines, weights, others))
    size = math.gcd(len(bin), _CHUNK)
    chunks = tuple(each.reshape(-1, size, *each.shape[1:]) for each in (*factors, bin * spans + first))
    empty = jnp.zeros((len(of_bin) * spans, 4, others.shape[1], weights.shape[1]), np.float32)
    sums = of_bin.T.astype(np.float32) @ jax.lax.scan(add, empty, chunks)[0].reshape(len(of_bin), -1)
    sums = sums.reshape(of_bin.shape[1], spans, 4, others.shape[1], -1).transpose(2, 4, 0, 3, 1)
    return sum(jnp.pad(sums[j], [(0, 0)] * 3 + [(j, 3 - j)]) for j in range(4))


def _directions(resolution: Resolution, span: _Span, core: Array, typical: Array, heights: Array) -> Array:
    """The few directions (pairs, directions) near which the integrals lie, for every law and height."""
    laws = resolution.coefficients(span.log_law(resolution.speeds, _LADDER)).T
    rows, totals = core @ laws, typical @ laws
    matters = (totals / totals.max(axis=1, keepdims=True)) ** 0.2 * (
        0.2 + jnp.exp(-0.5 * jnp.log(heights[:, None] / 0.12) ** 2)
    )
    rows *= (matters / (jnp.linalg.norm(rows, axis=1) + 1e-300))[:, None]
    return jnp.linalg.eigh(jnp.einsum("hpl,hql->pq", rows, rows))[1][:, -resolution.directions :]
