"""Fitted ages and distances, against a plain integral that takes its geometry from astropy and galpy."""

from functools import partial

import astropy.units as u
import independent
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import psrvel
from psrvel.inference.accuracy import numerical_error
from psrvel.inference.samplers.target import Problem, Target
from psrvel.likelihood import tabulation
from psrvel.likelihood.batches import in_batches
from psrvel.likelihood.prepared import Prepared, counted_data, prepare

ROWS = pd.DataFrame(
    [
        # A DM distance alone, and a period short enough for the birth period to matter.
        {"name": "dm", "ra": 80.0, "dec": 20.0, "pmra": 12.0, "pmdec": -30.0, "dist_dm": 1.4, "period": 0.2},
        # A parallax that tests its DM distance, in a pulsar high above the plane for its age.
        {"name": "new", "ra": 140.0, "dec": 6.0, "pmra": 40.0, "pmdec": 60.0, "dist_dm": 1.9, "period": 0.9}
        | {"parallax": 0.9, "parallax_err": 0.08, "parallax_ref": "dgb+19"},
        # A parallax to which the electron model was fitted.
        {"name": "old", "ra": 300.0, "dec": 40.0, "pmra": -9.0, "pmdec": 22.0, "dist_dm": 0.9, "period": 0.6}
        | {"parallax": 1.1, "parallax_err": 0.1, "parallax_ref": "bbgt02"},
        {"name": "no period", "ra": 250.0, "dec": -35.0, "pmra": 6.0, "pmdec": 3.0, "dist_dm": 4.0},
    ]
).assign(pmra_err=[2.0, 0.2, 0.5, 6.0], pmdec_err=[4.0, 0.3, 0.4, 9.0], age_myr=[2.0, 1.2, 6.0, 0.3])
CATALOG = psrvel.load_catalog(ROWS)
NEW = ("age_offset", "age_scatter", "birth_period_median", "dm_offset", "dm_scale", "distance_slope")
LIKELY = dict(zip(NEW, (-0.2, 0.15, 0.15, 0.0, 0.54, 0.85), strict=True))
REMOTE = dict(zip(NEW, (0.4, 0.7, 0.03, -0.3, 0.25, 2.8), strict=True))
MAXWELLIAN = {"sigma1": 270.0, "h1": 0.13}
FULL = psrvel.Model("1.1", preset="full")


def age_density(row, p, x):
    """Of x = ln(t / spindown age), summed over 2,000 equally likely birth periods."""
    shortened = np.zeros(1)
    if np.isfinite(row.period):
        law = stats.lognorm(0.7, scale=p["birth_period_median"])
        shortened = np.log1p(
            -((law.ppf(law.cdf(row.period) * np.arange(0.5, 2000) / 2000) / row.period) ** 2)
        )
    return stats.norm.pdf(x[:, None], p["age_offset"] + shortened, p["age_scatter"]).mean(axis=1)


def brute_force(row, p, components, joint=False):
    """ln L on even grids in ln D and ln t. Given those, the measured velocities and y are Gaussian."""
    galaxy, distance, x = psrvel.Galaxy(), np.geomspace(0.01, 30, 500), np.linspace(-10, 3.5, 340)
    t = (row.age_myr * u.Myr * independent.KMS).to_value(u.kpc) * np.exp(x)[:, None]
    position, rest = independent.phase_space(galaxy, row.ra, row.dec, distance)
    per = [independent.phase_space(galaxy, row.ra, row.dec, distance, *one)[1] - rest for one in np.eye(3)]
    peculiar = rest - independent.rotation(galaxy, position)
    y = position[:, 2] + independent.vertical_acceleration(galaxy, position) * t**2 / 2

    radius = np.hypot(*position.T[:2])
    below = distance ** (3 - p["distance_slope"]) * radius**1.9 * np.exp(-radius / 1.7)
    below *= np.exp(-p.get("distance_curvature", 0) * np.log(distance / 2.5) ** 2)
    parallax = stats.norm.pdf(row.parallax, 1 / distance, row.parallax_err) if row.parallax > 0 else 1.0
    dm = stats.t.pdf(np.log(row.dist_dm / distance), 4, p["dm_offset"], p["dm_scale"])
    below *= parallax if row.parallax_ref == "bbgt02" else dm
    above = below * (parallax if row.parallax_ref == "dgb+19" else 1.0)

    # The data are linear in the peculiar velocity V: measured = V . dual - peculiar . dual + noise.
    kept = [0, 1, 2] if np.isfinite(row.get("v_los", np.nan)) else [0, 1]
    dual = np.stack([axis / (axis**2).sum(-1, keepdims=True) for axis in per], axis=1)[:, kept]
    measured = np.array([row.pmra, row.pmdec, row.get("v_los")], float)[kept] + np.einsum(
        "dix,dx->di", dual, peculiar
    )
    noise = np.diag(np.array([row.pmra_err, row.pmdec_err, row.get("v_los_err")], float)[kept] ** 2)
    ages, top, bottom = age_density(row, p, x) * (x[1] - x[0]), 0.0, 0.0
    for weight, sigma, h in components:
        covariance, cross = sigma**2 * dual @ dual.swapaxes(1, 2) + noise, sigma**2 * dual[..., 2]
        inverse = np.linalg.inv(covariance)
        data = np.exp(-0.5 * np.einsum("di,dij,dj->d", measured, inverse, measured))
        data /= np.sqrt(np.linalg.det(2 * np.pi * covariance))
        mean, known = (np.einsum("di,dij,dj->d", cross, inverse, each) for each in (measured, cross))
        rise = stats.norm.pdf(y, mean * t, np.sqrt(h**2 + (sigma**2 - known) * t**2))
        top += weight * ages @ rise @ (above * data)
        bottom += weight * ages @ stats.norm.pdf(y, 0, np.hypot(h, sigma * t)) @ below
    return np.log(top / (below.sum() if joint else bottom))


def expected(p, components, rows=ROWS, **options):
    return [brute_force(row, p, components, **options) for _, row in rows.iterrows()]


@pytest.mark.parametrize(
    ("p", "sigma", "h"), [(LIKELY, 270.0, 0.13), (REMOTE, 270.0, 0.13), (REMOTE, 600.0, 0.05)]
)
def test_it_matches_a_brute_force_integral_over_age_and_distance(p, sigma, h):
    terms = FULL.log_likelihood(CATALOG, {"sigma1": sigma, "h1": h} | p)
    np.testing.assert_allclose(terms, expected(p, [(1, sigma, h)]), atol=0.03)


@pytest.mark.slow
def test_a_deep_outlier_needs_the_refined_table_and_the_numerical_check_says_so():
    # Here the last pulsar's likelihood is a thousandth of its usual one, and the default table is off by 0.2.
    point = {"sigma1": 600.0, "h1": 0.05} | LIKELY
    draws = {name: np.array([value]) for name, value in point.items()}
    error = numerical_error(FULL, CATALOG, draws, Problem(FULL, CATALOG))
    assert (error.pulsar, error.acceptable) == ("no period", False)
    terms = FULL.replace(nodes=192).log_likelihood(CATALOG, point)
    np.testing.assert_allclose(terms, expected(LIKELY, [(1, 600, 0.05)]), atol=0.03)


@pytest.mark.slow
def test_the_refined_table_serves_very_young_pulsars_from_a_thick_disc():
    rows = ROWS.assign(age_myr=[0.1, 0.02, 0.3, 0.01], dist_dm=[5.0, 0.9, 0.9, 4.0])
    point = REMOTE | {"sigma1": 300.0, "h1": 0.9}
    terms = FULL.replace(nodes=96).log_likelihood(psrvel.load_catalog(rows), point)
    np.testing.assert_allclose(terms, expected(REMOTE, [(1, 300, 0.9)], rows), atol=0.03)


def test_a_mixture_with_two_heights_matches_it_too():
    point = {"w1": 0.3, "sigma1": 60.0, "sigma2": 350.0, "h1": 0.05, "h2": 0.25} | LIKELY
    terms = FULL.replace(law="2.2").log_likelihood(CATALOG, point)
    np.testing.assert_allclose(terms, expected(LIKELY, [(0.3, 60, 0.05), (0.7, 350, 0.25)]), atol=0.03)


def test_the_joint_normalisation_matches_it_too():
    terms = FULL.replace(normalization="joint").log_likelihood(CATALOG, MAXWELLIAN | LIKELY)
    np.testing.assert_allclose(terms, expected(LIKELY, [(1, 270, 0.13)], joint=True), atol=0.03)


@pytest.mark.slow
def test_a_radial_velocity_is_one_more_gaussian_factor():
    rows = ROWS.assign(v_los=[150.0, 420.0, np.nan, -80.0], v_los_err=[5.0, 30.0, np.nan, 60.0])
    terms = FULL.log_likelihood(psrvel.load_catalog(rows), MAXWELLIAN | LIKELY)
    np.testing.assert_allclose(terms, expected(LIKELY, [(1, 270, 0.13)], rows), atol=0.03)


@pytest.mark.slow
def test_a_curved_distance_prior_matches_it_too():
    model, p = (
        FULL.replace(priors={"distance_curvature": "uniform(0, 1.2)"}),
        LIKELY | {"distance_curvature": 0.65},
    )
    np.testing.assert_allclose(
        model.log_likelihood(CATALOG, MAXWELLIAN | p), expected(p, [(1, 270, 0.13)]), atol=0.03
    )


def test_the_gradient_is_that_of_the_brute_force_integral():
    point = MAXWELLIAN | LIKELY
    slopes = jax.grad(lambda p: FULL.log_likelihood(CATALOG, p).sum())(point)
    for name, value in point.items():
        step = 0.05 * (abs(value) or 1.0)
        ends = [point | {name: value + side * step} for side in (1, -1)]
        high, low = (sum(expected(p, [(1, p["sigma1"], p["h1"])])) for p in ends)
        assert 2 * step * slopes[name] == pytest.approx(high - low, rel=0.05, abs=0.002), name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("priors", "point"),
    [
        ({"age_scatter": "uniform(0, 0.3)"}, {"age_scatter": 0.0}),
        ({"birth_period_median": "loguniform(0.001, 0.3)"}, {"birth_period_median": 0.001}),
        ({"distance_slope": "normal(2, 1)"}, {"distance_slope": 2.0}),
        (
            {"age_offset": 0, "age_scatter": 0, "birth_period_median": 0.001, "distance_slope": 2},
            {},
        ),
    ],
)
def test_it_becomes_the_standard_likelihood_as_each_freedom_is_taken_away(priors, point):
    terms = psrvel.Model("1.1", priors=priors).log_likelihood(CATALOG, MAXWELLIAN | point)
    np.testing.assert_allclose(terms, psrvel.Model("1.1").log_likelihood(CATALOG, MAXWELLIAN), atol=0.02)


@pytest.mark.slow
def test_with_no_offset_dm_distances_are_the_standard_ones():
    plain = CATALOG[[0, 2, 3]]  # the other's parallax becomes data
    terms = psrvel.Model("1.1", priors={"dm_offset": "normal(0, 0.3)"}).log_likelihood(
        plain, MAXWELLIAN | {"dm_offset": 0}
    )
    np.testing.assert_allclose(terms, psrvel.Model("1.1").log_likelihood(plain, MAXWELLIAN), atol=0.02)


def test_an_age_offset_alone_keeps_the_closed_form_and_scales_the_ages():
    model = psrvel.Model("1.1", priors={"age_offset": "normal(0, 0.5)"})
    older = psrvel.load_catalog(ROWS.assign(age_myr=ROWS["age_myr"] * np.exp(0.3)))
    assert prepare(model, CATALOG).closed
    np.testing.assert_allclose(
        model.log_likelihood(CATALOG, MAXWELLIAN | {"age_offset": 0.3}),
        psrvel.Model("1.1").log_likelihood(older, MAXWELLIAN),
        atol=1e-9,
    )


@pytest.mark.slow
@pytest.mark.parametrize("index", [2.2, 4.5])
def test_any_law_can_free_the_braking_index(index):
    point = {"mu": 5.8, "sigma": 0.6, "h1": 0.13}
    free = psrvel.Model("lognormal", priors={"braking_index": "uniform(2, 6)"})
    fixed = psrvel.Model("lognormal", spindown={"braking_index": index})
    # One exact age uses few of a table's points, and scatters by up to 0.05 between sets of them.
    sets = [Prepared(free, CATALOG, k).log_likelihood(point | {"braking_index": index}) for k in range(16)]
    np.testing.assert_allclose(np.mean(sets, axis=0), fixed.log_likelihood(CATALOG, point), atol=0.03)


def test_no_point_of_the_prior_gives_a_nan_or_an_absurd_gain():
    draws = FULL.population.prior.sample(np.random.default_rng(0), 300)
    terms = np.array(
        [FULL.log_likelihood(CATALOG, {k: x[row] for k, x in draws.items()}) for row in range(300)]
    )
    assert np.isfinite(terms).all()
    # A density per (mas/yr)^2 and per mas cannot exceed that of the measurement errors alone.
    ceiling = -np.log(2 * np.pi * ROWS["pmra_err"] * ROWS["pmdec_err"]) + [0, -np.log(0.2), 0, 0]
    assert (terms < ceiling.to_numpy()).all()


def test_a_value_that_the_table_does_not_cover_is_refused():
    with pytest.raises(psrvel.InputError, match="Widen the prior on age_scatter"):
        FULL.log_likelihood(CATALOG, MAXWELLIAN | LIKELY | {"age_scatter": 0.01})


def test_models_that_count_parallaxes_as_data_have_no_odds_against_others():
    assert counted_data(FULL) != counted_data(psrvel.Model("1.1", priors={"age_scatter": 0.3}))
    with pytest.raises(psrvel.InputError, match="Odds"):
        psrvel.compare(CATALOG, {"full": FULL, "standard": psrvel.Model("1.1")})


def test_a_dm_distance_beside_a_parallax_is_part_of_a_runs_identity():
    other = psrvel.load_catalog(ROWS.assign(dist_dm=[1.4, 2.5, 0.9, 4.0]))
    assert other.fingerprint == CATALOG.fingerprint
    assert prepare(FULL, other).extra_data != prepare(FULL, CATALOG).extra_data
    assert prepare(psrvel.Model("1.1"), other).extra_data == ""


def test_a_saved_model_keeps_its_parts():
    model = FULL.replace(priors={"age_scatter": 0.2, "braking_index": "uniform(2, 5)"})
    assert psrvel.Model.from_dict(model.to_dict()) == model
    assert model.parameters == ("sigma1", "h1", "braking_index", *(n for n in NEW if n != "age_scatter"))


def test_its_tables_and_its_gradient_lower_for_cuda():
    prepared = prepare(FULL, CATALOG)
    likelihood = prepared.likelihood
    recipe = tabulation.Recipe(prepared.rule, True, likelihood.reweighting, likelihood.resolution)
    batch = prepared.domain(), np.zeros((len(CATALOG), 4), np.uint32)
    potential = jax.vmap(jax.grad(Target(likelihood, FULL.population.prior).potential), (0, None))
    for function, arguments in (
        (jax.vmap(partial(tabulation.compress, recipe), (0, None)), (batch, prepared.data.ln_height)),
        (potential, (np.zeros((4, len(FULL.parameters))), prepared.data)),
    ):
        lowered = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
        assert "stablehlo.while" in lowered
        assert "callback" not in lowered


@pytest.mark.slow
def test_a_pulsars_table_is_reused_from_disk_until_its_own_data_change(monkeypatch):
    before, made = FULL.log_likelihood(CATALOG, MAXWELLIAN | LIKELY), []

    def counting(job, static, points, owns, *rest):
        made.append(len(owns))
        return in_batches(job, static, points, owns, *rest)

    monkeypatch.setattr(tabulation, "in_batches", counting)
    np.testing.assert_array_equal(FULL.log_likelihood(psrvel.load_catalog(ROWS), MAXWELLIAN | LIKELY), before)
    assert not made
    monkeypatch.setattr(tabulation, "write_sealed", lambda *_: None)  # or the next run would find it
    after = FULL.log_likelihood(psrvel.load_catalog(ROWS.assign(pmra=[30.0, 40, -9, 6])), MAXWELLIAN | LIKELY)
    assert made == [1, 1]
    assert list(after != before) == [True, False, False, False]
