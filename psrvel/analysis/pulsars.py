"""Each pulsar's velocity, birth height and distance, given the population (Cordes & Chernoff, section 5).

    f(D, V, z0 | data, t) ~ W(D) D^2 N(measured proper motion | D, V) f(z0, V0)

A pulsar's chance of belonging to component j is the mean, over its draws, of that component's share
of f(z0, V0).
"""

import math
from functools import partial
from typing import Any

import astropy.units as u
import jax
import jax.numpy as jnp
import numpy as np
from astropy.table import QTable

from psrvel.analysis import arguments
from psrvel.analysis.kinematic_ages import AGE_LIMIT, kinematic_ages
from psrvel.analysis.speeds import check_fit, check_speed
from psrvel.catalog import Catalog
from psrvel.inference.result import Fit
from psrvel.likelihood.prepared import prepare
from psrvel.likelihood.states import States, draw_states
from psrvel.likelihood.terms import Likelihood
from psrvel.population.heights import Heights
from psrvel.population.laws.base import Parameters, log_weight, mixture_weights
from psrvel.runtime.arrays import Array
from psrvel.runtime.checks import count, number

UNITS = {
    **dict.fromkeys(("speed", "v_radial", "v_ra", "v_dec"), arguments.KMS),
    **dict.fromkeys(("z_birth", "distance"), u.kpc),
    "birth_speed": arguments.KMS,
}
STATISTICS = ("mean", "sd", "low", "median", "high")

# Distances are drawn at the nodes. This many lie under 0.1 standard deviations apart, even for a parallax.
_NODES = 256
# The posterior draws of the population that are used, with the closed form and without it.
_POINTS = {True: 250, False: 100}


def _draw(
    fit: Fit, catalog: Catalog, at: arguments.Point, draws: int, seed: int
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The quantities in UNITS, each (points, repeats, pulsars), and the population at each point."""
    draws, rng = count("draws", draws, least=2), np.random.default_rng(count("seed", seed, least=0))
    model = arguments.with_nodes(fit.model, _NODES)
    points = arguments.population_points(fit, at, min(draws, _POINTS[prepare(model, catalog).closed]))
    size = len(next(iter(points.values())))
    if size > 1:
        # Each population costs a pass over the quadrature, and their scatter is then the greater error.
        model = model.replace(points=max(model.points // 8, min(model.points, 4096)))
    states = draw_states(model, catalog, points, rng, measured=True, repeats=math.ceil(draws / size))
    states = States(*(np.reshape(field, (size, -1, len(catalog))) for field in states))
    speed = np.sqrt(states.v_ra**2 + states.v_dec**2 + states.v_radial**2)
    return {name: speed if name == "speed" else getattr(states, name) for name in UNITS}, points


def _by_pulsar(values: Array, draws: int) -> Array:
    """(pulsars, draws), with the population changing fastest, so the first few draws are a fair sample."""
    return values.T.reshape(values.shape[-1], -1)[:, :draws]


def draw_pulsars(
    fit: Fit, *, at: arguments.Point = None, catalog: Any = None, draws: int = 4000, seed: int = 0
) -> QTable:
    """The draws that `estimate_pulsars` summarises, with the same arguments: columns of (pulsars, draws).

    The columns are `speed`, `v_radial`, `v_ra`, `v_dec`, `z_birth`, `distance` and `birth_speed`. Draws
    with the same index share one population, so a statistic across pulsars carries its uncertainty too.
    """
    catalog = arguments.sample_of(fit, catalog)
    table = arguments.named_table(catalog)
    for name, values in _draw(fit, catalog, at, draws, seed)[0].items():
        table[name] = arguments.masked_where_nan(_by_pulsar(values, draws), UNITS[name])
    return table


def estimate_pulsars(
    fit: Fit,
    *,
    at: arguments.Point = None,
    catalog: Any = None,
    draws: int = 4000,
    seed: int = 0,
    escape_speed: float = 500.0,
    age_limit: float = AGE_LIMIT,
) -> QTable:
    """What a fit implies for each pulsar, as a table with one row a pulsar.

    `speed`, `v_radial`, `v_ra`, `v_dec` (today's, relative to the disc's rotation at the pulsar), `z_birth`,
    `distance`, `birth_speed` and `kinematic_age` each have `_mean`, `_sd`, `_low` (16%), `_median` and
    `_high` (84%). Then come `kinematic_age_mode`, `kinematic_age_flag`, `p_escape`, a mixture's
    `p_component1`... from slow to fast, and `bname`. The kinematic age ignores the spin; every other column
    assumes the age that the model's spindown law gives. Without kinematics, heights and ages are masked.

    Args:
        at: None to average over the posterior, or "mode" or a mapping to fix the population.
        catalog: The pulsars, if not the fit's own.
        draws: Draws for each pulsar. A mean's Monte Carlo error is about `_sd` / sqrt(draws).
        escape_speed: `p_escape` is the chance of a birth speed above this, in km/s.
        age_limit: The kinematic age's prior is flat from 0 to this, in Myr.
    """
    catalog, model = arguments.sample_of(fit, catalog), fit.model
    escape_speed = check_speed("escape_speed", escape_speed)
    age_limit = number("age_limit", age_limit, above=0)
    states, points = _draw(fit, catalog, at, draws, seed)

    table = arguments.named_table(catalog)
    for name, values in states.items():
        summary = np.array([_summary(row) for row in _by_pulsar(values, draws)])
        for statistic, column in zip(STATISTICS, summary.T, strict=True):
            table[f"{name}_{statistic}"] = arguments.masked_where_nan(column, UNITS[name])

    moving = model.kinematics != "none"
    ages = kinematic_ages(fit, at=at, catalog=catalog, age_limit=age_limit).table if moving else None
    unknown = arguments.masked_where_nan(np.full(len(catalog), np.nan), u.Myr)
    for statistic in (*STATISTICS, "mode"):
        table[f"kinematic_age_{statistic}"] = unknown if ages is None else ages[statistic]
    table["kinematic_age_flag"] = "no kinematics" if ages is None else ages["flag"]

    table["p_escape"] = (_by_pulsar(states["birth_speed"], draws) > escape_speed).mean(axis=1)
    if model.law.weights:
        shares = np.asarray(
            _membership(prepare(model, catalog).likelihood, points, states["birth_speed"], states["z_birth"])
        )
        for component, share in enumerate(shares, start=1):
            table[f"p_component{component}"] = share
    table["bname"] = catalog["bname"].copy()

    for column in table.itercols():
        if column.dtype.kind == "f":
            column.info.format = ".4g"
    population = "posterior" if at is None else {name: float(value[0]) for name, value in points.items()}
    table.meta.update(
        model=model.name, population=population, escape_speed=escape_speed, age_limit=age_limit, seed=seed
    )
    return table


def _summary(draws: Array) -> tuple[float, ...]:
    if np.isnan(draws).any():
        return (math.nan,) * len(STATISTICS)
    # Each distinct value stands at the middle of its step in the cdf, which interpolates between nodes.
    values, counts = np.unique(draws, return_counts=True)
    quantiles = np.interp([0.16, 0.5, 0.84], (np.cumsum(counts) - counts / 2) / len(draws), values)
    return draws.mean(), draws.std(ddof=1), *quantiles


@partial(jax.jit, static_argnums=0)
def _membership(likelihood: Likelihood, points: Parameters, speed: Array, z_birth: Array) -> Array:
    """(components, pulsars), from states of shape (points, repeats, pulsars)."""
    law = likelihood.law

    def at_point(p: Parameters, speed: Array, z_birth: Array) -> Array:
        heights, terms = likelihood.heights.scales(p), []
        for j, weight in enumerate(mixture_weights(p, law.weights)):
            alone = {**p, **{name: float(i == j) for i, name in enumerate(law.weights)}}
            terms.append(log_weight(weight) + law.log_density(speed, alone))
            if likelihood.heights.used and len(heights) > 1:
                terms[-1] += Heights.log_density(z_birth, heights[j])
        return jax.nn.softmax(jnp.stack(terms), axis=0).mean(axis=1)

    return jax.vmap(at_point)(points, speed, z_birth).mean(axis=0)


def radial_speed_chance(
    fit: Fit, name: str, speed: float, *, at: arguments.Point = None, draws: int = 40_000, seed: int = 0
) -> tuple[float, float]:
    """The chance that one pulsar's peculiar |V_r| exceeds `speed` km/s, and its Monte Carlo error.

    The error is binomial, and never less than one draw's worth.
    """
    catalog, speed = check_fit(fit).catalog, check_speed("speed", speed)
    radial = _draw(fit, catalog[[catalog.index(name)]], at, draws, seed)[0]["v_radial"]
    chance = float(np.mean(np.abs(radial) > speed))
    return chance, max(math.sqrt(chance * (1 - chance) / radial.size), 1 / radial.size)
