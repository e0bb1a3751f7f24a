"""Speeds that depend on a column, and parameters with one value a pulsar, against one pulsar at a time."""

import jax
import numpy as np
import pytest

import psrvel

TABLE = (
    psrvel.load_catalog("paper")[:6].table.to_pandas().assign(kind=list("abcabb"), mass=[1.0, 2, 4, 3, 1, 1])
)
CATALOG = psrvel.load_catalog(TABLE)
POINT = {"w1": 0.7, "sigma1": 150.0, "sigma2": 600.0, "h1": 0.13}
BETAS, STRETCH = {"beta_b": 0.3, "beta_c": -0.4}, np.exp([0, 0.3, -0.4, 0, 0.3, 0.3])


def one_at_a_time(model, point_for):
    return [model.log_likelihood(CATALOG, point_for(stretch))[row] for row, stretch in enumerate(STRETCH)]


def stretched(factor):
    return POINT | {"sigma1": 150.0 * factor, "sigma2": 600.0 * factor}


def test_groups_stretch_the_closed_form_as_values_for_each_pulsar_do():
    model = psrvel.Model("2.1")
    expected = one_at_a_time(model, stretched)
    np.testing.assert_allclose(
        model.replace(by="kind").log_likelihood(CATALOG, POINT | BETAS), expected, atol=1e-10
    )
    np.testing.assert_allclose(model.log_likelihood(CATALOG, stretched(STRETCH)), expected, atol=1e-10)


def test_the_gradient_in_a_slope_matches_differences():
    def total(beta):
        return psrvel.Model("2.1", by="kind").log_likelihood(CATALOG, POINT | BETAS | {"beta_b": beta}).sum()

    np.testing.assert_allclose(jax.grad(total)(0.3), (total(0.3001) - total(0.2999)) / 0.0002, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["standard", "full"])
def test_groups_stretch_any_law(preset):
    model = psrvel.Model("lognormal", preset=preset, points=4096)
    middle = model.population.prior.from_normal(np.zeros(len(model.parameters)))[0]

    def point_for(stretch):
        return middle | {"mu": 5.7 + np.log(stretch)}

    expected = one_at_a_time(model, point_for)
    by_group = model.replace(by="kind").log_likelihood(CATALOG, point_for(1.0) | BETAS)
    np.testing.assert_allclose(by_group, expected, atol=1e-3)
    np.testing.assert_allclose(model.log_likelihood(CATALOG, point_for(STRETCH)), expected, atol=1e-4)


def test_a_number_is_centred_on_the_fitted_sample_and_keeps_that_centre():
    model = psrvel.Model("1.1", by="mass").for_catalog(CATALOG)
    assert model.parameters == ("sigma1", "h1", "beta_mass")
    loaded = psrvel.Model.from_dict(model.to_dict()).for_catalog(CATALOG[:2])
    np.testing.assert_allclose(loaded.population.scaling.design(CATALOG[:2]), [[-1.0], [0.0]])


def test_the_field_is_taken_in_its_logarithm():
    design = psrvel.Model("1.1", by="b_field").for_catalog(CATALOG).population.scaling.design(CATALOG)
    ln_field = 0.5 * np.log(CATALOG["period"] * CATALOG["period_dot"])
    np.testing.assert_allclose(design[:, 0], ln_field - ln_field.mean(), atol=1e-12)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, 2, np.nan, 3, 4, 5], "never guessed"),
        (["a", "b", "", "a", "a", "b"], "never guessed"),
        ([2.0] * 6, "same"),
    ],
)
def test_a_column_that_cannot_serve_is_refused(values, message):
    with pytest.raises(psrvel.InputError, match=message):
        psrvel.Model("1.1", by="x").for_catalog(psrvel.load_catalog(TABLE.assign(x=values)))


def test_a_prior_on_a_slope_waits_for_the_catalogue():
    assert psrvel.Model("1.1", by="kind", priors={"beta_b": 0}).for_catalog(CATALOG).parameters[2:] == (
        "beta_c",
    )
    with pytest.raises(psrvel.InputError, match="no parameter beta_d"):
        psrvel.Model("1.1", by="kind", priors={"beta_d": 0}).for_catalog(CATALOG)


def test_an_array_of_the_wrong_length_is_refused():
    with pytest.raises(psrvel.InputError, match="each of the 6 pulsars"):
        psrvel.Model("1.1").log_likelihood(CATALOG, {"sigma1": np.ones(5) * 200, "h1": 0.1})
