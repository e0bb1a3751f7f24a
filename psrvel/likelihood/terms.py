"""The one likelihood that every sampler calls: ln L for each pulsar.

    conditional:  L = top / bottom     the proper motion given the position; the paper's printed equation
    joint:        L = top              heights count as data too; the paper's printed numbers

(W is normalised, so `joint` needs no denominator.) L is a density per (mas/yr)^2. It is one per kpc too for
`joint`, per mas for a parallax that counts as data, and per km/s for a radial velocity.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from psrvel.likelihood import node_sums, point_sums, quadrature, reduced
from psrvel.likelihood.node_sums import Nodes
from psrvel.likelihood.point_sums import Evaluated
from psrvel.likelihood.quadrature import Tables
from psrvel.likelihood.reduced import Reduced, Resolution, Side
from psrvel.likelihood.sightlines import Sightlines
from psrvel.likelihood.weights import Ratios, Reweighting
from psrvel.population.ages import SpindownAges
from psrvel.population.heights import Heights
from psrvel.population.laws.base import Parameters, SpeedLaw, log_weight
from psrvel.runtime.arrays import Array, aligned


class Scaled(NamedTuple):
    """Other data, with the x (pulsars, slopes) on which each pulsar's speeds depend."""

    data: Sightlines | Tables | Reduced
    design: Array


class Padded(NamedTuple):
    """Other data with the last pulsar repeated, so that catalogues of nearly one size share a program."""

    data: Nodes | Sightlines | Tables | Reduced | Scaled
    is_real: Array  # (pulsars,); the repeats' ln L is zero


Data = Nodes | Sightlines | Tables | Reduced | Scaled | Padded
"""The closed form takes Nodes, or Sightlines where the parameters move ages or differ between pulsars."""


@dataclass(frozen=True)
class Likelihood:
    """The settings that shape the compiled program. The catalogue is an argument, never a constant.

    Attributes:
        ages: In the closed form, the part whose parameters move each pulsar's one age, if any do.
        reweighting: Otherwise, how the parameters move weight between ages and distances, if any do.
        resolution: That of the table which goes with `reweighting`.
        slopes: The parameters by which speeds depend on a column.
    """

    law: SpeedLaw
    conditional: bool
    heights: Heights
    ages: SpindownAges | None = None
    reweighting: Reweighting | None = None
    resolution: Resolution | None = None
    slopes: tuple[str, ...] = ()

    def __call__(self, data: Data, p: Parameters) -> Array:
        if isinstance(data, Padded):
            return jnp.where(data.is_real, self(data.data, p), 0.0)
        stretch = None
        if isinstance(data, Scaled):
            stretch, data = self.stretch(data.design, p), data.data
        if isinstance(data, Reduced):
            return self._reduced(data, p, stretch)
        if isinstance(data, Tables):
            pdfs, heights = self._log_components(quadrature.SPEEDS, p, stretch), self.heights.scales(p)
            parts = _log_sum(
                [quadrature.log_integrals(data, pdfs[j], heights[j]) for j in range(len(heights))]
            )
            return parts[0] - parts[1] if self.conditional else parts[0]
        if isinstance(data, Sightlines):
            data = data._replace(age=self.age(data, p))
        return node_sums.log_likelihood(self.conditional, self.mixture(p, stretch), data)

    def each_apart(self, data: Data, p: Parameters) -> Array:
        """ln L where any parameter may hold one value a pulsar. The closed form then takes Sightlines."""
        axes = _pulsar_axes(data)

        def of_one(own: Data, p: Parameters) -> Array:
            def restore(axis: int | None, fields: Array) -> Array:
                return fields if axis is None else jax.tree.map(lambda x: jnp.expand_dims(x, axis), fields)

            return self(jax.tree.map(restore, axes, own, is_leaf=lambda axis: axis is None), p)[0]

        return jax.vmap(of_one, (axes, {name: 0 if jnp.ndim(x) else None for name, x in p.items()}))(
            data, dict(p)
        )

    def _reduced(self, data: Reduced, p: Parameters, stretch: Array | None) -> Array:
        reweighting, resolution = self.reweighting, self.resolution
        assert reweighting
        assert resolution
        coefficients = resolution.coefficients(self._log_components(resolution.speeds, p, stretch))

        def log_integral(side: Side, ratios: Ratios) -> Array:
            if side.core is None:
                return ratios.log_norm
            amplitude, heights = reduced.amplitudes(resolution, side, ratios), self.heights.scales(p)
            each = zip(coefficients, heights, strict=True)
            return ratios.log_norm + _log_sum(
                [reduced.log_integrals(side, data.ln_height, amplitude, *one) for one in each]
            )

        above = reweighting.ratios(data.top.weights, p)
        below = reweighting.ratios(data.bottom.weights._replace(cells=None), p)._replace(cells=above.cells)
        return log_integral(data.top, above) - log_integral(data.bottom, below)

    def _log_components(self, speed: Array, p: Parameters, stretch: Array | None) -> Array:
        """The law's `log_components`, with the axes of `stretch` before that of `speed`."""
        if stretch is None:
            return self.law.log_components(speed, p)
        return self.law.log_components(speed / stretch[..., None], p) - jnp.log(stretch)[..., None]

    def stretch(self, design: Array | None, p: Parameters) -> Array | None:
        """The factor on each pulsar's speeds, or None if they do not depend on a column."""
        return None if design is None else jnp.exp(design @ jnp.stack([p[name] for name in self.slopes]))

    def age(self, lines: Sightlines, p: Parameters) -> Array:
        """The closed form's ages in Myr at these parameters."""
        return (
            self.ages.typical_age(lines.characteristic_age, lines.period_ratio, p) if self.ages else lines.age
        )

    def mixture(self, p: Parameters, stretch: Array | None = None) -> Array:
        """ln w, sigma^2 and h^2 of a Gaussian mixture: (3, components), and then the axes of `stretch`."""
        weight, sigma = self.law.gaussians(p)
        rows = jnp.stack(jnp.broadcast_arrays(log_weight(weight), sigma**2, self.heights.scales(p) ** 2))
        if stretch is None:
            return rows
        ones = jnp.ones_like(stretch)
        return jnp.einsum("rc,r...->rc...", rows, jnp.stack([ones, stretch**2, ones]))

    @partial(jax.jit, static_argnums=0)
    def mixtures(self, draws: Parameters, design: Array | None = None) -> Array:
        """`mixture` at each point of `draws`, which holds every parameter as a 1-D array."""
        return jax.vmap(lambda p: self.mixture(p, self.stretch(design, p)))(draws)

    def evaluate(self, p: Parameters) -> Evaluated:
        """The population as `point_sums` takes it."""
        return Evaluated(
            self.law.log_components(point_sums.SPEEDS, p),
            self.heights.scales(p),
            jnp.stack([p[name] for name in self.slopes]) if self.slopes else None,
            {name: p[name] for name in self.reweighting.prior.priors} if self.reweighting else {},
        )

    @partial(jax.jit, static_argnums=0)
    def evaluate_each(self, draws: Parameters) -> Evaluated:
        """`evaluate` at each point of `draws`."""
        return jax.lax.map(self.evaluate, draws)


def _log_sum(terms: list[Array]) -> Array:
    return terms[0] if len(terms) == 1 else jax.nn.logsumexp(jnp.stack(terms), axis=0)


def take_pulsars(data: Sightlines | Tables | Reduced, rows: Array) -> Sightlines | Tables | Reduced:
    """A copy with the pulsars at `rows`."""

    def take(axis: int | None, fields: Array) -> Array:
        return fields if axis is None else jax.tree.map(lambda x: aligned(np.take(x, rows, axis)), fields)

    return jax.tree.map(take, _pulsar_axes(data), data, is_leaf=lambda axis: axis is None)


def _pulsar_axes(data: Data) -> Data:
    """For `jax.vmap`: the axis of each array along which the pulsars lie."""
    if isinstance(data, Scaled):
        return Scaled(_pulsar_axes(data.data), 0)  # type: ignore[arg-type]
    if isinstance(data, Tables):
        return Tables(2, 2, None)
    if isinstance(data, Reduced):
        return Reduced(*[Side(3, 2, 1, 2, 2, 2, 0)] * 2, None)  # type: ignore[arg-type, call-arg]
    return 0  # type: ignore[return-value]
