import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import psrvel
from psrvel import InputError, Model, paper


@pytest.fixture(scope="module")
def conditional(fit):
    """A profile reads only a fit's model and catalogue."""
    return replace(fit, model=fit.model.replace(normalization="conditional"))


def simplex_peak(model, catalog, parameters_of):
    def cost(x):
        return -np.asarray(model.log_likelihood(catalog, parameters_of(x[0], *np.exp(x[1:])))).sum()

    start, bounds = [0.8, *np.log([180, 700, 0.12])], [(0, 1), (4, 6), (5.3, 7.6), (-4, -1)]
    return -minimize(cost, start, method="Nelder-Mead", bounds=bounds, tol=1e-5).fun


def test_the_spindown_profile_matches_an_independent_implementation(fit):
    rows = paper.spindown_profile(fit, braking_index=[2.5, 3, 3.5, 4, 4.5, 5], decay_time=[1.5, 3, math.inf])
    rows = rows.to_pandas().set_index(["braking_index", "decay_time"])
    peak = rows["ln_likelihood"]
    assert peak.idxmax() == (2.5, 1.5)
    assert peak.xs(math.inf, level=1).idxmax() in (4, 4.5)
    assert math.exp(peak[2.5, 1.5] - peak[4.5, math.inf]) == pytest.approx(18, abs=0.5)
    for law, age in (((2.5, 1.5), 1.64), ((2.5, 3), 2.19), ((4.5, math.inf), 1.69), ((3, math.inf), 2.96)):
        assert rows["mean_age"][law] == pytest.approx(age, abs=0.005)
    assert rows["sigma1"][3, math.inf] == pytest.approx(fit.mode["sigma1"], rel=1e-3)

    fixed = fit.model.replace(spindown={"braking_index": 5, "decay_time": 3})
    exact = simplex_peak(fixed, fit.catalog, lambda *x: dict(zip(fixed.parameters, x, strict=True)))
    assert peak[5, 3] == pytest.approx(exact, abs=1e-3)


def test_the_conditional_likelihood_prefers_an_index_near_three(conditional):
    rows = paper.spindown_profile(conditional, braking_index=[2.5, 3, 3.5, 4, 4.5], decay_time=math.inf)
    assert rows["braking_index"][rows["ln_likelihood"].argmax()] in (3, 3.5)
    assert rows["ln_likelihood"].max() - rows["ln_likelihood"][1] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("max_age", "gain"), [(10, 4.66), (5, 4.21), (1, 0.06)])
def test_conditional_peaks_match_an_independent_implementation(known, max_age, gain):
    catalog = psrvel.load_catalog("paper", max_age=max_age)
    models = (Model(name, preset="paper", normalization="conditional") for name in ("1.1", "2.1"))
    one, two = (
        paper.spindown_profile(known(model, {}, catalog), braking_index=3, decay_time=math.inf)[0]
        for model in models
    )
    assert (two["ln_likelihood"] - one["ln_likelihood"]) / math.log(10) == pytest.approx(gain, abs=0.005)


@pytest.mark.slow
def test_a_profile_by_quadrature_meets_the_closed_form(fit):
    grid = {"braking_index": [2.5, 4], "decay_time": 2}
    numerical = paper.spindown_profile(
        replace(fit, model=fit.model.replace(integration="quadrature")), **grid
    )
    exact = paper.spindown_profile(fit, **grid)
    np.testing.assert_allclose(numerical["ln_likelihood"], exact["ln_likelihood"], atol=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The Taylor series")  # at the smallest indices, which have no weight
def test_a_free_braking_index_has_the_posterior_and_odds_of_brute_force(fit):
    model = Model("2.1", preset="paper", priors={"w1": 0.83, "sigma1": 190.0, "sigma2": 700.0, "h1": 0.13})
    laws = paper.spindown_models(model)
    found = psrvel.compare(fit.catalog, {label: laws[label] for label in ("fixed", "index")})
    grid = np.linspace(1.5, 7.5, 121)
    each = [model.replace(spindown={"braking_index": n}).log_likelihood(fit.catalog, {}) for n in grid]
    ratio = np.exp(np.sum(each, axis=1) - found["fixed"].evidence.ln_z)
    evidence, draws = found["index"].evidence, found["index"].posterior["braking_index"]
    ln_z = found["fixed"].evidence.ln_z + math.log(np.trapezoid(ratio, grid) / 6)
    assert evidence.ln_z == pytest.approx(ln_z, abs=4 * evidence.error)
    assert evidence.nested_ln_z == pytest.approx(ln_z, abs=4 * evidence.nested_error)
    error = draws.std() / math.sqrt(found["index"].diagnostics.ess_bulk["braking_index"])
    assert draws.mean() == pytest.approx(np.average(grid, weights=ratio), abs=4 * error)


def test_spindown_models_keep_the_users_priors():
    laws = paper.spindown_models("1.1", priors={"braking_index": "uniform(2, 4)", "h1": 0.1})
    assert {label: model.parameters for label, model in laws.items()} == {
        "fixed": ("sigma1",),
        "index": ("sigma1", "braking_index"),
        "decay": ("sigma1", "decay_time"),
        "both": ("sigma1", "braking_index", "decay_time"),
    }
    assert laws["both"].priors["braking_index"].support == (2, 4)
    assert paper.spindown_models("lognormal")["index"].parameters == ("mu", "sigma", "h1", "braking_index")
    with pytest.raises(InputError, match="motion since birth"):
        paper.spindown_models("1.1", kinematics="none")


def test_slow_limits_by_area_match_an_independent_implementation(fit):
    # Its values are rounded, and from a grid of weights.
    np.testing.assert_allclose(paper.slow_component_limit(fit)["area_limit"], [0.055, 0.085, 0.13], rtol=0.08)


def test_the_slow_limit_is_where_a_three_component_fit_has_fallen(conditional):
    row = paper.slow_component_limit(conditional, 50, level=0.9)[0]
    three = conditional.model.replace(law="3.1")

    def peak(share):
        def parameters(w, slow, fast, h):
            return {"w1": share, "w2": (1 - share) * w, "sigma1": 50, "sigma2": slow, "sigma3": fast, "h1": h}

        return simplex_peak(three, conditional.catalog, parameters)

    assert peak(row["best"]) - peak(row["limit"]) == pytest.approx(1.645**2 / 2, abs=0.01)


def test_a_slow_component_that_is_there_is_found(known):
    truth = {"w1": 0.3, "sigma1": 40.0, "sigma2": 300.0, "h1": 0.1}
    catalog = psrvel.simulate("2.1", truth, n_pulsars=120, survey="inverse-square", max_age=2)
    row = paper.slow_component_limit(known(Model("1.1"), {}, catalog), 40)[0]
    assert row["gain"] > 10
    assert row["best"] == pytest.approx(0.3, abs=3 * (row["limit"] - row["best"]))
    assert row["limit"] - row["best"] < 0.1
