import csv
import math

import matplotlib
import numpy as np
import pytest

import psrvel
from psrvel import InputError, Model, paper
from psrvel.cli import main
from psrvel.paper.claim import inside, near, same_pulsars


@pytest.fixture(autouse=True)
def _no_windows():
    matplotlib.use("agg")
    yield
    from matplotlib import pyplot

    pyplot.close("all")


def test_a_claim_gives_its_reason_only_when_it_differs():
    assert near("1", "x", 100, 109, 0, why="cause")[-2:] == (True, "")
    assert near("1", "x", 100, 111, 0, why="cause")[-2:] == (False, "cause")
    assert not near("1", "x", 100, math.nan, 0).agrees
    assert not near("1", "x", 47, 46, 0, within=0).agrees
    assert not inside("1", "x", 0.5, math.inf, 0.3, 1).agrees
    swapped = same_pulsars("1", "x", "A B", ["B", "C"], why="")
    assert (swapped.agrees, swapped.why) == (False, "Our list adds C and lacks A. ")


def test_figure_10_shows_the_named_pulsars_pdf(fit):
    top = paper.figure(10, fit, pulsars="B1953+50", at="mode").axes[0]
    age, density = top.lines[0].get_data()
    row = paper.kinematic_ages(fit, at="mode").table[fit.catalog.index("B1953+50")]
    assert top.get_title() == "B1953+50"
    assert age[np.argmax(density)] == pytest.approx(row["mode"].value, rel=0.02)
    assert top.lines[1].get_xdata()[0] == pytest.approx(row["spindown_age"].value)


def test_figures_refuse_what_they_cannot_draw(fit, known):
    still = known(Model("1.1", kinematics="none"), {"sigma1": 265.0})
    for number, of, options, message in (
        (14, fit, {}, "1 to 13"),
        (4, fit, {"pulsars": "B1953+50"}, "features no pulsars"),
        (9, fit, {"pulsars": "B9999+99"}, "No pulsar is called"),
        (9, still, {}, "motion since birth"),
        (5, still, {}, "two free parameters"),
    ):
        with pytest.raises(InputError, match=message):
            paper.figure(number, of, **options)


def test_another_report_is_not_replaced(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert main(["reproduce", "--out", str(tmp_path)]) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
def test_figures_draw_for_another_law_and_catalogue_with_awkward_names():
    rows = psrvel.simulate("lognormal", {"mu": 5.7, "sigma": 0.6, "h1": 0.1}, n_pulsars=8).table
    rows["name"] = [rf"$\bad{{{i}$" for i in range(8)]
    other = psrvel.fit(rows, "lognormal", nested=False)
    for number in range(1, 14):
        if number != 7:  # which tabulates the quadrature 88 times
            figure = paper.figure(number, other)
            figure.canvas.draw()
            assert all(ax.has_data() for ax in figure.axes), number


@pytest.mark.slow
@pytest.mark.filterwarnings("error::psrvel.PsrvelWarning")
def test_the_whole_paper(tmp_path, capsys):
    result = psrvel.reproduce(tmp_path, progress=True)
    assert result.passed
    assert "33/33" in capsys.readouterr().err
    page = result.report.read_text(encoding="utf-8")
    assert page.count("<img ") == len(list(tmp_path.glob("figures/*.pdf"))) == 13

    # The values of an independent implementation. An evidence has an error of 0.01 or less, in each.
    for name, ln_z, odds in (
        ("joint", -503.789, [6.29, 6.08, 7.03]),
        ("conditional", -465.464, [3.73, 3.70, 4.37]),
    ):
        summary = result.fits[name].summary()
        assert summary["ln_evidence"]["1.1"] == pytest.approx(ln_z, abs=0.03)
        assert summary["log10_odds"][1:].tolist() == pytest.approx(odds, abs=0.03)
    claims = result.claims.set_index("quantity")
    for cut, gain in ((10, "7.56"), (5, "6.16"), (1, "0.08")):
        assert claims["ours"][f"Model 2.1, under {cut} Myr: log₁₀ L over 1.1"] == gain

    assert ((claims["why"] == "") == claims["agrees"]).all()
    assert claims["agrees"][
        ["Mode of age / spindown age", "Mean 3-D speed (km/s)", "Best braking index"]
    ].all()
    differing = ["Best torque decay time (Myr)", "Model 3.1, under 10 Myr: log₁₀ odds over 1.1"]
    assert not claims["agrees"][differing].any()
    with (tmp_path / "tables" / "conclusions.csv").open(encoding="utf-8") as file:
        verdicts = {row["Conclusion"]: row["Verdict"] for row in csv.DictReader(file)}
    assert (verdicts["Two components beat one"], verdicts["Without decay, n exceeds 3"]) == (
        "stands",
        "CHANGES",
    )

    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("fits/*/*.nc")}
    assert main(["reproduce", "--out", str(tmp_path), "--quiet"]) == 0
    printed = capsys.readouterr().out
    assert "Best torque decay time (Myr): 3, 1.5\n" in printed
    assert "above 500 km/s: 8, 8 (not the same ones)" in printed
    assert len(saved) == 16
    assert saved == {path: path.stat().st_mtime_ns for path in saved}
    assert main(["reproduce", "--out", str(tmp_path), "--seed", "1"]) == 2
