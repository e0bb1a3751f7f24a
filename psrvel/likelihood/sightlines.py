"""Everything about a catalogue that the likelihood needs and no parameter changes, computed once.

At each distance node (Cordes & Chernoff, sections 3.2 and 4.1),

    v = k D mu - (Galactic rotation relative to the Sun)      the transverse peculiar velocity, with noise
    y = z + a_z t^2 / 2                                       which is z0 + V_z t to second order in t
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psrvel.catalog import Catalog
from psrvel.errors import InputError
from psrvel.galaxy.frame import KPC_PER_KMS_MYR, K, sky_axes, sun_position
from psrvel.galaxy.milky_way import Galaxy
from psrvel.likelihood.distance_nodes import default_nodes, distance_nodes
from psrvel.population.ages import SpindownAges
from psrvel.population.distances import Distances
from psrvel.population.spindown import Spindown
from psrvel.runtime.arrays import Array
from psrvel.runtime.checks import some


class Sightlines(NamedTuple):
    """Arrays of shape (pulsars, nodes), or (pulsars, 1) where the nodes agree.

    Transverse components lie along the principal axes of the proper-motion error ellipse, where the
    errors are independent. Without kinematics the age and the height are zero.
    """

    distance: Array  # kpc
    log_weight: Array  # ln(W dD), normalised
    log_jacobian: Array  # ln (k D)^2, which turns a density in v into one in proper motion
    v1: Array  # km/s
    v2: Array
    noise1: Array  # the variance of v1, (km/s)^2
    noise2: Array
    height: Array  # z, kpc
    acceleration: Array  # a_z, (km/s)^2 / kpc
    age: Array  # Myr, under the model's spindown law
    characteristic_age: Array  # P / 2 Pdot, Myr
    period_ratio: Array  # P0 / P
    axes: Array  # (pulsars, 3, 3): the two principal axes and the line of sight, as Galactocentric rows

    @property
    def time(self) -> Array:
        """The age in kpc per km/s."""
        return self.age * KPC_PER_KMS_MYR

    @property
    def y(self) -> Array:
        return self.height + 0.5 * self.acceleration * self.time**2

    @property
    def up(self) -> tuple[Array, Array, Array]:
        """The vertical component of each of the three axes."""
        return self.axes[..., 0, 2:], self.axes[..., 1, 2:], self.axes[..., 2, 2:]

    def take(self, rows: Array) -> "Sightlines":
        return Sightlines(*(field[rows] for field in self))


@dataclass(frozen=True)
class Geometry:
    """The settings that fix the sightlines. Models that differ only in their speed law share them."""

    galaxy: Galaxy
    ages: SpindownAges | None
    distances: Distances
    nodes: int | None

    def sightlines(self, catalog: Catalog) -> Sightlines:
        variance, rotation = np.linalg.eigh(proper_motion_covariance(catalog))
        sky = sky_axes(self.galaxy, catalog["ra"], catalog["dec"])
        axes = np.concatenate([np.einsum("pij,pik->pjk", rotation, sky[:, :2]), sky[:, 2:]], axis=1)
        motion = np.einsum("pij,ip->pj", rotation, np.stack([catalog["pmra"], catalog["pmdec"]]))

        sun = sun_position(self.galaxy)
        distance, log_weight = distance_nodes(
            catalog, sun, sky[:, 2], self.distances, self.nodes or default_nodes(catalog)
        )
        position = sun + distance[..., None] * sky[:, None, 2]
        drift = self.galaxy.circular_velocity(position) - np.array(self.galaxy.sun_velocity)
        v1, v2 = K * distance * motion.T[..., None] - np.einsum("pkx,pjx->jpk", drift, axes[:, :2])
        noise1, noise2 = (K * distance) ** 2 * variance.T[..., None]

        moving = self.ages is not None
        ages = self._ages(catalog, self.ages.spindown) if self.ages else np.zeros((3, len(catalog)))
        return Sightlines(
            distance=distance,
            log_weight=log_weight,
            log_jacobian=2 * np.log(K * distance),
            v1=v1,
            v2=v2,
            noise1=noise1,
            noise2=noise2,
            height=position[..., 2] * moving,
            acceleration=self.galaxy.acceleration(position)[..., 2],
            age=ages[0][:, None],
            characteristic_age=ages[1][:, None],
            period_ratio=ages[2][:, None],
            axes=axes,
        )

    def _ages(self, catalog: Catalog, spindown: Spindown) -> tuple[Array, Array, Array]:
        characteristic, period = catalog["age_myr"], catalog["period"]
        if (unknown := ~(np.isfinite(characteristic) & (characteristic > 0))).any():
            raise InputError(
                f"There is no spindown age for {some(catalog['name'][unknown])}. Give period and period_dot "
                'or age_myr, set a finite age cut, or fit today\'s velocities with kinematics="none".'
            )
        birth = spindown.birth_period
        if birth and (fast := ~(period > birth)).any():
            raise InputError(
                f"The birth period, {birth:g} s, is not below a known period for "
                f"{some(catalog['name'][fast])}. Lower it, give their periods, or exclude those pulsars."
            )
        ratio = birth / period if birth else np.zeros(len(catalog))
        return spindown.age(characteristic, period), characteristic, ratio


def proper_motion_covariance(catalog: Catalog) -> Array:
    """(pulsars, 2, 2) in (mas/yr)^2, east and north. Errors with no stated correlation are independent."""
    east, north = catalog["pmra_err"], catalog["pmdec_err"]
    cross = np.where(np.isnan(catalog["pm_corr"]), 0.0, catalog["pm_corr"]) * east * north
    return np.moveaxis(np.array([[east**2, cross], [cross, north**2]]), -1, 0)
