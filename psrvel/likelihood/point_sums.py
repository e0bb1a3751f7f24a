"""One pulsar's integral straight from its points, with no table.

The law enters as its values on a fine grid of speeds, so one compiled program serves every law.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from psrvel.likelihood.points import Points, Rule
from psrvel.likelihood.sightlines import Domain
from psrvel.likelihood.weights import Reweighting
from psrvel.population.heights import Heights
from psrvel.population.laws.base import Parameters
from psrvel.runtime.arrays import Array

SPEEDS = 10 ** (np.arange(-512, 2561) / 512)
"""km/s. Between these, ln p of a Maxwellian is interpolated to 0.0002 out to six sigma."""

_STEP = math.log(SPEEDS[1] / SPEEDS[0])
_NEVER = -1e12  # stands for ln 0, which cannot be interpolated


class Evaluated(NamedTuple):
    """A population at one point in parameter space, or with a first axis of such points."""

    log_pdf: Array  # (components, SPEEDS)
    heights: Array  # (components,)
    slopes: Array  # of ln speed on a column; None if there is none
    moving: Parameters  # those that move weight between ages and distances


@dataclass(frozen=True)
class PointSums:
    """The sums over the points of `top`, or of `bottom` if not `measured`."""

    rule: Rule
    measured: bool
    reweighting: Reweighting | None

    is_built_in = True

    def lay(self, domain: Domain, shift: Array) -> Points:
        return self.rule.points(domain, shift, measured=self.measured)

    def terms(self, points: Points, domain: Domain, population: Evaluated) -> tuple[Array, Array]:
        """ln of a scale; and over that scale, each point's share of the integral."""
        ln_stretch = 0.0 if population.slopes is None else domain.design @ population.slopes
        place = (jnp.log(points.speed / SPEEDS[0]) - ln_stretch) / _STEP
        cell, curves = jnp.clip(place, 0, len(SPEEDS) - 2).astype(np.int32), population.log_pdf
        log_terms = []
        for curve, h in zip(jnp.maximum(curves, _NEVER), population.heights, strict=True):
            below, above = (jnp.take(curve, index, mode="clip") for index in (cell, cell + 1))
            log_pdf = below + (place - cell) * (above - below)
            log_terms.append(points.log_weight + log_pdf + Heights.log_density(points.z_birth, h))
        peak = jnp.stack([each.max() for each in log_terms]).max()
        terms = sum(jnp.exp(each - peak) for each in log_terms)
        if self.reweighting is None:
            return peak - ln_stretch, terms
        ratios = self.reweighting.ratios_of_one(domain.weights, population.moving)
        for ratio, index in ((ratios.nodes, points.node), (ratios.cells, points.cell)):
            terms *= jnp.take(ratio, index, mode="clip")
        return peak - ln_stretch + ratios.log_norm, terms

    def log_integrals(self, own: tuple[Domain, Array], populations: Evaluated) -> Array:
        """For each of `populations`, from one pulsar's domain and its shift."""
        points = self.lay(*own)

        def of_one(population: Evaluated) -> Array:
            log_scale, terms = self.terms(points, own[0], population)
            return log_scale + jnp.log(terms.sum())

        return jax.lax.map(of_one, populations)
