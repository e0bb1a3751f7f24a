"""A non-parametric law: a broad lognormal, bent by a cubic spline in x = ln V.

    ln p(x) = -(x - ln 300)^2 / 2 + sum_k a_k B_k(x),    a = amplitude * C^(1/2) c

The B_k are cubic B-splines on evenly spaced knots. With standard normal c, the a_k are a Gaussian
process of Matern-3/2 correlation C, which is the smoothness prior. Sampling c in place of a keeps
the posterior free of a funnel at small amplitude. The end heights continue beyond the knots, so that
the data can raise or lower each of the lognormal's tails as a whole.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from psrvel.population.laws.base import Parameters, SpeedLaw
from psrvel.population.priors import LogUniform, Normal
from psrvel.runtime.arrays import Array

# The knots are 0.5 apart, which is the width of a Maxwellian in ln V.
_KNOTS, _SPACING = np.linspace(math.log(25.0), math.log(2250.0), 10, retstep=True)
_CORRELATION_LENGTH = 0.75
_COEFFICIENTS = tuple(f"c{k}" for k in range(1, len(_KNOTS) + 1))


def _correlation_root() -> Array:
    """The symmetric square root, with which each c_k acts mostly near its own knot."""
    apart = math.sqrt(3) * np.abs(_KNOTS[:, None] - _KNOTS) / _CORRELATION_LENGTH
    values, vectors = np.linalg.eigh((1 + apart) * np.exp(-apart))
    return vectors * np.sqrt(values) @ vectors.T


_ROOT = _correlation_root()


class Spline(SpeedLaw):
    """Ten coefficients `c1`... and their `amplitude`, the typical departure of ln p from the lognormal."""

    name = "spline"
    may_vanish = ("amplitude",)

    def default_priors(self, preset: str) -> Mapping[str, Any]:
        return {"amplitude": LogUniform(1, 4), **dict.fromkeys(_COEFFICIENTS, Normal(0, 1))}

    def bounds(self) -> Mapping[str, tuple[float, float]]:
        return {"amplitude": (0.0, math.inf)}

    def log_density(self, speed: Array, p: Parameters) -> Array:
        x = jnp.log(speed)
        knot = jnp.clip((x - _KNOTS[0]) / _SPACING, -1, len(_KNOTS))
        away = jnp.abs(knot[..., None] - np.arange(-2, len(_KNOTS) + 2))
        basis = (jnp.maximum(2 - away, 0) ** 3 - 4 * jnp.maximum(1 - away, 0) ** 3) / 6
        heights = p["amplitude"] * (_ROOT @ jnp.stack([jnp.asarray(p[c], float) for c in _COEFFICIENTS]))
        return basis @ jnp.pad(heights, 2, mode="edge") - 0.5 * (x - math.log(300.0)) ** 2 - x
