from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import psrvel
from psrvel import InputError, PsrvelWarning, paper
from psrvel.paper.analyses.correlation import correlate
from psrvel.paper.printed import _table_5


def test_the_printed_speeds_correlate_as_in_an_independent_implementation(fit):
    catalog = fit.catalog
    speeds = _table_5().loc[catalog["bname"], ["v"]].to_numpy(float)
    beta = np.array([0.0, 1.0])
    table = correlate(speeds, catalog["period"], catalog["period_dot"], beta, np.random.default_rng(0))
    assert table["r"][0] == pytest.approx(0.255, abs=5e-4)
    assert table["chance"][0] == pytest.approx(0.084, abs=5e-4)
    field = np.log(catalog["period"] * catalog["period_dot"])
    assert table["r_median"][1] == pytest.approx(np.corrcoef(field, np.log(speeds[:, 0]))[0, 1])


def test_chances_are_uniform_without_a_correlation_and_small_with_one():
    rng, beta = np.random.default_rng(0), np.array([-1.0, 0.0, 1.0])
    period, period_dot = np.exp(rng.standard_normal((2, 20)))

    def chances(slope):
        speeds = period[:, None] ** slope * np.exp(
            rng.standard_normal((20, 1)) + rng.standard_normal((20, 30))
        )
        table = correlate(speeds, period, period_dot, beta, rng)
        return table["chance_draws"][1], table["chance_any"].min()

    for null in np.transpose([chances(0) for _ in range(100)]):
        assert stats.kstest(null, "uniform").pvalue > 1e-3
    assert max(chances(3)) < 1e-3


def test_the_correlation_carries_the_draws_through(fit):
    row = paper.spin_correlation(fit, beta=0, draws=250)[0]
    speeds = paper.draw_pulsars(fit, draws=250)["speed"].value
    each = [stats.pearsonr(np.log(fit.catalog["period"]), np.log(draw)).statistic for draw in speeds.T]
    assert [row["r_low"], row["r_high"]] == pytest.approx(np.quantile(each, [0.16, 0.84]))


def test_pulsars_without_a_spin_are_named_or_refused(fit):
    def with_spins(count):
        rows = fit.catalog.table.to_pandas()[:8]
        rows.loc[count:, ["period", "period_dot"]] = np.nan
        return replace(fit, catalog=psrvel.load_catalog(rows))

    with pytest.warns(PsrvelWarning, match="leaves out J0543"):
        assert paper.spin_correlation(with_spins(7), beta=0, draws=20).meta["pulsars"] == 7
    with pytest.raises(InputError, match="has 3"):
        paper.spin_correlation(with_spins(3))


def test_depletion_follows_from_rayleigh_tails(fit, printed_mode):
    q = 0.83 * stats.rayleigh.sf(380, scale=175) + 0.17 * stats.rayleigh.sf(380, scale=700)
    found = paper.remnant_depletion(fit, at=printed_mode)["median"]
    assert found["fast_fraction"] == pytest.approx(q, abs=1e-4)
    assert found["fast_fraction"] == pytest.approx(0.225, abs=5e-4)
    escaping = psrvel.summarize_speeds(fit, parameters=printed_mode)["median"]["escape_fraction"]
    assert escaping == pytest.approx(0.191, abs=5e-4)
    assert [round(found[name], 1) for name in ("fast_factor", "total_factor")] == [2.2, 1.4]
    # Restoring the missing fast pulsars must make them half of the restored total.
    assert q * found["fast_factor_matched"] / found["total_factor_matched"] == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(InputError, match="almost no"):
        paper.remnant_depletion(fit, at="mode", median_speed=9000)


def test_anisotropies_are_the_papers():
    assert paper.kick_anisotropy(1500) == pytest.approx(0.03, abs=0.005)
    # The paper's ejecta, with an anisotropy of 0.08, give just under 500 km/s.
    below, above = paper.kick_anisotropy([470, 500], mass_fraction=0.2, exhaust_speed=3e4)
    assert below < 0.08 < above
    with pytest.raises(InputError, match="faster than light"):
        paper.kick_anisotropy(1500, exhaust_speed=3e8)


def test_the_lyne_lorimer_curve_projects_to_their_formula():
    def shape(speed):
        return (speed / 330) ** 0.3 / (1 + (speed / 330) ** 3.3)

    curve = paper.lyne_lorimer_curve()
    speed = curve["speed"].value
    expected, shown = shape(speed) / integrate.quad(shape, 0, np.inf)[0], (speed > 20) & (speed < 1500)
    np.testing.assert_allclose(curve["transverse_pdf"].value[shown], expected[shown], rtol=5e-3)
