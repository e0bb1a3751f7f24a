"""The faults of real data, and old populations, against SciPy and simulations by brute force."""

import astropy.units as u
import numpy as np
import pytest
from scipy import integrate, stats

from psrvel.catalog import is_recycled, load_catalog
from psrvel.cli import main
from psrvel.galaxy.milky_way import Galaxy
from psrvel.galaxy.potentials import POTENTIALS
from psrvel.mocks import stars as mock_stars
from psrvel.mocks.motion import long_leapfrog
from psrvel.mocks.recipe import CHOICES, Recipe
from psrvel.mocks.simulation import simulate
from psrvel.mocks.spins import draw_spins
from psrvel.model import Model
from psrvel.population.spindown import Spindown

TRUTH = {"sigma1": 200.0, "h1": 0.1}
SECONDS = u.Myr.to(u.s)


def follows(values, distribution, *args):
    return stats.kstest(values, getattr(stats, distribution)(*args).cdf).pvalue > 1e-3


def spins(p=None, size=20_000, spindown=None, **settings):
    drawn = draw_spins(np.random.default_rng(0), Recipe(**settings), spindown or Spindown(), p or {}, size)
    return type(drawn)(*(column[drawn.visible] for column in drawn))


def test_ages_scatter_about_the_spindown_laws():
    law = Spindown(braking_index=2.5, decay_time=4.0, birth_period=0.05)
    drawn = spins({"age_offset": -0.3, "age_scatter": 0.4}, spindown=law)
    assert follows(np.log(drawn.age / law.age(drawn.characteristic, drawn.period)), "norm", -0.3, 0.4)


def test_birth_periods_are_lognormal_and_cut_at_todays():
    drawn = spins({"birth_period_median": 0.3})
    birth, law = drawn.period * np.sqrt(1 - drawn.age / drawn.characteristic), stats.lognorm(0.7, scale=0.3)
    assert follows(law.cdf(birth) / law.cdf(drawn.period), "uniform")


@pytest.mark.parametrize(("law", "decay"), [("birth-periods", np.inf), ("field-decay", 5.0)])
def test_evolved_spins_match_steady_births_spun_down_step_by_step(law, decay):
    rng, size = np.random.default_rng(1), 60_000
    age, birth = rng.uniform(0, 10, size), rng.normal(0.3, 0.15, size)
    field, times = 10 ** rng.normal(12.3, 0.5, size), np.linspace(0, 1, 41)[:, None] * age
    torque = (field / (1 + times / decay) / 3.2e19) ** 2 * SECONDS
    period = np.sqrt(birth**2 + 2 * integrate.trapezoid(torque, times, axis=0))
    characteristic = period**2 / (2 * torque[-1])
    seen = (birth > 0.01) & (characteristic > 0.1) & (characteristic < 10)
    seen &= rng.random(size) < (characteristic / 0.1) ** -0.6
    ours = spins(spins=law, min_age=0.1)
    assert stats.ks_2samp(ours.period, period[seen]).pvalue > 1e-3
    assert stats.ks_2samp(ours.characteristic, characteristic[seen]).pvalue > 1e-3
    assert stats.ks_2samp(ours.age / ours.characteristic, (age / characteristic)[seen]).pvalue > 1e-3


def test_dm_distances_have_an_offset_and_tails_and_near_pulsars_have_the_parallaxes():
    truth = TRUTH | {"dm_offset": 0.2, "dm_scale": 0.3}
    mock = simulate("1.1", truth, n_pulsars=4000)
    error = np.log(mock["dist_dm"] / mock["true_distance"])
    assert follows(error, "t", 4, 0.2, 0.3)
    assert not follows(error, "norm", error.mean(), error.std())
    assert simulate("1.1", truth | {"dm_scale": 3})["dist_dm"].max() < 300
    has = np.isfinite(mock["parallax"])
    assert has[mock["dist_dm"] < 1].mean() > 1.8 * has[mock["dist_dm"] > 5].mean()
    assert follows(((mock["parallax"] - 1 / mock["true_distance"]) / mock["parallax_err_low"])[has], "norm")

    other = simulate(
        "1.1", TRUTH | {"dm_offset": 0.2}, n_pulsars=500, dm_errors="normal", parallaxes="significant"
    )
    np.testing.assert_array_equal(other["true_distance"], mock["true_distance"][:500])
    assert follows(np.log(other["dist_dm"] / other["true_distance"]), "norm", 0.2, 0.45)
    assert np.nanmin(other["parallax"] / other["parallax_err_low"]) > 3


def test_old_orbits_keep_their_energy():
    galaxy, rng = Galaxy(), np.random.default_rng(0)
    place, kick = mock_stars.draw_births(rng, Model("1.1").law, TRUTH | {"sigma1": 120.0}, 128)
    velocity = kick + mock_stars.disc_velocity(galaxy, place)

    def energy(x, v):
        parts = (
            part.potential(x[:, 0] ** 2 + x[:, 1] ** 2, x[:, 2]) for part in POTENTIALS[galaxy.potential]
        )
        return sum(parts) + (v**2).sum(axis=1) / 2

    change = energy(*long_leapfrog(galaxy, place, velocity, np.full(128, 3000.0))) - energy(place, velocity)
    # As much as a change of 1 km/s in a speed of 230.
    assert np.quantile(np.abs(change), 0.95) < 230


@pytest.mark.parametrize(("sample", "ages"), [("normal", "age_myr"), ("recycled", "true_age")])
def test_old_samples_are_of_their_kind_and_lead_back_to_their_birthplaces(sample, ages, tmp_path):
    words = ["simulate", "--model", "1.1", "--parameters", "sigma1=100", "h1=0.1", "--sample", sample]
    words += ["--min-age", "20", "--max-age", "80", "--radial-velocities", "0.5", "--out", str(tmp_path)]
    assert main(words) == 0
    mock = load_catalog(tmp_path / "catalog.csv", sample=sample)
    assert len(mock) == 150
    assert (is_recycled(mock) == (sample == "recycled")).all()
    assert 20 <= mock[ages].min() < 25 < 70 < mock[ages].max() < 80
    has = np.isfinite(mock["v_los"])
    assert 0.35 < has.mean() < 0.65
    assert follows(((mock["v_los"] - mock["true_v_los"]) / mock["v_los_err"])[has], "norm")

    # The likelihood's own frame and integrator, which the mock does not use, run each star back.
    from psrvel.galaxy.frame import K, sky_axes, sun_position
    from psrvel.galaxy.orbits import integrate_orbit

    galaxy, distance = Galaxy(), mock["true_distance"]
    axes = sky_axes(galaxy, mock["ra"], mock["dec"])
    seen = np.stack(
        [K * distance * mock["true_pmra"], K * distance * mock["true_pmdec"], mock["true_v_los"]], 1
    )
    velocity = np.einsum("ni,nij->nj", seen, axes) + galaxy.sun_velocity
    place = sun_position(galaxy) + distance[:, None] * axes[:, 2]
    place, velocity = integrate_orbit(galaxy, place, velocity, -mock["true_age"])
    birth = np.stack([mock[f"true_{axis}_birth"] for axis in "xyz"], axis=1)
    assert np.quantile(np.linalg.norm(place - birth, axis=1), 0.95) < 0.01
    kick = np.linalg.norm(velocity - galaxy.circular_velocity(place), axis=1)
    assert np.quantile(np.abs(kick - mock["true_speed"]), 0.95) < 1


def test_the_flags_offer_every_choice():
    from psrvel.cli import simulate as command

    assert {name: choices for name, choices, _ in command._CHOICES} == CHOICES
