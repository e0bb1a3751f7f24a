import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import BarycentricMeanEcliptic, Galactic, SkyCoord
from astropy.table import MaskedColumn, QTable, Table

from psrvel.catalog import load_catalog
from psrvel.errors import InputError


def test_tables_in_memory(paper, assert_same):
    frame = paper.table.to_pandas()
    unnamed_index = frame.set_index("name").rename_axis(None).drop(columns="bname")
    sources = (paper.table, Table(paper.table), frame, frame.convert_dtypes(), frame.set_index("name"))
    for source in (*sources, unnamed_index, paper.table.as_array()):
        assert load_catalog(source).fingerprint == paper.fingerprint
    assert_same(paper, load_catalog(frame))


def test_units_are_converted(paper, assert_same):
    table = paper.table
    units = {"ra": u.hourangle, "dec": u.rad, "pmra": u.arcsec / u.yr, "dist_low": u.pc, "period": u.ms}
    for key, unit in (units | {"age_myr": u.yr}).items():
        table[key] = table[key].to(unit)
    assert_same(paper, load_catalog(table), rtol=1e-9)
    table["pmra"] = table["pmra"].value * u.km / u.s
    with pytest.raises(InputError, match="column pmra: the unit 'km / s' cannot be converted"):
        load_catalog(table)


def test_a_skycoord_column(paper, assert_same):
    table = paper.table
    table["where"] = SkyCoord(l=table["l"], b=table["b"], frame="galactic")
    table.remove_columns(["ra", "dec", "l", "b"])
    assert_same(paper, load_catalog(table), rtol=1e-9)


@pytest.mark.parametrize("kind", [Table, QTable, Table.to_pandas])
def test_a_masked_value_is_missing(kind, paper, reasons):
    table = Table(paper.table)
    table["pmra"] = MaskedColumn(table["pmra"].astype(int), mask=np.arange(47) == 1)
    assert reasons(load_catalog(kind(table))) == {"J0332+5434": "only one proper-motion component"}


def test_a_bad_value_in_a_frame_names_its_row(paper):
    frame = paper.table.to_pandas().astype({"pmra": object})
    frame.loc[2, "pmra"] = "?"
    with pytest.raises(InputError, match=r"DataFrame, row 2, pulsar J0358\+5413, column pmra"):
        load_catalog(frame)
    with pytest.raises(InputError, match="no pulsars"):
        load_catalog(pd.DataFrame())


@pytest.mark.parametrize(
    ("frame", "keys"), [(Galactic, "l b pml pmb"), (BarycentricMeanEcliptic, "elong elat pmelong pmelat")]
)
def test_motions_and_their_covariance_rotate_as_in_astropy(frame, keys):
    rng, n = np.random.default_rng(0), 40
    lon, lat = rng.uniform(0, 360, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))
    motion, errors, corr = rng.normal(0, 50, (2, n)), rng.uniform(0.1, 5, (2, n)), rng.uniform(-0.9, 0.9, n)
    keys = keys.split()
    columns = dict(zip(keys, (lon, lat, *motion), strict=True))
    columns |= {f"{keys[2]}_err": errors[0], f"{keys[3]}_err": errors[1], "pm_corr": corr}
    catalog = load_catalog(columns | {"name": np.arange(n), "dist_dm": np.ones(n)}, max_age=np.inf)

    def icrs(east, north):
        names = list(frame().get_representation_component_names("s"))
        speeds = {names[0]: east * u.mas / u.yr, names[1]: north * u.mas / u.yr}
        there = SkyCoord(frame(lon * u.deg, lat * u.deg, **speeds)).icrs
        return there, np.array([there.pm_ra_cosdec.value, there.pm_dec.value])

    there, expected = icrs(*motion)
    assert there.separation(SkyCoord(catalog["ra"], catalog["dec"], unit="deg")).arcsec.max() < 0.05
    np.testing.assert_allclose([catalog["pmra"], catalog["pmdec"]], expected, atol=1e-4)
    np.testing.assert_allclose(
        [catalog["l"], catalog["b"]], [there.galactic.l.deg, there.galactic.b.deg], atol=1e-4
    )
    # The columns of the covariance's Cholesky factor rotate like proper motions.
    first, second = icrs(errors[0], corr * errors[1])[1], icrs(0 * corr, np.sqrt(1 - corr**2) * errors[1])[1]
    rotated = np.hypot(first, second)
    np.testing.assert_allclose([catalog["pmra_err"], catalog["pmdec_err"]], rotated, rtol=1e-4)
    np.testing.assert_allclose(
        catalog["pm_corr"], (first.prod(0) + second.prod(0)) / rotated.prod(0), atol=1e-4
    )


def test_a_journal_table():
    row = {"PSR": "J0130-0030", "RAh": 1, "RAm": 30, "RAs": 0.0, "DE-": "-", "DEd": 0, "DEm": 30, "DEs": 0.0}
    row |= {"pmRA": 1, "e_pmRA": 2, "pmDE": 3, "e_pmDE": 4, "Plx": 5, "e_Plx": 0.6, "E_Plx": 0.7}
    catalog = load_catalog(Table([row]), max_age=np.inf)
    keys = ("ra", "dec", "pmdec_err", "parallax_err_low", "parallax_err_high")
    assert [catalog[key][0] for key in keys] == [22.5, -0.5, 4, 0.6, 0.7]


def test_a_psrqpy_query(reasons):
    """psrqpy derives PMRA and PML without errors, gives AGE in years, and cuts ASSOC to its first entry."""
    nan = np.nan
    columns = {
        "JNAME": ["J0101+0101", "J0600+2300", "J0303+0303"],
        "PSRJ": ["J0101+0101", "J0600+2300", "J0303+0303"],
        "NAME": ["B0058+00", "J0600+2300", "J0303+0303"],
        "RAJD": [15.0, 90.0, 45.0],
        "DECJD": [1.0, 23.0, 3.0],
        "PMRA": [5.0, 7.0, 1.0],
        "PMRA_ERR": [1.0, nan, 1.0],
        "PMDEC": [6.0, 8.0, 1.0],
        "PMDEC_ERR": [1.0, nan, 1.0],
        "PMELONG": [nan, 7.0, nan],
        "PMELONG_ERR": [nan, 2.0, nan],
        "PMELAT": [nan, 8.0, nan],
        "PMELAT_ERR": [nan, 3.0, nan],
        "PML": [99.0] * 3,
        "PMB": [99.0] * 3,
        "DIST": [1.5, 2.5, 3.0],
        "DIST_DM": [1.5, 2.5, 3.0],
        "AGE": [2e6, 3e6, 4e6],
        "ASSOC": ["", "", "XRS"],
        "ASSOC_ORIG": ["", "", "XRS:X1[abc+01],GC:M0"],
    }

    class Query:
        table = catalogue_table = Table(columns, meta={"version": "9.9.9"})

    for source in (pd.DataFrame(columns), Query()):
        catalog = load_catalog(source)
        assert catalog["bname"].tolist() == ["B0058+00", ""]
        assert catalog["age_myr"].tolist() == [2, 3]
        assert catalog["distance_source"].tolist() == ["dm", "dm"]
        np.testing.assert_allclose([catalog["pmra"], catalog["pmdec_err"]], [[5, 7], [1, 3]], rtol=1e-6)
        assert reasons(catalog) == {"J0303+0303": "in a globular cluster"}
    assert catalog.provenance["atnf_version"] == "9.9.9"
    assert "has no BINARY column" in catalog.notes[0]
