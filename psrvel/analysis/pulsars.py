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
from psrvel.analysis.assumptions import Assumed
from psrvel.analysis.histories import draw_histories
from psrvel.analysis.kinematic_ages import AGE_LIMIT, ages_from_motion
from psrvel.analysis.speeds import check_fit, check_speed
from psrvel.inference.result import Fit
from psrvel.likelihood.prepared import prepare
from psrvel.likelihood.terms import Likelihood
from psrvel.model import Model
from psrvel.population.heights import Heights
from psrvel.population.laws.base import Parameters, log_weight, mixture_weights
from psrvel.runtime.arrays import Array
from psrvel.runtime.checks import number

UNITS = {
    **dict.fromkeys(("speed", "v_radial", "v_ra", "v_dec"), arguments.KMS),
    **dict.fromkeys(("z_birth", "distance"), u.kpc),
    "birth_speed": arguments.KMS,
}
# These columns come last, so that the others keep their places for programs that count them.
_LATER_UNITS = {"v_transverse": arguments.KMS, "x_birth": u.kpc, "y_birth": u.kpc, "age": u.Myr}
STATISTICS = ("mean", "sd", "low", "median", "high")


def _by_pulsar(values: Array, draws: int) -> Array:
    """(pulsars, draws), with the population changing fastest, so the first few draws are a fair sample."""
    return values.T.reshape(values.shape[-1], -1)[:, :draws]


def draw_pulsars(
    fit: Fit | Model,
    *,
    at: arguments.Point = None,
    catalog: Any = None,
    draws: int = 4000,
    seed: int = 0,
    age_limit: float = AGE_LIMIT,
) -> QTable:
    """The draws that `estimate_pulsars` summarises, with the same arguments: columns of (pulsars, draws).

    The columns are `speed`, `v_radial`, `v_ra`, `v_dec`, `z_birth`, `distance`, `birth_speed`,
    `v_transverse`, `x_birth`, `y_birth` and `age`. Draws with the same index share one population, so a
    statistic across pulsars carries its uncertainty too.
    """
    assumed = Assumed.of(fit, catalog, at)
    values = draw_histories(assumed, draws, seed, number("age_limit", age_limit, above=0)).values
    table = arguments.named_table(assumed.catalog)
    for name, unit in (UNITS | _LATER_UNITS).items():
        table[name] = arguments.masked_where_nan(_by_pulsar(values[name], draws), unit)
    return table


def estimate_pulsars(
    fit: Fit | Model,
    *,
    at: arguments.Point = None,
    catalog: Any = None,
    draws: int = 4000,
    seed: int = 0,
    escape_speed: float = 500.0,
    age_limit: float = AGE_LIMIT,
) -> QTable:
    """What a population implies for each pulsar, of any age, as a table with one row a pulsar.

    `speed`, `v_radial`, `v_ra`, `v_dec`, `v_transverse` (today's, relative to the disc's rotation at the
    pulsar), `distance`, `birth_speed`, `x_birth`, `y_birth`, `z_birth`, `age` and `kinematic_age` each have
    `_mean`, `_sd`, `_low` (16%), `_median` and `_high` (84%). There are also `kinematic_age_mode`,
    `kinematic_age_flag`, `p_escape`, `p_unbound`, a mixture's `p_component1`... from slow to fast, `bname`
    and `age_basis`. The kinematic age ignores the spin; every other column rests on the ages that
    `age_basis` names. Without kinematics, birthplaces and ages are masked.

    Args:
        fit: A fit, or a `Model` whose speed law has no free parameter, such as `Model("hobbs2005")`. Its
            other parameters take their priors' medians, which `meta["population"]` lists.
        at: None to average over the posterior, or "mode" or a mapping to fix the population.
        catalog: The pulsars, if not the fit's own.
        draws: Draws for each pulsar. A mean's Monte Carlo error is about `_sd` / sqrt(draws).
        escape_speed: `p_escape` is the chance of a birth speed above this, in km/s.
        age_limit: The prior is flat from 0 to this, in Myr, on the kinematic age and on that of an object
            with no spindown age.
    """
    assumed = Assumed.of(fit, catalog, at)
    catalog, model = assumed.catalog, assumed.model
    escape_speed = check_speed("escape_speed", escape_speed)
    age_limit = number("age_limit", age_limit, above=0)
    states, points, age_basis = draw_histories(assumed, draws, seed, age_limit)
    table = arguments.named_table(catalog)

    def summarise(units: dict[str, Any]) -> None:
        for name, unit in units.items():
            summary = np.array([_summary(row) for row in _by_pulsar(states[name], draws)])
            for statistic, column in zip(STATISTICS, summary.T, strict=True):
                table[f"{name}_{statistic}"] = arguments.masked_where_nan(column, unit)

    summarise(UNITS)
    ages = ages_from_motion(assumed, age_limit).table if model.kinematics != "none" else None
    unknown = arguments.masked_where_nan(np.full(len(catalog), np.nan), u.Myr)
    for statistic in (*STATISTICS, "mode"):
        table[f"kinematic_age_{statistic}"] = unknown if ages is None else ages[statistic]
    table["kinematic_age_flag"] = "no kinematics" if ages is None else ages["flag"]

    table["p_escape"] = (_by_pulsar(states["birth_speed"], draws) > escape_speed).mean(axis=1)
    if model.law.weights:
        prepared = prepare(model, catalog)
        shares = _membership(
            prepared.likelihood, prepared.design, points, states["birth_speed"], states["z_birth"]
        )
        for component, share in enumerate(np.asarray(shares), start=1):
            table[f"p_component{component}"] = share
    table["bname"] = catalog["bname"].copy()
    summarise(_LATER_UNITS)
    table["p_unbound"], table["age_basis"] = _by_pulsar(states["unbound"], draws).mean(axis=1), age_basis

    for column in table.itercols():
        if column.dtype.kind == "f":
            column.info.format = ".4g"
    population = {name: float(value[0]) for name, value in points.items()}
    table.meta.update(
        model=model.name,
        population="posterior" if assumed.fit is not None and at is None else population,
        escape_speed=escape_speed,
        age_limit=age_limit,
        seed=seed,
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
def _membership(
    likelihood: Likelihood, design: Array | None, points: Parameters, speed: Array, z_birth: Array
) -> Array:
    """(components, pulsars), from states of shape (points, repeats, pulsars)."""
    law = likelihood.law

    def at_point(p: Parameters, speed: Array, z_birth: Array) -> Array:
        heights, terms = likelihood.heights.scales(p), []
        speed = speed if design is None else speed / likelihood.stretch(design, p)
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
    assumed = Assumed.of(fit, catalog[[catalog.index(name)]], at)
    radial = draw_histories(assumed, draws, seed, AGE_LIMIT).values["v_radial"]
    chance = float(np.mean(np.abs(radial) > speed))
    return chance, max(math.sqrt(chance * (1 - chance) / radial.size), 1 / radial.size)
