import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy.integrate import solve_ivp

import psrvel
from psrvel import InputError, paper

MYR = (u.km / u.s).to(u.kpc / u.Myr)


def simulated_v_eff(fit, name, braking_index, size=100_000):
    """The paper's equation in Galactic coordinates, at random distances and proper motions."""
    rng, row = np.random.default_rng(0), fit.catalog.table[fit.catalog.index(name)]
    distance = rng.uniform(row["dist_low"].value, row["dist_high"].value, size)
    east, north = (row[key] + row[f"{key}_err"] * rng.standard_normal(size) for key in ("pmra", "pmdec"))
    sky = SkyCoord(
        np.repeat(row["ra"], size), np.repeat(row["dec"], size), pm_ra_cosdec=east, pm_dec=north
    ).galactic
    l, b = sky.l.rad[0], sky.b.rad[0]
    place = distance[:, None] * [np.cos(b) * np.cos(l), np.cos(b) * np.sin(l), np.sin(b)] - [8.5, 0, 0]
    rotation = 220 * np.cross(place, [0, 0, 1]) / np.hypot(*place.T[:2])[:, None] - [0, 220, 0]
    v_b = 4.74047 * distance * sky.pm_b.value - rotation @ [
        -np.sin(b) * np.cos(l),
        -np.sin(b) * np.sin(l),
        np.cos(b),
    ]
    time = 2 * row["age_myr"].value / (braking_index - 1) * MYR
    pull = fit.model.galaxy.acceleration(place)[:, 2]
    return distance / time + (pull * time / 2 - v_b * np.cos(b)) / np.sin(b), time * np.sin(b)


@pytest.mark.parametrize(
    ("name", "index"), [("B2224+65", 3), ("B1449-64", 3), ("B1933+16", 2), ("B0740-28", 4)]
)
def test_the_pdf_and_band_match_a_simulation(fit, name, index):
    found = paper.radial_constraints(fit, braking_index=index, flat_distance=True)
    draws, lever = simulated_v_eff(fit, name, index)
    counts, edges = np.histogram(draws, 20)
    fine = np.linspace(edges[:-1], edges[1:], 41, axis=1)
    expected = len(draws) * np.trapezoid(found.pdf(name, fine.ravel()).reshape(fine.shape), fine)
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected) + 3).all()

    mode, low, high = found.line(name, [0.0, 0.1])
    assert np.mean((draws > low[0]) & (draws < high[0])) == pytest.approx(0.68, abs=0.005)
    assert found.pdf(name, mode[0])[0] > 0.99 * found.pdf(name, fine.ravel()).max()
    assert mode[1] - mode[0] == pytest.approx(-0.1 / lever, rel=1e-5)
    row = found.table[fit.catalog.index(name)]
    assert [row[f"v_eff_{end}"].value for end in ("mode", "low", "high")] == pytest.approx(
        [mode[0], low[0], high[0]]
    )


def test_bands_hold_the_simulated_truth():
    catalog = psrvel.simulate("1.1", {"sigma1": 250.0, "h1": 0.1}, n_pulsars=150, errors="paper", max_age=3)
    found = paper.radial_constraints(catalog)
    truth = zip(catalog["name"], catalog["true_z_birth"], catalog["true_v_radial"], strict=True)
    inside = [low[0] < v < high[0] for name, z, v in truth for _, low, high in [found.line(name, z)]]
    assert np.mean(inside) == pytest.approx(0.68, abs=3 * np.sqrt(0.68 * 0.32 / 150))


def test_a_pulsar_in_the_plane_has_a_height_but_no_radial_velocity():
    pulsar = {
        "name": ["flat"],
        "l": [90.0],
        "b": [0.0],
        "dist_low": [1.0],
        "dist_high": [2.0],
        "age_myr": [1.0],
    }
    motion = {"pmra": [10.0], "pmra_err": [1.0], "pmdec": [0.0], "pmdec_err": [1.0]}
    found = paper.radial_constraints(pulsar | motion, preset="paper")
    assert found.table["v_eff_mode"].mask.all()
    assert 0.03 < found.table["z_birth_mode"][0].value < 0.1
    with pytest.raises(InputError, match="along the plane"):
        found.line("flat", 0.0)


def test_vertical_motion_matches_scipy(fit):
    galaxy = fit.model.galaxy
    found = paper.vertical_motion([20, 100], [0, 1, 2, 20], galaxy=galaxy)
    circular = np.sqrt(8.5 * galaxy.acceleration(np.array([-8.5, 0, 0]))[0])
    for column, speed in enumerate((20, 100)):
        orbit = solve_ivp(
            lambda _, y: MYR * np.append(y[3:], galaxy.acceleration(y[:3])),
            (0, 20),
            [-8.5, 0, 0, 0, circular, speed],
            t_eval=[0, 1, 2, 20],
            rtol=1e-10,
            atol=1e-12,
        ).y
        np.testing.assert_allclose(found["v_z"][:, column].value, orbit[5], atol=1e-3)
    # In a linear field the series is off by v (omega t)^2 / 6, which grows fourfold from 1 to 2 Myr.
    error = found["error"].value
    assert error[0].tolist() == [0, 0]
    assert error[2, 0] / error[1, 0] == pytest.approx(4, rel=0.05)
    assert abs(error[3, 1]) < 0.03 * found["v_z"][3, 1].value


@pytest.mark.parametrize("speed", [[], "fast", np.nan, 100 * u.m / u.s, [[1.0]]])
def test_bad_numbers_are_refused(speed):
    with pytest.raises(InputError, match="plain numbers"):
        paper.vertical_motion(speed, 1.0)


def test_the_taylor_series_is_not_run_on_an_old_pulsar_in_silence():
    table = psrvel.load_catalog("paper")[:2].table.to_pandas().drop(columns=["period", "period_dot"])
    with pytest.warns(psrvel.PsrvelWarning, match="Taylor series"):
        psrvel.paper.radial_constraints(psrvel.load_catalog(table.assign(age_myr=3000.0), max_age=1e4))
