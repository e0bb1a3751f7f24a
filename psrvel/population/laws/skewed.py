"""Laws of birth speed V beyond the Gaussian mixtures. Each density is per unit of 3-D speed.

lognormal      p(V) ~ sum_j w_j exp(-(ln V - mu_j)^2 / 2 sigma_j^2) / (sigma_j V)
gamma          p(V) ~ V^(k - 1) exp(-k V / v0), whose mean is v0
paczynski      p(V) ~ 1 / (1 + (V / v0)^2)^2    (Paczynski 1990, ApJ 348, 485, equation 3)
lyne-lorimer   the isotropic law whose transverse speed has q(u) ~ u^0.3 / (1 + u^3.3), u = V_t / v0
               (Lyne & Lorimer 1994, with the exponent of Cordes & Chernoff, equation 1)
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import CubicSpline

from psrvel.population.laws.base import (
    MAX_SPEED,
    MIN_SPEED,
    Parameters,
    SpeedLaw,
    log_weight,
    mixture_weights,
)
from psrvel.population.priors import LogUniform, Prior, Uniform
from psrvel.runtime.arrays import Array

# The typical speeds of the Maxwellians that model 1.1 allows, so that no law is charged for a wider range.
_SLOWEST, _FASTEST = 30.0, 3000.0


def _scale_prior(preset: str, low: float, high: float) -> Prior:
    return Uniform(low, high) if preset == "paper" else LogUniform(low, high)


class Lognormals(SpeedLaw):
    """`components` lognormals, numbered from slow to fast. One alone has parameters `mu` and `sigma`."""

    def __init__(self, components: int = 1) -> None:
        labels = [str(j) for j in range(1, components + 1)] if components > 1 else [""]
        self.name = f"lognormal{labels[-1]}"
        self.weights = tuple(f"w{label}" for label in labels[:-1])
        self.centers = tuple(f"mu{label}" for label in labels)
        self.widths = tuple(f"sigma{label}" for label in labels)
        self.ordered = self.centers if components > 1 else ()

    def default_priors(self, preset: str) -> Mapping[str, Any]:
        return (
            dict.fromkeys(self.weights, Uniform(0, 1))
            | dict.fromkeys(self.centers, Uniform(3.4, 8.0))  # ln of 30 and 3,000 km/s
            | dict.fromkeys(self.widths, _scale_prior(preset, 0.2, 2.0))
        )

    def bounds(self) -> Mapping[str, tuple[float, float]]:
        # The limit on mu catches a speed given in place of its logarithm.
        centers = dict.fromkeys(self.centers, (math.log(MIN_SPEED), math.log(MAX_SPEED)))
        return {**super().bounds(), **centers, **dict.fromkeys(self.widths, (0.05, math.inf))}

    def log_density(self, speed: Array, p: Parameters) -> Array:
        mu = jnp.stack([jnp.asarray(p[name], float) for name in self.centers])
        sigma = jnp.stack([jnp.asarray(p[name], float) for name in self.widths])
        ln_speed = jnp.log(speed)
        height = log_weight(mixture_weights(p, self.weights)) - jnp.log(sigma)
        return jax.nn.logsumexp(height - 0.5 * ((ln_speed[..., None] - mu) / sigma) ** 2, axis=-1) - ln_speed


class _ScaledLaw(SpeedLaw):
    """A law with a scale `v0` in km/s."""

    def default_priors(self, preset: str) -> Mapping[str, Any]:
        return {"v0": _scale_prior(preset, _SLOWEST, _FASTEST)}

    def bounds(self) -> Mapping[str, tuple[float, float]]:
        return {"v0": (MIN_SPEED, MAX_SPEED)}


class Gamma(_ScaledLaw):
    """A gamma distribution of mean `v0` and shape `k`."""

    name = "gamma"

    def default_priors(self, preset: str) -> Mapping[str, Any]:
        return {**super().default_priors(preset), "k": _scale_prior(preset, 1.0, 25.0)}

    def bounds(self) -> Mapping[str, tuple[float, float]]:
        return {**super().bounds(), "k": (1e-3, 400.0)}

    def log_density(self, speed: Array, p: Parameters) -> Array:
        return (p["k"] - 1) * jnp.log(speed) - p["k"] * speed / p["v0"]


class Paczynski(_ScaledLaw):
    """Paczynski's law, which peaks at rest: equation 3 of ApJ 348, 485 (1990), as Gammapy quotes it."""

    name = "paczynski"

    def log_density(self, speed: Array, p: Parameters) -> Array:
        return -2 * jnp.log1p((speed / p["v0"]) ** 2)


class LyneLorimer(_ScaledLaw):
    """Lyne & Lorimer's law of transverse speed, q(u) = u^0.3 / (1 + u^3.3) with u = V_t / v0, deprojected.

    They print 0.13 for the first power, which Cordes & Chernoff correct to 0.3. With v0 = 330 km/s the mean
    3-D speed is 472 km/s, where they report 450 +- 90.
    """

    name = "lyne-lorimer"

    def log_density(self, speed: Array, p: Parameters) -> Array:
        table = _deprojected()
        ln_x = jnp.log(speed / p["v0"])
        cell = jnp.clip(((ln_x - table.x[0]) / (table.x[1] - table.x[0])).astype(int), 0, len(table.x) - 2)
        offset = ln_x - jnp.asarray(table.x)[cell]
        cubic, square, slope, value = jnp.asarray(table.c)[:, cell]
        return value + offset * (slope + offset * (square + offset * cubic))


@cache
def _deprojected() -> CubicSpline:
    """ln p against ln x, x = V / v0, by Abel's inversion: p(x) = -2 x^2 int_0^inf (q / u)'(x cosh s) ds.

    q is per unit speed. Read as a density per unit area of the velocity plane, it would vanish at
    the origin, which no isotropic law can do, and its mean speed would be infinite.
    """
    inner, outer = 0.3, 3.3
    ln_x = np.linspace(-1, 1, 401) * math.log(MAX_SPEED / MIN_SPEED)
    s = np.linspace(0, 30, 301)
    u = np.exp(ln_x)[:, None] * np.cosh(s)
    fall = u ** (inner - 2) / (1 + u**outer) * (1 - inner + outer / (1 + u**-outer))
    return CubicSpline(ln_x, 2 * ln_x + np.log(2 * np.trapezoid(fall, s)))
