"""Files saved by any release open whole, and its likelihoods keep their values."""

import json
import shutil
from pathlib import Path

import numpy as np
import pinned
import pytest

import psrvel

HERE = Path(__file__).parent


def gathered(name):
    """The entries of every release's file, as RELEASE/ENTRY."""
    return {
        f"{release}/{key}": value
        for release in pinned.RELEASES
        for key, value in json.loads((HERE / release / f"{name}.json").read_text()).items()
    }


FITS, LIKELIHOODS = gathered("fits"), gathered("log-likelihood")
# Sums over ages are Monte Carlo integrals, and may change within the error that 1.1.0 allowed one pulsar.
# A saved fit whose own numerical check found more than that is held to twice what it found.
OVER_AGES = ("full", "full-listed", "steady")

# These runs are too short to pass their diagnostics.
pytestmark = pytest.mark.filterwarnings("ignore::psrvel.PsrvelWarning")


def opened(name):
    return psrvel.load_fit(HERE / name, law=pinned.Weibull() if name.endswith("own-law.nc") else None)


def slow_but(names, *quick):
    """Each release repeats the cases of those before it. A case is run as its first release saved it."""
    first = {}
    for name in names:
        first.setdefault(name.partition("/")[2], name)
    # Release 1.2.0 gave `full` another parameter, so that fit is a case of its own.
    names = [*first.values(), *(name for name in names if name == "1.2.0/full.nc")]
    return [name if name[6:] in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", FITS)
def test_a_fit_opens_whole_and_saves_again(name, tmp_path):
    old = dict(FITS[name])
    sums = old.pop("sums")
    fit = psrvel.load_fit(HERE / name)
    fit.save(tmp_path / "again.nc")
    for each in (fit, psrvel.load_fit(tmp_path / "again.nc")):
        new = json.loads(json.dumps(pinned.contents(each)))
        np.testing.assert_equal(pinned.as_far_as(old, new), old)
        for array, (shape, total) in sums.items():
            assert new["sums"][array] == [shape, pytest.approx(total, rel=1e-12)]
    assert f"ln Z = {old['evidence']['ln_z']:.3f}" in repr(fit)


@pytest.mark.parametrize("name", slow_but(FITS, "run/2.1.nc"))
def test_a_saved_model_gives_the_saved_likelihood(name):
    fit = opened(name)
    last = {parameter: values[-1, -1] for parameter, values in fit.posterior.items()}
    allowed = max(0.05, 2 * fit.diagnostics.numerical_error.worst) if Path(name).stem in OVER_AGES else 1e-6
    np.testing.assert_allclose(
        fit.model.log_likelihood(fit.catalog, last), fit.log_likelihood[-1, -1], atol=allowed
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1.3.0/full.nc", "1.3.0/full-listed.nc"])
def test_a_saved_likelihood_is_as_accurate_as_its_fit_says(name):
    """The fit states a root-mean-square error over its draws. One draw alone may be off by more."""
    fit = opened(name)
    saved = fit.log_likelihood
    errors = []
    for draw in np.ndindex(saved.shape[:2]):
        point = {parameter: values[draw] for parameter, values in fit.posterior.items()}
        errors.append(fit.model.log_likelihood(fit.catalog, point) - saved[draw])
    rms = np.sqrt(np.mean(np.square(errors), axis=0))
    assert rms.max() < 2 * fit.diagnostics.numerical_error.worst


@pytest.mark.parametrize("case", slow_but(LIKELIHOODS, "closed form, paper"))
def test_the_likelihood_keeps_its_values(case):
    release, name = case.split("/")
    terms = pinned.log_likelihood(name, psrvel.load_catalog(HERE / release / "catalog.csv"))
    np.testing.assert_allclose(terms, LIKELIHOODS[case], atol=0.05 if name in OVER_AGES else 1e-6)


@pytest.mark.parametrize("name", slow_but(FITS))
def test_a_saved_fit_is_reported_and_exported(name, tmp_path):
    fit = opened(name)
    psrvel.write_report(fit, tmp_path / "report.html")
    assert "12 pulsars" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(psrvel.estimate_pulsars(fit, draws=100)) == 12
    assert psrvel.export_law(fit, "table").form == "table"


@pytest.mark.parametrize("release", pinned.RELEASES)
def test_a_calibration_resumes_and_reports(release, tmp_path):
    shutil.copy(HERE / release / "calibration/calibration.json", tmp_path)
    saved = json.loads((tmp_path / "calibration.json").read_text())["mocks"]
    calibration = psrvel.calibrate("1.1", **pinned.CALIBRATION, out=tmp_path)
    assert [pinned.as_far_as(*pair) for pair in zip(saved, calibration.mocks, strict=True)] == saved
    summary = calibration.summary().loc["1.1"].to_dict("index")
    for name, old in json.loads((HERE / release / "calibration.json").read_text()).items():
        assert pinned.as_far_as(old, summary[name]) == pytest.approx(old)
    psrvel.write_report(calibration, tmp_path / "report.html")
    assert "3 mocks" in (tmp_path / "report.html").read_text(encoding="utf-8")
