import csv
import io
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from scipy import stats

import psrvel
from psrvel import InputError, Model, paper
from psrvel.cli import main
from psrvel.galaxy.frame import sky_axes, sun_position
from psrvel.paper.printed import beside_table_5

TRUTHS = {
    "birth_speed": "true_speed",
    **{name: f"true_{name}" for name in ("v_radial", "v_ra", "v_dec", "z_birth", "distance")},
}
TWO = {"w1": 0.7, "sigma1": 150.0, "sigma2": 450.0, "h1": 0.1}
LOGNORMAL = {"mu": 5.7, "sigma": 0.6, "h1": 0.1}


@pytest.fixture(scope="module")
def estimates(fit, printed_mode):
    return psrvel.estimate_pulsars(fit, at=printed_mode)


@pytest.mark.parametrize(
    ("model", "truth", "size"),
    [
        (Model("2.1"), TWO, 600),
        pytest.param(Model("lognormal", points=8192), LOGNORMAL, 400, marks=pytest.mark.slow),
        pytest.param(Model("2.1", kinematics="orbit", points=8192), TWO, 400, marks=pytest.mark.slow),
    ],
)
def test_simulated_birth_states_rank_uniformly_among_the_draws(mock, model, truth, size):
    fit = mock(model, truth, size)
    draws = paper.draw_pulsars(fit, draws=200)
    for name, column in TRUTHS.items():
        values, true = draws[name].value, fit.catalog[column]
        assert stats.kstest((values < true[:, None]).mean(axis=1), "uniform").pvalue > 1e-3, name
        # Draws from the population alone would rank uniformly too, but would not follow the truth.
        assert stats.spearmanr(values.mean(axis=1), true).statistic > 0.25, name


def test_table_5_agrees_as_far_as_an_independent_implementation_does(estimates):
    rows = beside_table_5(estimates)
    assert rows["v_radial_agrees"].all()
    assert set(rows.index[~rows["speed_agrees"]]) == {"B0740-28", "B1449-64", "B1508+55", "B1933+16"}
    assert rows["z_birth_agrees"].sum() == 43
    for name, quantity, mean, sd in (
        ("B1953+50", "speed", 1560, 287),
        ("B1953+50", "v_radial", -1474, 282),
        ("B1508+55", "speed", 988, 137),
    ):
        error = sd * np.sqrt(2 / 4000)  # of a difference between two runs like ours
        assert rows[f"{quantity}_mean"][name] == pytest.approx(mean, abs=3 * error)
        assert rows[f"{quantity}_sd"][name] == pytest.approx(sd, abs=3 * error)


def test_table_5_matches_better_with_galactic_rotation_left_in(fit, estimates):
    rows, galaxy = beside_table_5(estimates), fit.model.galaxy
    axes = sky_axes(galaxy, fit.catalog["ra"], fit.catalog["dec"])
    place = sun_position(galaxy) + rows[["distance_mean"]].to_numpy() * axes[:, 2]
    rotation = np.einsum("pij,pj->ip", axes, galaxy.circular_velocity(place) - np.array(galaxy.sun_velocity))
    for name, drift in zip(("v_ra", "v_dec"), rotation, strict=False):
        miss = rows[f"{name}_mean"] - rows[f"{name}_paper"]
        assert np.abs(miss + drift).mean() < np.abs(miss).mean()


@pytest.mark.parametrize("heights", [{"h1": 0.13}, {"h1": 0.04, "h2": 0.3}])
def test_membership_is_each_components_share_of_the_likelihood(known, heights):
    model = Model(f"2.{len(heights)}", preset="paper")
    fit = known(model, {"w1": 0.8, "sigma1": 175.0, "sigma2": 700.0} | heights)
    table, one = psrvel.estimate_pulsars(fit, draws=1000), Model("1.1", preset="paper", nodes=64)
    slow, fast = (
        weight * np.exp(np.asarray(one.log_likelihood(fit.catalog, {"sigma1": sigma, "h1": h})))
        for weight, sigma, h in ((0.8, 175.0, heights["h1"]), (0.2, 700.0, heights.get("h2", 0.13)))
    )
    share = fast / (slow + fast)
    assert (np.abs(table["p_component2"] - share) < 4 * np.sqrt(share * (1 - share) / 1000) + 1e-3).all()
    np.testing.assert_allclose(table["p_component1"] + table["p_component2"], 1)


def test_the_default_averages_over_the_posterior(fit):
    """Half of this posterior is at each of two dispersions, and the Crab's radial velocity is unmeasured."""
    sigma = np.repeat([100.0, 400.0], 2000).reshape(4, -1)
    split = replace(
        fit,
        model=Model("1.1", preset="paper"),
        posterior={"sigma1": sigma},
        mode={"sigma1": 100.0, "h1": 0.13},
    )
    crab = fit.catalog[[fit.catalog.index("B0531+21")]]
    averaged, fixed = (
        paper.draw_pulsars(split, catalog=crab, at=at)["v_radial"].value[0] for at in (None, "mode")
    )
    assert averaged.std() == pytest.approx(np.sqrt((100**2 + 400**2) / 2), rel=0.06)
    assert averaged[:250].std() > 200
    assert fixed.std() == pytest.approx(100, rel=0.04)


def test_estimates_summarise_the_draws_that_users_get(fit):
    options = {"catalog": fit.catalog[:3], "draws": 777, "seed": 5}
    table = psrvel.estimate_pulsars(fit, escape_speed=0.3 * u.Mm / u.s, **options)
    draws = paper.draw_pulsars(fit, **options)
    assert draws["speed"].shape == (3, 777)
    assert u.allclose(table["z_birth_mean"], draws["z_birth"].mean(axis=1))
    assert u.allclose(table["speed_high"], np.quantile(draws["speed"], 0.84, axis=1), rtol=0.01)
    np.testing.assert_array_equal(table["p_escape"], (draws["speed"].value > 300).mean(axis=1))


def test_geminga_follows_from_its_membership(fit, printed_mode, estimates):
    """At b = 4 degrees and 0.3 Myr the height says nothing of V_r, which keeps each component's Gaussian."""
    chance, error = paper.radial_speed_chance(fit, "B0630+17", 700, at=printed_mode)
    fast = estimates["p_component2"][fit.catalog.index("B0630+17")]
    expected = 2 * (fast * stats.norm.sf(1) + (1 - fast) * stats.norm.sf(4))
    # The membership has its own error, from 4,000 draws.
    assert chance == pytest.approx(expected, abs=3 * np.hypot(error, 0.32 * np.sqrt(fast / 4000)))


def test_without_kinematics_heights_and_ages_are_masked(known, tmp_path, capsys):
    fit = known(Model("1.1", kinematics="none"), {"sigma1": 265.0})
    table = psrvel.estimate_pulsars(fit, draws=400)
    for name in table.colnames:
        if name.startswith(("z_birth", "kinematic_age")) and name != "kinematic_age_flag":
            assert table[name].mask.all()
            assert np.isnan(table[name].unmasked).all()
    assert np.mean(table["v_radial_sd"].value) == pytest.approx(265, rel=0.02)
    assert paper.draw_pulsars(fit, draws=2)["z_birth"].mask.all()

    psrvel.fit(fit.catalog, fit.model.replace(priors={"sigma1": 265.0})).save(tmp_path / "none.nc")
    assert main(["pulsars", str(tmp_path / "none.nc"), "--draws", "50"]) == 0
    row = next(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert row["z_birth_mean"] == row["kinematic_age_median"] == ""
    assert float(row["speed_mean"]) > 0


def test_the_command_prints_the_table_and_saves_the_draws(fit, tmp_path, capsys):
    fit.save(path := tmp_path / "2.1.nc")
    command = ["pulsars", str(path), "--draws", "20", "--at", "mode", "--save-draws", str(tmp_path / "d.csv")]
    assert main(command) == 0
    out, err = capsys.readouterr()
    rows = list(csv.DictReader(io.StringIO(out)))
    assert [row["name"] for row in rows] == fit.catalog["name"].tolist()
    assert "0 to 20 Myr" in err
    saved = list(csv.DictReader(io.StringIO((tmp_path / "d.csv").read_text())))
    last = [float(draw["distance"]) for draw in saved if draw["name"] == rows[-1]["name"]]
    assert len(last) == 20
    assert np.mean(last) == pytest.approx(float(rows[-1]["distance_mean"]), rel=1e-5)

    for refused in (command, [*command[:-1], str(path), "--overwrite"], [*command[:2], "--at", "w1"]):
        assert main(refused) == 2
    assert psrvel.load_fit(path).mode == fit.mode


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": "median"}, 'give "mode"'),
        ({"at": {"sigma1": 100}}, "is missing"),
        ({"draws": 1}, "at least 2"),
        ({"age_limit": 0}, "above 0"),
        ({"escape_speed": -1}, "escape_speed"),
    ],
)
def test_bad_options_are_refused(fit, options, message):
    with pytest.raises(InputError, match=message):
        psrvel.estimate_pulsars(fit, **options)


def test_a_comparison_is_refused_with_the_remedy(paper_fits):
    with pytest.raises(InputError, match=r'comparison\["2.1"\]'):
        psrvel.estimate_pulsars(paper_fits)
