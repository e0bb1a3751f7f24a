import json

import numpy as np
import pytest

from psrvel.catalog import Catalog, covariate, independent_parallax, is_recycled, load_catalog
from psrvel.errors import InputError

PARALLAX = {"parallax": 1, "parallax_err": 0.1, "dist_dm": 2}
SPINS = {
    "crab": {"period": 0.033, "period_dot": 4.2e-13},
    "fast_young": {"period": 0.016, "period_dot": 5e-14},
    "old": {"period": 1, "period_dot": 1e-16},
    "weak": {"period": 0.1, "period_dot": 5e-18, "binary": "DD"},
    "spinning_up": {"period": 0.2, "period_dot": -1e-18},
    "fast": {"period": 0.005},
    "slow": {"period": 2},
    "no_spin": {"binary": "yes"},
    "wide": {"period": 1, "period_dot": 1e-15, "binary": "BT"},
}


@pytest.fixture
def spins(table):
    return table(*({"name": name, "dist_dm": 1, "age_myr": ""} | row for name, row in SPINS.items()))


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({"sample": "young"}, "crab fast_young"),
        ({"sample": "normal"}, "crab fast_young old"),
        ({"sample": "normal", "binaries": True, "max_age": 50}, "crab fast_young wide"),
        ({"sample": "recycled"}, "weak spinning_up fast no_spin"),
        ({"sample": "recycled", "binaries": False}, "spinning_up fast"),
    ],
)
def test_samples(settings, kept, spins):
    catalog = load_catalog(spins, **settings)
    assert catalog["name"].tolist() == kept.split()
    assert (is_recycled(catalog) == (settings["sample"] == "recycled")).all()
    assert load_catalog(load_catalog(spins), **settings).to_json() == catalog.to_json()
    assert load_catalog(spins, **catalog.provenance["selection"]).to_json() == catalog.to_json()
    assert Catalog.from_json(catalog.to_json()).sample == settings["sample"]


def test_a_restored_sample_cannot_become_another(spins):
    restored = Catalog.from_json(load_catalog(spins, sample="normal", binaries=True).to_json())
    with pytest.raises(InputError, match="cannot be widened"):
        load_catalog(restored, sample="recycled")
    with pytest.raises(InputError, match="young, normal, recycled"):
        load_catalog(spins, sample="old")


def test_a_parallax_keeps_its_own_reference(table, write):
    references = ["cbv+09", "dcl+16", "bmk+90a", "dgb+19", "", "Brisken et al. 2002", "2019ApJ...875..100D"]
    first = table(*(PARALLAX | {"parallax_ref": text} for text in references), {"dist_dm": 1})
    catalog = load_catalog(first)
    expected = [False, False, False, True, True, False, True, False]
    for copy in (catalog, load_catalog(write(catalog.to_csv())), Catalog.from_json(catalog.to_json())):
        assert independent_parallax(copy).tolist() == expected
        assert copy["dist_dm"][0] == 2
    later = table(PARALLAX, {"dist_dm": 3}, name="later.csv", complete=False)
    assert independent_parallax(load_catalog(first, later))[:2].tolist() == [True, False]
    plain = table(PARALLAX, name="plain.csv")
    assert "parallax_ref" not in load_catalog(plain).columns
    assert load_catalog(plain).fingerprint == catalog[:1].fingerprint
    assert not independent_parallax(load_catalog(plain, first))[0]


def test_radial_velocities(table, write):
    rows = [(-31.5, 2), (12, ""), (12, 0), ("", "")]
    path = table(*({"dist_dm": 1, "radial_velocity": v, "radial_velocity_error": e} for v, e in rows))
    catalog = load_catalog(path)
    np.testing.assert_array_equal(catalog["v_los"], [-31.5, np.nan, np.nan, np.nan])
    assert "no error was not used (add v_los_err to use it): P1, P2." in catalog.notes[0]
    assert catalog.table["v_los_err"].unit == "km/s"
    assert load_catalog(write(catalog.to_csv())).fingerprint == catalog.fingerprint
    plain = table(*[{"dist_dm": 1}] * 4, name="plain.csv")
    assert "v_los" not in load_catalog(plain).columns
    assert load_catalog(plain).fingerprint != catalog.fingerprint
    assert load_catalog(plain)[1:].fingerprint == catalog[1:].fingerprint
    later = table({"v_los": 5}, {"v_los": 7, "v_los_err": 1}, name="later.csv", complete=False)
    assert load_catalog(path, later)["v_los"][:2].tolist() == [-31.5, 7]
    assert load_catalog(plain, later)["v_los_err"][1] == 1


def test_velocities_that_an_old_file_only_carried_stay_unused(table):
    catalog = load_catalog(table({"dist_dm": 1, "v_los": 5, "v_los_err": 1}))
    assert Catalog.from_json(catalog.to_json()).fingerprint == catalog.fingerprint
    document = json.loads(catalog.to_json())
    del document["checked"]
    old = Catalog.from_json(json.dumps(document))
    assert old["v_los_given"].tolist() == [5]
    assert old.fingerprint == load_catalog(table({"dist_dm": 1})).fingerprint


def test_covariates(spins, table, paper):
    catalog = load_catalog(spins, max_age=np.inf)
    assert covariate(catalog, "b_field")[0] == pytest.approx(3.8e12, rel=0.01)  # the Crab's
    assert covariate(catalog, "edot")[0] == pytest.approx(4.6e38, rel=0.01)
    assert np.isnan(covariate(catalog, "b_field")[catalog.index("spinning_up")])
    assert covariate(paper, "source_type").tolist() == [""] * 47
    assert covariate(paper, "log10_age_printed")[0] == 5.6
    with pytest.raises(InputError, match="b_field, edot, source_type, name"):
        covariate(paper, "field")
    types = ['"AXP,NRAD"', '"XINS,NRAD"', "RRAT(?)", "NRAD", "HE[abc+01]", ""]
    typed = table(*({"dist_dm": 1, "type": text} for text in types), name="typed.csv")
    untyped = table({"name": "new", "ra": 10, "dist_dm": 1}, name="untyped.csv")
    labels = covariate(load_catalog(typed, untyped), "source_type").tolist()
    assert labels == ["magnetar", "xins", "rrat", "radio_quiet", "radio", "radio", ""]
    own = table({"dist_dm": 1, "type": "CCO"}, {"dist_dm": 1}, name="own.csv")
    assert covariate(load_catalog(own), "source_type").tolist() == ["cco", ""]
