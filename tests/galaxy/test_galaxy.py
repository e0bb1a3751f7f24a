import astropy.units as u
import independent
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy.coordinates import galactocentric_frame_defaults
from galpy.orbit import Orbit

import psrvel
from psrvel.galaxy.frame import KPC_PER_KMS_MYR, K, sky_axes, sun_position
from psrvel.galaxy.milky_way import PAPER_GALAXY
from psrvel.galaxy.orbits import birth_state, integrate_orbit
from psrvel.galaxy.potentials import POTENTIALS
from psrvel.runtime.jax_settings import tuned_jit

both = pytest.mark.parametrize("galaxy", [psrvel.Galaxy(), PAPER_GALAXY], ids=["standard", "paper"])


def stars(count, speed):
    """Near the plane, 2 to 14 kpc from the centre, with kicks of up to `speed` along each axis."""
    rng = np.random.default_rng(0)
    radius, azimuth = rng.uniform(2, 14, count), rng.uniform(0, 2 * np.pi, count)
    position = np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), rng.normal(0, 0.3, count)], -1)
    return position, rng.uniform(-1, 1, (count, 3)) * np.geomspace(10, speed, count)[:, None]


def test_constants_are_astropys():
    assert pytest.approx((u.au / u.yr).to(u.km / u.s), rel=1e-12) == K
    assert pytest.approx((u.km / u.s * u.Myr).to(u.kpc), rel=1e-12) == KPC_PER_KMS_MYR
    values, galaxy = galactocentric_frame_defaults.get_from_registry("v4.0")["parameters"], psrvel.Galaxy()
    assert galaxy.sun_distance == values["galcen_distance"].to_value(u.kpc)
    assert galaxy.sun_height == pytest.approx(values["z_sun"].to_value(u.kpc))
    velocity = values["galcen_v_sun"]
    np.testing.assert_allclose(
        galaxy.sun_velocity, (velocity.d_xyz if hasattr(velocity, "d_xyz") else velocity.xyz).value
    )


@both
def test_signed_components_agree_with_astropy(galaxy):
    rng = np.random.default_rng(1)
    ra, dec, distance = rng.uniform(0, 360, 50), rng.uniform(-89, 89, 50), rng.uniform(0.1, 10, 50)
    pmra, pmdec, v_radial = rng.normal(0, 30, (3, 50))
    position, velocity = independent.phase_space(galaxy, ra, dec, distance, pmra, pmdec, v_radial)
    axes = sky_axes(galaxy, ra, dec)
    along = np.stack([K * distance * pmra, K * distance * pmdec, v_radial], -1)
    # astropy's Galactic centre lies 0.3 arcsec from l = b = 0.
    np.testing.assert_allclose(sun_position(galaxy) + distance[:, None] * axes[:, 2], position, atol=3e-5)
    np.testing.assert_allclose(
        np.einsum("pi,pix->px", along, axes) + galaxy.sun_velocity, velocity, atol=0.01
    )


@both
def test_forces_agree_with_galpy_and_with_the_potential(galaxy):
    position = stars(40, 10)[0]
    acceleration = galaxy.acceleration(position)
    np.testing.assert_allclose(
        acceleration[:, 2], independent.vertical_acceleration(galaxy, position), rtol=1e-6
    )
    np.testing.assert_allclose(
        galaxy.circular_velocity(position), independent.rotation(galaxy, position), rtol=1e-6
    )

    def potential(x):
        return sum(part.potential(x[0] ** 2 + x[1] ** 2, x[2]) for part in POTENTIALS[galaxy.potential])

    np.testing.assert_allclose(acceleration, -jax.jit(jax.vmap(jax.grad(potential)))(position), rtol=1e-9)


@both
@pytest.mark.parametrize(("kind", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_forces_are_the_same_under_our_compiler_options(galaxy, kind, tolerance):
    radius = np.geomspace(0.3, 300, 2048)
    compiled = tuned_jit(static=0)(galaxy.stiffness)(kind(radius**2), kind(radius / 10))
    np.testing.assert_allclose(compiled, galaxy.stiffness(radius**2, radius / 10), rtol=tolerance)


def test_circular_speeds():
    assert psrvel.Galaxy(potential="paczynski1990").circular_speed(8.0) == pytest.approx(220.1, abs=0.05)
    galaxy = psrvel.Galaxy()
    # Schoenrich, Binney & Dehnen (2010) find that the Sun leads the rotation by 12.24 +- 2 km/s.
    assert galaxy.sun_velocity[1] - galaxy.circular_speed(galaxy.sun_distance) == pytest.approx(12.24, abs=2)


@both
@pytest.mark.parametrize("age", [-10.0, -50.0])
def test_orbits_agree_with_galpy_to_a_parsec(galaxy, age):
    position, kick = stars(60, 1500)
    velocity = kick + galaxy.circular_velocity(position)
    x, y, z = position.T
    radius = np.hypot(x, y)
    v_r, v_t = (
        (x * velocity[:, 0] + y * velocity[:, 1]) / radius,
        (x * velocity[:, 1] - y * velocity[:, 0]) / radius,
    )
    start = np.stack([radius / 8, v_r / 220, v_t / 220, z / 8, velocity[:, 2] / 220, np.arctan2(y, x)], -1)
    orbits, times = Orbit(start), np.linspace(0, age * KPC_PER_KMS_MYR * 220 / 8, 200)
    orbits.integrate(
        times, independent.galpy_potential(galaxy.potential), method="dop853_c", progressbar=False
    )

    def at_end(names):
        return np.stack([getattr(orbits, name)(times[-1], use_physical=False) for name in names], -1)

    place, motion = integrate_orbit(galaxy, position, velocity, age)
    assert np.linalg.norm(place - 8 * at_end(("x", "y", "z")), axis=1).max() < 1e-3
    assert np.linalg.norm(motion - 220 * at_end(("vx", "vy", "vz")), axis=1).max() < 0.1


def test_an_orbit_conserves_phase_space_volume():
    def flow(state):
        return jnp.concatenate(integrate_orbit(psrvel.Galaxy(), state[:3], state[3:], -10.0))

    jacobian = jax.jit(jax.jacfwd(flow))(np.array([-7.0, 2.0, 0.3, 150.0, 300.0, 90.0]))
    assert np.linalg.det(jacobian) == pytest.approx(1, abs=1e-6)


def test_a_circular_orbit_had_no_kick():
    position = np.array([[-8.0, 3, 0], [5, 1, 0], [2, -6, 0], [-4, -4, 0]])
    place, kick = birth_state(psrvel.Galaxy(), position, np.zeros((4, 3)), 10.0)
    assert np.abs(kick).max() < 1e-5
    assert np.linalg.norm(place - position, axis=1).min() > 2


@pytest.mark.parametrize(
    "fields", [{"sun_distance": -1}, {"sun_height": 20.8}, {"sun_velocity": (1, 2)}, {"potential": "mw"}]
)
def test_a_bad_galaxy_is_refused(fields):
    with pytest.raises(psrvel.InputError, match=next(iter(fields))):
        psrvel.Galaxy(**fields)


def test_escape_speeds_agree_with_galpy():
    position = stars(20, 10)[0]
    radius, z = np.hypot(position[:, 0], position[:, 1]) / 8, position[:, 2] / 8

    def potential(name, radius, z):
        return 220**2 * independent.gp.evaluatePotentials(
            independent.galpy_potential(name), radius, z, use_physical=False
        )

    expected = np.sqrt(-2 * potential("price-whelan2017", radius, z))
    np.testing.assert_allclose(psrvel.Galaxy().escape_speed(position), expected, rtol=1e-6)
    # Paczynski's halo is cut at 200 kpc, beyond which the whole Galaxy pulls as a point mass.
    at_edge = 220 * independent.gp.vcirc(
        independent.galpy_potential("paczynski1990"), 25.0, use_physical=False
    )
    depth = potential("paczynski1990", 25.0, 0.0) + at_edge**2 - potential("paczynski1990", radius, z)
    np.testing.assert_allclose(PAPER_GALAXY.escape_speed(position), np.sqrt(2 * depth), rtol=1e-4)
