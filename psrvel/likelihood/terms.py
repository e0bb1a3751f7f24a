"""The one likelihood that every sampler calls: ln L for each pulsar.

    conditional:  L = top / bottom     the proper motion given the position; the paper's printed equation
    joint:        L = top              heights count as data too; the paper's printed numbers

(W is normalised, so `joint` needs no denominator.) L is a density per (mas/yr)^2, and per kpc for `joint`.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp

from psrvel.likelihood import node_sums, quadrature
from psrvel.likelihood.node_sums import Nodes
from psrvel.likelihood.points import PointRule, Points
from psrvel.likelihood.quadrature import Tables
from psrvel.likelihood.sightlines import Sightlines
from psrvel.population.ages import SpindownAges
from psrvel.population.heights import Heights
from psrvel.population.laws.base import Parameters, SpeedLaw, log_weight
from psrvel.runtime.arrays import Array

Data = Nodes | Sightlines | Tables
"""The closed form takes Nodes, or Sightlines where the parameters move the ages."""


@dataclass(frozen=True)
class Likelihood:
    """The settings that shape the compiled program. The catalogue is an argument, never a constant.

    Attributes:
        ages: None unless the parameters move the ages.
    """

    law: SpeedLaw
    conditional: bool
    heights: Heights
    ages: SpindownAges | None

    def __call__(self, data: Data, p: Parameters) -> Array:
        if isinstance(data, Tables):
            pdfs, heights = self.law.log_components(quadrature.SPEEDS, p), self.heights.scales(p)
            each = [quadrature.log_integrals(data, pdfs[j], heights[j]) for j in range(len(heights))]
            parts = each[0] if len(each) == 1 else jax.nn.logsumexp(jnp.stack(each), axis=0)
            return parts[0] - parts[1] if self.conditional else parts[0]
        if isinstance(data, Sightlines):
            data = data._replace(age=self.age(data, p))
        return node_sums.log_likelihood(self.conditional, self.mixture(p), data)

    def age(self, lines: Sightlines, p: Parameters) -> Array:
        """The ages in Myr at these parameters."""
        return self.ages.age(lines.characteristic_age, lines.period_ratio, p) if self.ages else lines.age

    def mixture(self, p: Parameters) -> Array:
        """ln w, sigma^2 and h^2 of a Gaussian mixture, (3, components)."""
        weight, sigma = self.law.gaussians(p)
        return jnp.stack(jnp.broadcast_arrays(log_weight(weight), sigma**2, self.heights.scales(p) ** 2))

    @partial(jax.jit, static_argnums=0)
    def mixtures(self, draws: Parameters) -> Array:
        """`mixture` at each point of `draws`, which holds every parameter as a 1-D array."""
        return jax.vmap(self.mixture)(draws)

    def log_point_terms(self, points: Points, p: Parameters) -> Array:
        """ln of each point's share of an integral, with the law evaluated exactly and no table."""
        density = Heights.log_density(points.z_birth, self.heights.scales(p)[:, None])
        return points.log_weight + jax.nn.logsumexp(
            self.law.log_components(points.speed, p) + density, axis=0
        )

    def direct_log_integral(
        self, rule: PointRule, measured: bool, line: Sightlines, shift: Array, draws: Parameters
    ) -> Array:
        """One pulsar's ln `top`, or ln `bottom` if not `measured`, at each of the parameter `draws`."""
        points = rule.points(line, shift, measured=measured)
        return jax.lax.map(lambda p: jax.nn.logsumexp(self.log_point_terms(points, p)), draws)
