"""Mock catalogues from a known population: a forward model that shares no code with the likelihood."""

from collections.abc import Mapping
from dataclasses import replace

import astropy.units as u
import numpy as np

from psrvel.catalog import Catalog, load_catalog
from psrvel.errors import InputError
from psrvel.galaxy.milky_way import Galaxy
from psrvel.mocks import stars as mock_stars
from psrvel.mocks.survey import ERRORS, SURVEYS, Survey
from psrvel.model import Model
from psrvel.population.ages import SPINDOWN_PARAMETERS
from psrvel.population.laws.base import SpeedLaw
from psrvel.population.spindown import Spindown
from psrvel.runtime.arrays import Array
from psrvel.runtime.checks import choice, count, number

# One size for every batch, so that a law's few JAX calls compile once.
_BATCH = 4096
_MOST_BIRTHS_PER_PULSAR = 20_000

_TRUTH_UNITS = {
    "true_distance": "kpc",
    "true_age": "Myr",
    "true_speed": "km/s",
    "true_z_birth": "kpc",
    **dict.fromkeys(("true_v_radial", "true_v_ra", "true_v_dec"), "km/s"),
    **dict.fromkeys(("true_pmra", "true_pmdec"), "mas/yr"),
}


def simulate(
    model: str | SpeedLaw | Model = "2.1",
    parameters: Mapping[str, float] | None = None,
    *,
    n_pulsars: int = 150,
    seed: int = 0,
    errors: str = "today",
    survey: str = "flux",
    max_age: float = 10.0,
    fading: float = 0.6,
) -> Catalog:
    """A mock catalogue, with the truth in its `true_*` columns and in `provenance["simulation"]`.

    Args:
        model: A name, a law, or a `Model` whose law, galaxy and spindown are used.
        parameters: The true value of each free parameter. By default, the middle of the prior.
        n_pulsars: The number of pulsars detected.
        seed: The same seed and settings give the same catalogue.
        errors: "today" (DM distances, and parallaxes for 30%) or "paper" (bounds a factor 1.69 apart).
        survey: "flux" (a lognormal luminosity function), "inverse-square" (the chance of detection
            falls as 1 / D^2) or "volume" (everything within 4 kpc).
        max_age: The greatest P / 2 Pdot, in Myr.
        fading: Births are steady, and the share still visible falls as age^-fading. The default gives the
            ages of today's sample; 0 makes all ages equally common.
    """
    if not isinstance(model, Model):
        model = Model(model)
    if model.kinematics == "none":  # such a model has no birth height, which the stars need
        model = model.replace(kinematics="taylor")
    truth = _true_parameters(model, parameters)
    n_pulsars, seed = count("n_pulsars", n_pulsars), count("seed", seed, least=0)
    measure, seen_by = ERRORS[choice("errors", errors, ERRORS)], SURVEYS[choice("survey", survey, SURVEYS)]
    max_age, fading = number("max_age", max_age, above=0), number("fading", fading)
    if not 0 <= fading < 1:
        raise InputError(f"fading is {fading:g}; give a number from 0 up to, but not including, 1.")
    spindown = replace(model.spindown, **{name: truth[name] for name in SPINDOWN_PARAMETERS if name in truth})

    # The errors have their own stream, so one seed gives the same stars under either kind.
    for_stars, for_errors = np.random.default_rng(seed).spawn(2)
    batches, found = [], 0
    while found < n_pulsars:
        batches.append(_detect(for_stars, model.law, truth, model.galaxy, spindown, seen_by, max_age, fading))
        found += len(batches[-1]["ra"])
        if len(batches) * _BATCH > _MOST_BIRTHS_PER_PULSAR * (found + 4):
            raise InputError(
                f"The survey saw only {found} of {len(batches) * _BATCH:,} pulsars born with {truth}. "
                "Check that heights are in kpc and speeds in km/s, and that birth_period is well below 1 s."
            )
    stars = {key: np.concatenate([batch[key] for batch in batches])[:n_pulsars] for key in batches[0]}

    digits = len(str(n_pulsars))
    columns: dict[str, Array] = {"name": [f"mock{row + 1:0{digits}d}" for row in range(n_pulsars)]}
    columns |= {key: stars[key] for key in ("ra", "dec", "period", "period_dot")} | measure(for_errors, stars)
    columns |= {key: u.Quantity(stars[key], unit) for key, unit in _TRUTH_UNITS.items()}
    catalog = load_catalog(columns, max_age=max_age)
    described = model.to_dict()
    record = {
        "model": model.name,
        "parameters": truth,
        **{"n_pulsars": n_pulsars, "seed": seed, "errors": errors, "survey": survey},
        **{"max_age": max_age, "fading": fading},
        **{key: described[key] for key in ("galaxy", "spindown")},
    }
    source = {"name": f"a simulation of model {model.name}", "format": "simulation", "rows": n_pulsars}
    return catalog.with_provenance(sources=[source], simulation=record)


def _scalar(value: Array) -> Array:
    """A NumPy or JAX scalar as Python's own. Anything else, a Quantity too, is left to be checked."""
    plain = getattr(value, "shape", None) == () and not isinstance(value, u.Quantity)
    return value.item() if plain else value


def _true_parameters(model: Model, given: Mapping[str, float] | None) -> dict[str, float]:
    if given is None:
        given = model.population.prior.from_normal(np.zeros(len(model.parameters)))[0]
    if not isinstance(given, Mapping):
        raise InputError(f"parameters is {given!r}; give a mapping with {', '.join(model.parameters)}.")
    given = {name: number(name, _scalar(value)) for name, value in given.items()}
    checked = model.population.complete(given)
    truth = {name: float(value) for name, value in checked.items()}
    # The truth must carry the labels that a fit would give it.
    if (np.diff([truth[name] for name in model.law.ordered]) < 0).any():
        raise InputError(f"Components are numbered from slow to fast; give {' < '.join(model.law.ordered)}.")
    return truth


def _detect(
    rng: np.random.Generator,
    law: SpeedLaw,
    p: Mapping[str, float],
    galaxy: Galaxy,
    spindown: Spindown,
    survey: Survey,
    max_age: float,
    fading: float,
) -> dict[str, Array]:
    """The detected members of one batch of births."""
    birthplace, kick = mock_stars.draw_births(rng, law, p, _BATCH)
    age, period, characteristic = mock_stars.draw_spins(rng, spindown, max_age, fading, _BATCH)
    launch = mock_stars.disc_velocity(galaxy, birthplace) + kick
    place, velocity = mock_stars.leapfrog(galaxy, birthplace, launch, age)
    sun = mock_stars.sun_place(galaxy)
    horizon, azimuth = survey.draw_horizons(rng, -sun[0], _BATCH)
    angle = azimuth - np.arctan2(-place[:, 1], -place[:, 0])
    place, velocity = mock_stars.turn(place, angle), mock_stars.turn(velocity, angle)
    seen = (np.linalg.norm(place - sun, axis=1) < horizon) & (characteristic < max_age)
    return mock_stars.on_the_sky(galaxy, place[seen], velocity[seen]) | {
        "period": period[seen],
        "period_dot": period[seen] / (2 * characteristic[seen] * u.Myr.to(u.s)),
        "true_age": age[seen],
        "true_speed": np.linalg.norm(kick[seen], axis=1),
        "true_z_birth": birthplace[seen, 2],
    }
