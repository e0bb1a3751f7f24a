"""Published files, which PSRVEL_TEST_DATA locates."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from psrvel.catalog import load_catalog
from psrvel.errors import InputError

EVERYTHING = {"max_age": np.inf, "binaries": True, "clusters": True, "extragalactic": True}


@pytest.fixture(scope="module")
def atnf(real_data):
    return load_catalog(real_data / "atnf/psrcat_v2.7.0.db.gz")


def values(catalog, name, *keys):
    return [catalog[key][catalog.index(name)] for key in keys]


def test_the_counts_of_v2_7_0(atnf, reasons):
    assert atnf.provenance["atnf_version"] == "2.7.0"
    assert (len(atnf), len(atnf) + len(atnf.excluded)) == (157, 4351)
    assert len(atnf) + sum("distance" in reason for reason in reasons(atnf).values()) == 161
    assert len(load_catalog(atnf, min_parallax_snr=3)) == 47


def test_the_samples_of_v2_7_0(atnf, reasons):
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # no speed is impossible
        sizes = [len(load_catalog(atnf, sample=sample)) for sample in ("young", "normal", "recycled")]
        everything = load_catalog(atnf, **EVERYTHING)
    assert sizes == [157, 221, 245]
    assert not any("same pulsar" in reason for reason in everything.excluded["reason"])
    assert reasons(everything)["J1244-4708"] == "position contradicts the name"  # its sign is lost


@pytest.mark.parametrize(
    ("file", "pulsar", "expected"),
    [
        ("other-names.csv", "J0633+1746", {"pmra": 142, "dist": 0.25}),
        ("other-names.csv", "J1809-1943", {"pmdec": -16.2, "dist": 2.5}),
        (
            "magnetar-table.csv",
            "J0146+6145",
            {"dist": 3.6, "dist_err_low": 0.4, "ra": 26.5933, "dec": 61.7508},
        ),
        (None, "J1808-2024", {"dist": 8.7, "dist_err_low": 1.5, "dist_err_high": 1.8}),
    ],
)
def test_other_names_join_by_position(file, pulsar, expected, atnf, cases, real_data):
    catalog = load_catalog(atnf, cases / file if file else real_data / "tables/mcgill_magnetars.csv")
    assert len(catalog) == (157 if file else 158)  # J1907+0919 gains a distance
    assert values(catalog, pulsar, *expected) == pytest.approx(list(expected.values()), abs=5e-5)


def test_the_mcgill_catalogue(atnf, real_data):
    notes = " ".join(load_catalog(atnf, real_data / "tables/mcgill_magnetars.csv").notes)
    assert "SGRJ1745-2900 is J1745-2900" in notes
    assert "no earlier source has: SAGITTARIUSASTAR" in notes  # 2 arcsec from it


def test_an_export_with_a_stray_semicolon(real_data):
    catalog = load_catalog(real_data / "exports/v1.63_long_csv_with_errors.txt.gz")
    assert (len(catalog), len(catalog) + len(catalog.excluded)) == (136, 2811)
    assert "damaged record" not in catalog.excluded["reason"]


def test_the_traps_of_v2_7_0(atnf, reasons):
    assert values(atnf, "J0332+5434", "pmra_err", "distance_source") == [0.03, "parallax"]
    assert values(atnf, "J1833-0827", "pmra", "pmdec") == pytest.approx([-30.85, 13.17], abs=0.005)
    assert values(atnf, "J0117+5914", "pmra", "pmdec") == pytest.approx([-3.32, 18.08], abs=0.005)
    assert np.hypot(*values(atnf, "J1836-0436", "pmra_err", "pmdec_err")) == pytest.approx(np.hypot(4.5, 14))
    assert values(atnf, "J2325+6316", "parallax", "parallax_err_low", "distance_source") == [
        -0.01,
        0.049,
        "parallax+dm",
    ]
    assert np.isnan(values(atnf, "J2305+3100", "dist_dm"))
    assert values(atnf, "J1932+1059", "distance_source") == ["parallax"]
    assert [reasons(atnf)[name] for name in ("J1905-0056", "J1901+0156", "J1747-2958")] == [
        "no proper motion",
        "proper motion has no error",
        "only one proper-motion component",
    ]


def test_the_printed_sample_loads_back(atnf, write, assert_same):
    everything = load_catalog(atnf, **EVERYTHING)
    assert_same(everything, load_catalog(write(everything.to_csv()), **EVERYTHING))


@pytest.mark.parametrize("style", ["long", "long_error", "long_error_csv", "short_error"])
def test_exports_agree_with_the_database(style, atnf, real_data):
    export = load_catalog(real_data / f"exports/v2.7.0_{style}.txt")
    # The exports have no references for DIST, and hide seven ecliptic motions behind zeros.
    assert set(export["name"]) - set(atnf["name"]) == {"J0357+3205", "J1809-2332"}
    assert len(set(atnf["name"]) - set(export["name"])) == 7
    # test_where_psrcat_differs has the other two.
    export = load_catalog(export, exclude=["J0357+3205", "J1809-2332", "J1841-0425", "J1902+0615"])
    database = atnf[[atnf.index(name) for name in export["name"]]]
    # psrcat prints a rotated motion to whole mas/yr in the long styles, and errors to two figures.
    rotated = database["pmra"] != database["pmra"].round(8)
    assert rotated.sum() == 7
    for key in ("pmra", "pmdec"):
        slack = np.where(rotated, 5.1e-4 if style == "short_error" else 0.5, 0)
        assert np.all(np.abs(export[key] - database[key]) <= slack)
        slack = np.where(rotated & (style == "long"), 1.0, 0.05 * database[f"{key}_err"])
        assert np.all(np.abs(export[f"{key}_err"] - database[f"{key}_err"]) <= slack)
    # The database has two positions for J1836-1008, 5 arcsec apart; psrcat prints the ecliptic one.
    slack = np.where(export["name"] == "J1836-1008", 5 / 3600, 5.1e-4)
    assert np.all(np.abs([export[key] - database[key] for key in ("ra", "dec")]) <= slack)
    for key in ("parallax", "dist_dm"):
        np.testing.assert_allclose(export[key], database[key], rtol=0, atol=5.1e-4, err_msg=key)
    np.testing.assert_allclose(export["parallax_err_low"], database["parallax_err_low"], rtol=0.05)
    np.testing.assert_allclose(export["age_myr"], database["age_myr"], rtol=0.005)
    assert export["bname"].tolist() == database["bname"].tolist()


@pytest.mark.parametrize(("name", "ecliptic"), [("J1841-0425", (6, -10)), ("J1902+0615", (-4, -7))])
def test_where_psrcat_differs(name, ecliptic, atnf, real_data):
    """For these two ecliptic motions psrcat's rotation is not astropy's. Ours is."""
    place = SkyCoord(*values(atnf, name, "ra", "dec"), unit="deg").barycentricmeanecliptic
    east, north = ecliptic * (u.mas / u.yr)
    moving = SkyCoord(place.lon, place.lat, pm_lon_coslat=east, pm_lat=north, frame=place.name).icrs
    expected = pytest.approx([moving.pm_ra_cosdec.value, moving.pm_dec.value], abs=5e-4)
    assert values(atnf, name, "pmra", "pmdec") == expected
    export = load_catalog(real_data / "exports/v2.7.0_short_error.txt")
    assert values(export, name, "pmra", "pmdec") != expected


@pytest.mark.parametrize(
    ("file", "rows", "pulsar", "expected"),
    [
        ("exports/v1.58_short_with_errors.txt.gz", 2636, "B2351+61", [22, 3, 6, 2]),
        ("exports/v2.6.5_long_csv_with_errors.txt.gz", 4303, "B0011+47", [19.3, 1.8, -19.7, 1.5]),
        ("par/pint_vela_wave.par", 1, "J0835-4510", [-49.68, 0.06, 29.9, 0.1]),
        ("vlbi/verbunt2017.csv", 28, "J0108-1431", [75.05, 2.26, -152.54, 1.65]),
        ("vlbi/vlbi81.csv", 81, "J1645-0317", [-1.01, 0.05, 20.52, 0.175]),
    ],
)
def test_other_files(file, rows, pulsar, expected, real_data):
    catalog = load_catalog(real_data / file, **EVERYTHING)
    assert len(catalog) + len(catalog.excluded) == rows
    assert values(catalog, pulsar, "pmra", "pmra_err", "pmdec", "pmdec_err") == pytest.approx(expected)


def test_the_vlbi_samples(real_data):
    assert len(load_catalog(real_data / "vlbi/vlbi81.csv")) == 48
    assert len(load_catalog(real_data / "vlbi/verbunt2017.csv", max_age=np.inf)) == 28


def test_ecliptic_timing_solutions(real_data):
    catalog = load_catalog(real_data / "par/pint_MSP_B1855+09_lambda_beta.par", **EVERYTHING)
    # The file's comments hold a separate fit in equatorial coordinates.
    assert values(catalog, "B1855+09", "ra", "dec") == pytest.approx([284.401639, 9.721470], abs=1e-4)
    solution = load_catalog(real_data / "par/pint_MSP_J0023+0923_elong_elat.par", **EVERYTHING)
    synthetic = load_catalog(real_data / "atnf/psrqpy_test_catalogue.db", **EVERYTHING)
    keys = ("ra", "dec", "pmra", "pmra_err", "pmdec", "pmdec_err", "parallax_err_low", "age_myr")
    assert values(solution, "J0023+0923", *keys) == pytest.approx(values(synthetic, "TEST1", *keys), rel=1e-5)


@pytest.mark.parametrize("file", ["psrcat_J0117+5914", "utmost_J0835-4510", "utmost_J1705-1906"])
def test_solutions_without_a_distance_repeat_the_database(file, atnf, real_data, table):
    name = file.partition("_")[2]
    catalog = load_catalog(table({"name": name, "dist_dm": 1}, complete=False), real_data / f"par/{file}.par")
    keys = ("ra", "dec", "pmra", "pmra_err", "pmdec", "pmdec_err")
    assert values(catalog, name, *keys) == pytest.approx(values(atnf, name, *keys), rel=1e-4)


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("exports/no_header_no_proper_motion.txt", "no header"),
        ("exports/v2.7.0_short.txt", "export a style with errors"),
        ("exports/v2.7.0_short_csv.txt", "export a style with errors"),
        ("par/utmost_J1709-1640.par", "proper motion has no error"),
        ("par/utmost_J1825-0935.par", "proper motion has no error"),
        ("par/utmost_J1919+0021.par", "proper motion has no error"),
        ("par/utmost_J1705-1906.par", "no distance"),
        ("par", "repeats the pulsar J0835-4510"),
    ],
)
def test_refusals(file, cause, real_data):
    with pytest.raises(InputError, match=cause):
        load_catalog(real_data / file)
