"""Headers that mean something else, and what a catalogue says of its columns."""

import argparse

import pytest

from psrvel.catalog import load_catalog
from psrvel.cli.catalog import add_source_arguments, load_from_arguments, sites_from_arguments
from psrvel.errors import InputError, PsrvelWarning

PARALLAX = {"parallax": 0.7, "parallax_err": 0.04}


@pytest.mark.parametrize(
    "cells",
    [
        {"Pi(deg)": "4(5)"},
        {"pi": "4(5)"},
        {"alpha (deg)": 71, "beta (deg)": 2.4},
        {"alpha": 71, "delta": 12, "lambda": 3, "beta": 2},
    ],
    ids=" ".join,
)
def test_beside_spin_angles_a_greek_letter_is_only_an_angle(table, cells):
    angles = table({"spin_pa": "118(4)"} | cells, name="angles.csv", complete=False)
    catalog = load_catalog(table(PARALLAX), angles)
    assert [catalog[key][0] for key in ("spin_pa", "parallax", "ra")] == [118, 0.7, 120]
    assert catalog.provenance["sources"][1]["not_used"] == list(cells)


def test_a_unit_can_rule_a_header_out(table):
    catalog = load_catalog(table({"Pi (deg)": "4(1)", "beta (deg)": 200, "varpi": "0.7(1)"}))
    assert catalog["parallax"].tolist() == [0.7]
    with pytest.raises(InputError, match=r"parallax \(deg\): .* far too large"):
        load_catalog(table({"parallax (deg)": "4(1)"}))


def test_one_letter_gives_way_and_bounds_share_a_unit(table):
    rows = {"l": 5, "GLON": 238, "GLAT": 5, "ra": "", "dec": "", "dist_low (pc)": 300, "dist_high": 500}
    catalog = load_catalog(table(rows))
    assert [catalog[key][0] for key in ("l", "dist_low", "dist_high")] == pytest.approx([238, 0.3, 0.5])


def test_an_unread_parallax_warns_and_its_error_follows_it(table):
    path = table({"dist_dm": 2, "plx_vlbi": 0.7, "e_plx_vlbi": 0.04})
    with pytest.warns(PsrvelWarning, match='no parallax.*columns={"plx_vlbi": "parallax"}'):
        catalog = load_catalog(path)
    assert "dist_dm (kpc). Not used: plx_vlbi, e_plx_vlbi." in catalog._repr_html_()
    catalog = load_catalog(path, columns={"plx_vlbi": "parallax"})
    assert (catalog["parallax"][0], catalog["parallax_err_low"][0]) == (0.7, 0.04)
    assert catalog.provenance["sources"][0]["used"]["parallax"] == "plx_vlbi (mas)"


def test_sexagesimal_hours_are_not_said_to_be_degrees(table):
    catalog = load_catalog(table(PARALLAX | {"ra": "08:00:00"}))
    used = catalog.provenance["sources"][0]["used"]
    assert catalog["ra"].tolist() == [120]
    assert (used["ra"], used["dec"]) == ("ra (sexagesimal)", "dec (deg)")
    stated = table(PARALLAX | {"ra": "08:00:00"})
    stated.write_text(stated.read_text().replace(",ra,", ",ra (hh:mm:ss),"))
    assert load_catalog(stated).provenance["sources"][0]["used"]["ra"] == "ra (hh:mm:ss)"


def test_a_truncated_query_warns(table, write):
    text = table(PARALLAX).read_text() + "#INFO\tWarning=truncated result (maxtup=1)\n"
    with pytest.warns(PsrvelWarning, match="limit on rows"):
        load_catalog(write(text))


def test_the_flags_reach_pulsars_and_sites_alike(table, write):
    parser = argparse.ArgumentParser()
    add_source_arguments(parser)
    pulsars = table({"dist": 1.5, "dist_err": 0.1, "mu": 7})
    sites = write("name,ra,dec,half_r,dist\nA,1,2,0.25,1000\n", "sites.csv")

    def load(units):
        args = parser.parse_args([str(pulsars), "--columns", "half_r=radius,mu=pmra", "--units", units])
        args.sites, args.kind = [sites], None
        (site,) = sites_from_arguments(args).all
        catalog = load_from_arguments(args)
        return site.radius, site.distance.low, catalog["dist"][0], catalog["pmra"][0]

    assert load("radius=deg,sites.csv:dist=pc") == (0.25, 1, 1.5, 7)
    with pytest.raises(InputError, match=r"fits both .*sites\.csv and .*input\.csv"):
        load("radius=deg,dist=pc")
    with pytest.raises(InputError, match="names 'mass', but no table"):
        load("radius=deg,sites.csv:dist=pc,mass=Msun")
