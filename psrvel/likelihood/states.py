"""Draws of each pulsar's unobserved state, given the population's parameters (Cordes & Chernoff, section 5).

A Gaussian mixture's state is drawn exactly: a component and a distance node from their integrand, then the
velocity from its conditional Gaussian. Any other model's is resampled from the quadrature's points.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from psrvel.catalog import Catalog
from psrvel.galaxy.frame import sky_axes
from psrvel.likelihood import closed_form
from psrvel.likelihood.batches import in_batches
from psrvel.likelihood.point_sums import Evaluated, PointSums
from psrvel.likelihood.points import at_node, running_total, scrambles, taylor_birth_height
from psrvel.likelihood.prepared import Settings, prepare
from psrvel.likelihood.sightlines import Domain, Sightlines
from psrvel.population.laws.base import Parameters
from psrvel.runtime.arrays import Array


class States(NamedTuple):
    """Arrays (draws, pulsars). Velocities are today's, in km/s, relative to the disc's rotation there."""

    distance: Array  # kpc, at one of the distance nodes
    v_ra: Array
    v_dec: Array
    v_radial: Array
    birth_speed: Array  # the same as today's speed, except with orbits
    z_birth: Array  # kpc; NaN without kinematics
    age: Array  # Myr; NaN without kinematics
    place: Array = None  # (draws, pulsars, 3): the birthplace in kpc, where orbits of any age are traced


def draw_states(
    model: Settings,
    catalog: Catalog,
    draws: Parameters,
    rng: np.random.Generator,
    *,
    measured: bool,
    repeats: int = 1,
) -> States:
    """`repeats` states of each pulsar for each point in `draws`, which holds every parameter as a 1-D array.

    States are conditioned on a pulsar's direction, age and distance data, and on its proper motion and
    radial velocity if `measured`. A point's repeats are adjacent rows, and cost far less than more points.
    """
    prepared = prepare(model, catalog)
    lines, likelihood = prepared.lines, prepared.likelihood
    if prepared.closed:
        mixtures = np.asarray(likelihood.mixtures(draws, prepared.design))
        columns = {name: np.asarray(values)[:, None] for name, values in draws.items()}
        each = []
        for row in range(len(catalog)):
            line, own = lines.take(row), mixtures if prepared.design is None else mixtures[..., row]
            each.append(_exact(line._replace(age=likelihood.age(line, columns)), own, repeats, rng, measured))
    else:
        size, domain = (len(next(iter(draws.values()))), repeats), prepared.domain()
        shifts = scrambles(catalog["name"], replicate=int(rng.integers(2, 2**31)))
        jobs = [(domain.take(row), shift, rng.random(size)) for row, shift in enumerate(shifts)]
        sums = PointSums(prepared.rule, measured, likelihood.reweighting)
        populations = jax.device_get(likelihood.evaluate_each(dict(draws)))
        each = list(in_batches(_resampled, (sums,), sums.rule.count, jobs, populations))
    node, velocity, birth_speed, z_birth, age, *place = (
        np.stack(part, axis=1) for part in zip(*each, strict=True)
    )
    to_sky = sky_axes(model.galaxy, catalog["ra"], catalog["dec"]) @ np.swapaxes(lines.axes, 1, 2)
    v_ra, v_dec, v_radial = np.einsum("pij,dpj->idp", to_sky, velocity)
    distance = lines.distance[np.arange(len(catalog)), node]
    known = 1.0 if likelihood.heights.used else np.nan
    return States(distance, v_ra, v_dec, v_radial, birth_speed, z_birth * known, age * known, *place)


def _exact(
    line: Sightlines,
    mixtures: Array,
    repeats: int,
    rng: np.random.Generator,
    measured: bool,
) -> tuple[Array, ...]:
    """One pulsar's states, for `Likelihood.mixtures`."""
    log_weight, sigma2, h2 = np.moveaxis(mixtures, 0, -1)[..., None]  # each (components, points, 1)
    points = len(mixtures)
    integrand = closed_form.top if measured else closed_form.bottom
    exponent, factor = integrand(sigma2, h2, line)
    exponent = exponent + log_weight
    cells = factor * np.exp(exponent - exponent.max(axis=(0, 2), keepdims=True))
    cumulative = np.cumsum(np.moveaxis(cells, 0, 1).reshape(points, -1), axis=1)
    # Raising each point's cdf by its index lets one search serve them all.
    ladder = cumulative / cumulative[:, -1:] + np.arange(points)[:, None]
    point = np.repeat(np.arange(points), repeats)
    cell = np.searchsorted(ladder.ravel(), point + rng.random(len(point)), side="right") % ladder.shape[1]
    component, node = np.divmod(cell, line.distance.size)

    here = at_node(line._replace(age=line.age[point] if line.age.ndim == 2 else line.age), node)
    velocity = closed_form.draw_velocity(
        sigma2[component, point],
        h2[component, point],
        here,
        rng.standard_normal((len(node), 3)),
        measured=measured,
    )
    age = np.broadcast_to(here.age[..., 0], len(node))
    return node, velocity, np.linalg.norm(velocity, axis=-1), taylor_birth_height(here, velocity), age


def _resampled(
    sums: PointSums, own: tuple[Domain, Array, Array], populations: Evaluated
) -> tuple[Array, ...]:
    domain, shift, uniform = own
    points = sums.lay(domain, shift)

    def choose(job: tuple[Evaluated, Array]) -> Array:
        cumulative = running_total(sums.terms(points, domain, job[0])[1])
        return jnp.searchsorted(cumulative, job[1] * cumulative[-1])

    chosen = jax.lax.map(choose, (populations, uniform)).ravel()
    fields = points.node, points.velocity, points.speed, points.z_birth, points.age, points.place
    return tuple(field[chosen] for field in fields if field is not None)
