"""The Sun's place and motion, the rotation curve and the potential, as one setting.

The Galactocentric frame is astropy's: right-handed, with the Sun at negative x, moving toward
positive y, and z toward the north Galactic pole. Vectors lie along the last axis.
"""

from dataclasses import dataclass

from psrvel.errors import InputError
from psrvel.galaxy.potentials import POTENTIALS
from psrvel.runtime.arrays import Array, namespace
from psrvel.runtime.checks import choice, number


@dataclass(frozen=True, kw_only=True)
class Galaxy:
    """A model of the Galaxy. The defaults are astropy's v4.0 Galactocentric values.

    Attributes:
        sun_distance: From the Sun to the Galactic centre, kpc.
        sun_height: The Sun's height above the mid-plane, kpc.
        sun_velocity: The Sun's whole velocity, rotation included, km/s: toward the centre, along
            the rotation, and north.
        potential: "price-whelan2017" or "paczynski1990".
        flat_rotation: A constant circular speed in km/s, or None for the potential's own curve.
    """

    sun_distance: float = 8.122
    sun_height: float = 0.0208
    sun_velocity: tuple[float, float, float] = (12.9, 245.6, 7.78)
    potential: str = "price-whelan2017"
    flat_rotation: float | None = None

    def __post_init__(self) -> None:
        choice("potential", self.potential, POTENTIALS)
        if not hasattr(self.sun_velocity, "__len__") or len(self.sun_velocity) != 3:
            raise InputError(f"sun_velocity is {self.sun_velocity!r}; give three components in km/s.")
        checked: dict[str, object] = {
            "sun_distance": number("sun_distance", self.sun_distance, above=0),
            "sun_height": number("sun_height", self.sun_height),
            "sun_velocity": tuple(number("sun_velocity", part) for part in self.sun_velocity),
        }
        if abs(self.sun_height) >= self.sun_distance:
            raise InputError(f"sun_height is {self.sun_height}, beyond sun_distance; give it in kpc.")
        if self.flat_rotation is not None:
            checked["flat_rotation"] = number("flat_rotation", self.flat_rotation, above=0)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def stiffness(self, r2: Array, z: Array) -> tuple[Array, Array]:
        """(k_R, k_z) such that the acceleration is -(k_R x, k_R y, k_z z); `r2` is x^2 + y^2."""
        radial, vertical = zip(*(part.stiffness(r2, z) for part in POTENTIALS[self.potential]), strict=True)
        return sum(radial), sum(vertical)

    def acceleration(self, position: Array) -> Array:
        """The acceleration in (km/s)^2 per kpc at `position` (..., 3) in kpc."""
        x, y, z = position[..., 0], position[..., 1], position[..., 2]
        radial, vertical = self.stiffness(x**2 + y**2, z)
        return namespace(position).stack([-radial * x, -radial * y, -vertical * z], axis=-1)

    def escape_speed(self, position: Array) -> Array:
        """The Galactocentric speed in km/s above which a star at `position` (..., 3) in kpc is unbound."""
        r2, z = position[..., 0] ** 2 + position[..., 1] ** 2, position[..., 2]
        depth = sum(part.at_infinity - part.potential(r2, z) for part in POTENTIALS[self.potential])
        return namespace(position).sqrt(2 * depth)

    def circular_speed(self, radius: Array) -> Array:
        """The speed of rotation in km/s at a cylindrical radius in kpc."""
        xp = namespace(radius)
        if self.flat_rotation is not None:
            return xp.full(xp.shape(radius), self.flat_rotation)
        return radius * xp.sqrt(self.stiffness(radius**2, 0.0)[0])

    def circular_velocity(self, position: Array) -> Array:
        """The disc's velocity (..., 3) in km/s, in the mid-plane below or above `position`."""
        xp = namespace(position)
        x, y = position[..., 0], position[..., 1]
        radius = xp.sqrt(x**2 + y**2)
        rate = self.circular_speed(radius) / radius
        return xp.stack([rate * y, -rate * x, xp.zeros_like(x)], axis=-1)


PAPER_GALAXY = Galaxy(
    sun_distance=8.5,
    sun_height=0.0,
    sun_velocity=(0.0, 220.0, 0.0),
    potential="paczynski1990",
    flat_rotation=220.0,
)
