"""Files saved by release 1.0.0 open whole, and its likelihoods keep their values."""

import json
import shutil
from pathlib import Path

import numpy as np
import pinned
import pytest

import psrvel

RELEASE = Path(__file__).parent / "1.0.0"
FITS, LIKELIHOODS, CALIBRATION = (
    json.loads((RELEASE / f"{name}.json").read_text()) for name in ("fits", "log-likelihood", "calibration")
)

# These runs are too short to pass their diagnostics.
pytestmark = pytest.mark.filterwarnings("ignore::psrvel.PsrvelWarning")


def opened(name):
    return psrvel.load_fit(RELEASE / name, law=pinned.Weibull() if name == "own-law.nc" else None)


def slow_but(names, *quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", FITS)
def test_a_fit_opens_whole_and_saves_again(name, tmp_path):
    old = dict(FITS[name])
    sums = old.pop("sums")
    fit = psrvel.load_fit(RELEASE / name)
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
    np.testing.assert_allclose(
        fit.model.log_likelihood(fit.catalog, last), fit.log_likelihood[-1, -1], atol=1e-6
    )


@pytest.mark.parametrize("case", slow_but(LIKELIHOODS, "closed form, paper", "quadrature", "orbit"))
def test_the_likelihood_keeps_its_values(case):
    catalog = psrvel.load_catalog(RELEASE / "catalog.csv")
    np.testing.assert_allclose(pinned.log_likelihood(case, catalog), LIKELIHOODS[case], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_a_saved_fit_is_reported_and_exported(name, tmp_path):
    fit = opened(name)
    psrvel.write_report(fit, tmp_path / "report.html")
    assert "12 pulsars" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(psrvel.estimate_pulsars(fit, draws=100)) == 12
    assert psrvel.export_law(fit, "table").form == "table"


def test_a_calibration_resumes_and_reports(tmp_path):
    shutil.copy(RELEASE / "calibration/calibration.json", tmp_path)
    saved = json.loads((tmp_path / "calibration.json").read_text())["mocks"]
    calibration = psrvel.calibrate("1.1", **pinned.CALIBRATION, out=tmp_path)
    assert [pinned.as_far_as(*pair) for pair in zip(saved, calibration.mocks, strict=True)] == saved
    summary = calibration.summary().loc["1.1"].to_dict("index")
    for name, old in CALIBRATION.items():
        assert pinned.as_far_as(old, summary[name]) == pytest.approx(old)
    psrvel.write_report(calibration, tmp_path / "report.html")
    assert "3 mocks" in (tmp_path / "report.html").read_text(encoding="utf-8")
