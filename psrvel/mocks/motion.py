"""The orbits of mock pulsars, by leapfrog, apart from the likelihood's own integrators.

Lengths are in kpc, speeds in km/s and ages in Myr. No two stars share an orbit.
"""

from functools import partial

import astropy.units as u
import jax
import jax.numpy as jnp
import numpy as np

from psrvel.galaxy.milky_way import Galaxy
from psrvel.runtime.arrays import Array

_KPC_PER_MYR = (u.km / u.s).to(u.kpc / u.Myr)
_STEP_MYR = 0.1
_FINEST_MYR, _COARSEST_MYR = 0.02, 0.25
_STEPS_A_RADIAN = 16
_TOGETHER = 64


def leapfrog(galaxy: Galaxy, place: Array, velocity: Array, age: Array) -> tuple[Array, Array]:
    """Positions and velocities, each (n, 3), after `age`."""
    # With the oldest first, the stars still moving at any step are a leading slice.
    order = np.argsort(-age)
    steps = np.ceil(age[order] / _STEP_MYR).astype(int)
    dt = age[order] * _KPC_PER_MYR / steps
    x, v = np.ascontiguousarray(place[order].T), np.ascontiguousarray(velocity[order].T)
    for moving in np.searchsorted(-steps, -np.arange(steps[0])):
        here, speed, step = x[:, :moving], v[:, :moving], dt[:moving]
        here += step / 2 * speed
        speed += step * galaxy.acceleration(here.T).T
        here += step / 2 * speed
    back = np.argsort(order)
    return x.T[back], v.T[back]


@partial(jax.jit, static_argnums=0)
def _advance(galaxy: Galaxy, x: Array, v: Array, dt: Array, steps: Array) -> tuple[Array, Array]:
    """Each star, a column of x and v, takes its own number of steps of its own length."""

    def step(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, v = state
        span = jnp.where(done < steps, dt, 0.0)
        x = x + span / 2 * v
        radial, vertical = galaxy.stiffness(x[0] ** 2 + x[1] ** 2, x[2])
        v = v - span * x * jnp.stack([radial, radial, vertical])
        return x + span / 2 * v, v

    return jax.lax.fori_loop(0, steps.max(), step, (x, v))


def long_leapfrog(galaxy: Galaxy, place: Array, velocity: Array, age: Array) -> tuple[Array, Array]:
    """`leapfrog` for ages up to Gyr: compiled, and with steps that are short only where an orbit needs it."""
    # Angular momentum L keeps a star about L / v from the axis, where it turns a radian in L / v^2.
    momentum = np.abs(place[:, 0] * velocity[:, 1] - place[:, 1] * velocity[:, 0])
    radian = momentum / (np.vecdot(velocity, velocity) + 450.0**2) / _KPC_PER_MYR
    longest = np.where(age < 20, _STEP_MYR, _COARSEST_MYR)
    steps = np.ceil(age / np.clip(radian / _STEPS_A_RADIAN, _FINEST_MYR, longest)).astype(int)
    dt = age * _KPC_PER_MYR / steps
    ends = np.empty((2, *place.shape))
    order = np.argsort(steps)
    for start in range(0, len(order), _TOGETHER):
        rows = np.resize(order[start : start + _TOGETHER], _TOGETHER)
        x, v = _advance(galaxy, place[rows].T, velocity[rows].T, dt[rows], steps[rows])
        ends[:, rows] = np.asarray(x).T, np.asarray(v).T
    return ends[0], ends[1]
