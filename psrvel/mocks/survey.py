"""What a mock survey detects, and how well it measures.

A pulsar of luminosity L is seen out to its horizon sqrt(L / S_min), so a luminosity function is
a chance of detection that falls with distance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from psrvel.runtime.arrays import Array

DM_SCATTER = 0.45
"""The scatter of ln(distance from dispersion measure) about the truth."""

_BOUNDS_RATIO = 1.69
_PARALLAX_FRACTION = 0.3


@dataclass(frozen=True)
class Survey:
    """`chance` of detection at a distance in kpc, and the distance beyond which nothing is seen."""

    chance: Callable[[Array], Array]
    limit: float

    def draw_horizons(self, rng: np.random.Generator, sun_radius: float, size: int) -> tuple[Array, Array]:
        """Horizons in kpc, and Galactocentric azimuths from the Sun's in radians, of stars that may be seen.

        The Galaxy is axisymmetric, so a star's azimuth is uniform and independent of the rest of its life.
        A horizon r inside the solar radius reaches only azimuths within asin(r / R_sun). Drawing from the
        pairs inside that wedge leaves out no star that could be detected, and favours none.
        """
        horizons = np.geomspace(0.01, self.limit, 4096)
        reaching = np.append(self.chance(np.sqrt(horizons * np.append(horizons[0], horizons[:-1]))), 0.0)
        wedge = np.where(horizons < sun_radius, np.arcsin(np.minimum(horizons / sun_radius, 1)), np.pi)
        weight = -np.diff(reaching) * wedge
        drawn = rng.choice(len(horizons), size, p=weight / weight.sum())
        return horizons[drawn], wedge[drawn] * rng.uniform(-1, 1, size)


SURVEYS = {
    # A lognormal luminosity function 0.7 dex wide, with a median horizon of 1 kpc, gives today's distances.
    "flux": Survey(lambda distance: ndtr(-np.log(distance) / (0.7 * math.log(10) / 2)), 25.0),
    # N(> L) ~ 1 / L, above the luminosity that is seen to 50 pc.
    "inverse-square": Survey(lambda distance: np.minimum((0.05 / distance) ** 2, 1.0), 25.0),
    "volume": Survey(np.ones_like, 4.0),
}


def _proper_motions(
    rng: np.random.Generator, stars: dict[str, Array], error: Array, ratio: Array
) -> dict[str, Array]:
    """Measurements whose errors have geometric mean `error` and declination-to-RA `ratio`."""
    columns: dict[str, Array] = {}
    for axis, spread in (("pmra", error / np.sqrt(ratio)), ("pmdec", error * np.sqrt(ratio))):
        columns |= {axis: rng.normal(stars[f"true_{axis}"], spread), f"{axis}_err": spread}
    return columns


def measure_as_today(rng: np.random.Generator, stars: dict[str, Array]) -> dict[str, Array]:
    """Errors spread like those of the young isolated pulsars in the ATNF catalogue, v2.7.0.

    Neither the errors nor the choice of a parallax depends on the star, so they say nothing about it.
    Every pulsar has a DM distance, which a catalogue sets aside where the parallax is good.
    """
    distance = stars["true_distance"]
    size = len(distance)
    has_parallax = rng.random(size) < _PARALLAX_FRACTION
    # One campaign gives both the parallax and the proper motion, so their errors go together.
    parallax_error = rng.lognormal(math.log(0.075), 1.1, size)
    error = np.where(
        has_parallax,
        parallax_error * rng.lognormal(math.log(1.7), 0.5, size),
        rng.lognormal(math.log(4.2), 1.3, size),
    )
    return _proper_motions(rng, stars, error, rng.lognormal(math.log(1.4), 0.8, size)) | {
        "parallax": np.where(has_parallax, rng.normal(1 / distance, parallax_error), np.nan),
        "parallax_err": np.where(has_parallax, parallax_error, np.nan),
        "dist_dm": distance * rng.lognormal(0, DM_SCATTER, size),
    }


def measure_as_in_paper(rng: np.random.Generator, stars: dict[str, Array]) -> dict[str, Array]:
    """Errors spread like those of Cordes & Chernoff's Table 1.

    ln(dist_low) is uniform over all the values that enclose the truth. Its density is then the same for
    every distance between the bounds, which makes a box the correct likelihood.
    """
    size = len(stars["true_distance"])
    low = stars["true_distance"] / _BOUNDS_RATIO ** rng.random(size)
    error, ratio = rng.lognormal(math.log(5.4), 1.05, size), rng.lognormal(math.log(0.9), 0.5, size)
    return _proper_motions(rng, stars, error, ratio) | {"dist_low": low, "dist_high": low * _BOUNDS_RATIO}


ERRORS = {"today": measure_as_today, "paper": measure_as_in_paper}
