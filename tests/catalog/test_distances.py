import numpy as np
import pytest

from psrvel.catalog import Catalog, load_catalog

GOOD = {"parallax": 0.5, "parallax_err": 0.05}
WEAK = {"parallax": 0.5, "parallax_err": 0.3}
DIST = {"dist": 2.4, "dist_err": 0.5}
BOUNDS = {"dist_low": 1.7, "dist_high": 2.6}
FAR = {"dist_low": 8, "dist_high": 9}
DM = {"dist_dm": 3.0}


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (GOOD | DIST | BOUNDS | DM, "parallax"),
        (WEAK | DM, "parallax+dm"),
        ({"parallax": 0.9, "parallax_err": 0.3} | DM, "parallax+dm"),
        ({"parallax": -0.1, "parallax_err": 0.01} | DM, "parallax+dm"),
        (WEAK, "parallax"),
        (WEAK | DIST | DM, "parallax+dist"),
        (WEAK | {"dist": 2.0, "dist_err": 1.2} | DM, "parallax+dm"),
        (WEAK | {"dist_low": 1.25, "dist_high": 5.0} | DM, "parallax+dm"),
        (DIST | BOUNDS | DM, "dist+bounds"),
        (DIST | {"dist_low": 1.9, "dist_high": 2.9}, "dist"),
        (DIST | FAR, "dist"),
        (BOUNDS | DM, "bounds"),
        ({"dist_high": 4} | DM, "bounds+dm"),
        ({"dist_low": 1, "dist_high": "inf"} | DM, "bounds+dm"),
        ({"dist": 2} | DM, "dm"),
        (GOOD | DM | {"distance_source": "DM + parallax"}, "parallax+dm"),
    ],
)
def test_the_terms_of_one_source(row, expected, table):
    assert load_catalog(table(row))["distance_source"].tolist() == [expected]


@pytest.mark.parametrize(
    ("earlier", "later", "expected"),
    [
        (BOUNDS, GOOD, "parallax"),
        (DM, WEAK, "parallax+dm"),
        (GOOD | DM, WEAK, "parallax+dm"),
        (WEAK, DM, "parallax+dm"),
        (GOOD, DIST, "parallax+dist"),
        (GOOD, BOUNDS, "parallax+bounds"),
        (GOOD, FAR, "bounds"),
        (DIST, BOUNDS, "bounds"),
        (BOUNDS | DM, DIST, "dist"),
        (DIST, {"dist_high": 2.5}, "dist+bounds"),
        (DM | {"distance_source": "dm"}, GOOD, "parallax"),
        (GOOD | {"dist": 2.0, "dist_err": 0.2} | DM, WEAK, "parallax+dm"),
    ],
)
def test_a_later_measurement_takes_effect(earlier, later, expected, table, write):
    first, second = table(earlier, name="first.csv"), table(later, complete=False)
    catalog = load_catalog(first, second)
    assert catalog["distance_source"].tolist() == [expected]
    for key in set(later) & set(catalog.columns):
        assert catalog[key][0] == later[key]
    loaded = load_catalog(first)
    for same in ([first, second], [loaded, second], [Catalog.from_json(loaded.to_json()), second]):
        assert load_catalog(same).fingerprint == catalog.fingerprint
    assert load_catalog(write(catalog.to_csv())).fingerprint == catalog.fingerprint


def test_notes_on_distances(table):
    notes = load_catalog(table(GOOD | FAR, WEAK, GOOD | DM | {"distance_source": "dm"})).notes
    assert "The parallax and the distance bounds contradict each other; the parallax was used: P0." in notes
    assert "The data set no firm upper limit on the distance, so the distance prior does: P1." in notes
    assert any(note.startswith("The distance_source column leaves out the parallax") for note in notes)


def test_sources_join_by_j_or_b_name(paper, table, reasons):
    rows = [
        {"name": "B0531+21"} | GOOD,
        {"name": "J0835−4510", "pmra": 1, "pmra_err": 2, "pmdec": 3, "pmdec_err": 4},
    ]
    rows += [
        {"name": "J0139+5814", "pmra": 5, "pmdec": 5, "age_myr": 3, "by": "me"},
        {"name": "J9999+0000"} | GOOD,
    ]
    catalog = load_catalog("paper", table(*rows, complete=False))
    assert catalog["name"].tolist() == paper["name"].tolist()
    crab, vela = catalog.index("J0534+2200"), catalog.index("B0833-45")
    assert (catalog["distance_source"][crab], catalog["pmra"][crab]) == ("parallax", paper["pmra"][crab])
    assert (catalog["distance_source"][vela], catalog["pmdec_err"][vela]) == ("bounds", 4)
    assert (catalog["pmra"][0], catalog["age_myr"][0], catalog["by"][0]) == (paper["pmra"][0], 3, "me")
    assert any(
        "lacks an error or a component, and was not used: J0139+5814" in note for note in catalog.notes
    )
    assert reasons(catalog) == {"J9999+0000": "no position"}
    assert [source["rows"] for source in catalog.provenance["sources"]] == [47, 4]


def test_a_later_motion_is_rotated_at_the_earlier_position(table):
    motion = {"pml": 10, "pml_err": 1, "pmb": 0, "pmb_err": 3}
    whole = load_catalog(table(DM | motion | {"pmra": "", "pmdec": ""}))
    joined = load_catalog(table(DM | {"pm_corr": 0.5}, name="first.csv"), table(motion, complete=False))
    assert joined.fingerprint == whole.fingerprint
    assert np.hypot(joined["pmra"], joined["pmdec"]) == pytest.approx(10)


def test_a_source_that_adds_nothing_says_so(table):
    catalog = load_catalog("paper", table({"name": "B0531+21", "paralax": 0.5}, complete=False))
    assert "gives no measurement" in catalog.notes[0]
