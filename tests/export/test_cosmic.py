"""Exports, run through COSMIC itself."""

import configparser
import io
import json
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import psrvel

pytestmark = pytest.mark.slow


def first_kicks(count, changes=(), columns=None):
    """COSMIC's record of the first supernova in each of `count` wide binaries."""
    from cosmic.evolve import Evolve
    from cosmic.sample.initialbinarytable import InitialBinaryTable

    categories = json.loads((files("cosmic") / "data/cosmic-settings.json").read_text())
    (bse,) = (each["settings"] for each in categories if each["category"] == "bse")
    settings = {s["name"]: next(o["name"] for o in s["options"] if o.get("default")) for s in bse}
    settings = {name: numbers(value) for name, value in settings.items()} | dict(changes)
    each = np.ones(count)
    binaries = InitialBinaryTable.InitialBinaries(
        m1=14 * each, m2=5 * each, porb=1e5 * each, ecc=0 * each, tphysf=30 * each,
        kstar1=each, kstar2=each, metallicity=0.02 * each,
    )  # fmt: skip
    if columns is not None:
        del settings["natal_kick_array"]
        binaries = binaries.assign(**columns)
    engine = {"stellar_engine": "sse", "path_to_tracks": "", "path_to_he_tracks": ""}
    seeds = np.random.default_rng(0).integers(1, 2**31, count)
    kicks = Evolve.evolve(binaries, BSEDict=settings, SSEDict=engine, randomseed=seeds, nproc=1)[3]
    return kicks[kicks["star"] == 1]


def numbers(value):
    """COSMIC states its lists as text, with fractions such as 2.0/21.0."""
    return json.loads(value.replace("2.0/21.0", str(2 / 21))) if isinstance(value, str) else value


def test_cosmic_applies_the_drawn_kicks(paper_fits):
    text = psrvel.export_law(paper_fits["2.1"], "cosmic", n_binaries=50).text
    ours = pd.read_csv(io.StringIO(text), comment="#")
    theirs = first_kicks(50, columns=ours)
    for name in ("natal_kick", "phi", "theta", "mean_anomaly"):
        np.testing.assert_allclose(theirs[name], ours[f"{name}_1"], rtol=1e-6, err_msg=name)


def test_cosmic_draws_the_exported_maxwellian(paper_fits):
    parser = configparser.ConfigParser()
    parser.read_string(psrvel.export_law(paper_fits["1.1"], "cosmic").text)
    speeds = first_kicks(2000, {name: json.loads(value) for name, value in parser["bse"].items()})[
        "natal_kick"
    ]
    fitted = stats.maxwell(scale=np.median(paper_fits["1.1"].posterior["sigma1"]))
    assert len(speeds) == 2000
    assert stats.kstest(speeds, fitted.cdf).pvalue > 1e-3
    assert stats.kstest(speeds, stats.maxwell(scale=265).cdf).pvalue < 1e-3  # COSMIC's own sigma
