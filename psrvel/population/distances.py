"""Where observed pulsars lie, S(D, direction), and how DM distances scatter about the truth."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from psrvel.population.parts import Parameter, Part
from psrvel.runtime.arrays import Array, namespace

DISTANCE_PRIORS = ("survey", "volume", "verbunt")
MIN_DISTANCE = 0.01
"""kpc"""


def log_disc(position: Array) -> Array:
    """ln of the surface density of births, R^1.9 exp(-R / 1.7 kpc)."""
    xp = namespace(position)
    radius = xp.sqrt(position[..., 0] ** 2 + position[..., 1] ** 2)
    return 1.9 * xp.log(radius) - radius / 1.7


@dataclass(frozen=True)
class Distances(Part):
    """The distance `prior` out to `reach` kpc, and a Gaussian of `dm_scatter` in ln(DM distance / D)."""

    prior: str
    dm_scatter: float
    reach: float

    name = "distances"

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {}

    def log_selection(self, distance: Array, position: Array) -> Array:
        """ln S: the density of observed pulsars at `position` (..., 3), `distance` kpc away."""
        if self.prior == "volume":
            return np.zeros_like(distance)
        return log_disc(position) - (
            2 * np.log(distance) if self.prior == "survey" else np.abs(position[..., 2]) / 0.33
        )

    def log_dm_density(self, ln_ratio: Array) -> Array:
        """ln of the density of ln(DM distance / D), up to a constant."""
        return -0.5 * (ln_ratio / self.dm_scatter) ** 2
