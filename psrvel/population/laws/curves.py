"""A law's density, cdf and mean at many points in parameter space."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from psrvel.population.laws.base import MAX_SPEED, MIN_SPEED, Parameters, SpeedLaw
from psrvel.runtime.arrays import Array

SPEEDS = np.geomspace(MIN_SPEED, MAX_SPEED, 401)
"""The speeds in km/s at which curves are tabulated."""

CURVE_DRAWS = 1000
"""As many as the effective draws of a fit that passes its diagnostics."""


@partial(jax.jit, static_argnums=0)
def _tabulate(law: SpeedLaw, draws: Parameters) -> tuple[Array, Array, Array]:
    return jax.vmap(lambda p: (jnp.exp(law.log_pdf(SPEEDS, p)), law.cdf(SPEEDS, p), law.mean(p)))(draws)


def tabulate(law: SpeedLaw, draws: Parameters) -> tuple[Array, Array, Array]:
    """The pdf per km/s and the cdf, (points, len(SPEEDS)), and the mean. Draws may be numbers."""
    columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(x, float)) for x in draws.values()))
    return jax.device_get(_tabulate(law, dict(zip(draws, columns, strict=True))))


def quantiles(cdf: Array, fraction: float) -> Array:
    """The speed below which `fraction` are born, for each row of a tabulated `cdf`."""
    return np.array([np.interp(fraction, row, SPEEDS) for row in cdf])
