import base64
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import psrvel
from psrvel.analysis.population import learnt, sensitivity
from psrvel.analysis.population.predictive import MISFIT
from psrvel.catalog import pm_significance
from psrvel.export import any_law
from psrvel.report import labels, write
from psrvel.report.sections.answer import answer


class Page(HTMLParser):
    """A report's words, tags and table rows, and the words in each of its figures."""

    def __init__(self, path):
        super().__init__()
        self.words, self.tags, self.rows, self.figures, self._cell = "", [], [], {}, False
        self.feed(path.read_text(encoding="utf-8"))
        self.words = " ".join(self.words.split())

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.append((tag, attrs))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._cell = True
        elif tag == "img":
            image = ElementTree.fromstring(base64.b64decode(attrs["src"].split(",")[1]))
            self.figures[attrs["alt"]] = [text.strip() for text in image.itertext() if text.strip()]

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.words += data
        if self._cell:
            self.rows[-1][-1] += data

    def row(self, start):
        return next(row for row in self.rows if row[0].startswith(start))


def report(results, folder, **options):
    return Page(psrvel.write_report(results, folder / "report.html", **options))


def cautions(page):
    """What stands between the answer and the table of odds."""
    return re.search("median birth speed.*?Cautions(.*?)Free parameters", page.words)[1]


@pytest.fixture(scope="module")
def paper(paper_fits, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return report(paper_fits, folder, figures=folder / "figures"), folder


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(write, "picture", lambda name, *_: write.Picture(name))


def with_evidence(fit, ln_z):
    return replace(fit, evidence=replace(fit.evidence, ln_z=ln_z))


def test_it_leads_with_the_papers_answer(paper, paper_fits):
    page, _ = paper
    lead = page.words[: page.words.index("log₁₀ odds")]
    assert "favour model 2.1 (two Maxwellians) over model 1.1 (one Maxwellian) by 106.3 to 1" in lead
    speeds = psrvel.summarize_speeds(paper_fits["2.1"])["median"]
    assert f"median birth speed is {speeds['median_speed']:.0f}+" in lead
    assert f"and {100 * speeds['escape_fraction']:.1f}+" in lead
    assert re.search("Model 1.1 predicts .*a fastest pulsar that is too slow", lead)
    marginal = psrvel.predictive_check(paper_fits["2.1"]).summary().loc["slowest", "p_value"]
    said = f"a slowest pulsar that is too slow (p = {marginal:.3f})"
    assert re.findall(r"Model 2.1 predicts (.*?\))\.", lead) == [said] * int(marginal < MISFIT)
    assert "--preset full" not in lead
    for caveat in ("depend on the priors", "volume distance prior", "joint normalisation", "--sensitivity"):
        assert caveat in lead
    assert "Do not quote" not in page.words


def test_it_sets_any_smooth_law_beside_the_fitted_ones(paper, paper_fits):
    page, bounds = paper[0], psrvel.speed_bounds(paper_fits["2.1"])
    low, _, high = bounds.loc["mean_speed"]
    span = f"{np.floor(low):.0f} to {np.ceil(high):.0f}"
    assert page.row("Any smooth law")[2] == span
    assert f"a mean of {span} km/s" in page.words[: page.words.index("log₁₀ odds")]
    assert "the share below 50 km/s is the law's and not the data's" in page.words
    one, two = page.rows[page.rows.index(page.row("Any smooth law")) - 2 :][:2]
    assert (two[1].endswith("†"), two[-1].endswith("†"), one[1].endswith("†")) == (False, True, True)
    assert "any smooth law" in page.figures["speed-cdf"]
    assert float(page.row("cordes-chernoff1997")[2].split()[0]) > 0  # it was fitted to these very pulsars
    assert "With ranges doubled" in page.words


def test_without_bounds_the_report_says_why_and_goes_on(paper_fits, tmp_path, no_figures, monkeypatch):
    def broken(*_):
        raise RuntimeError("out of memory")

    monkeypatch.setattr(any_law, "bounds_table", broken)
    with pytest.warns(psrvel.PsrvelWarning, match="out of memory"):
        page = report(paper_fits, tmp_path)
    assert "The bounds over all smooth laws could not be made: RuntimeError: out of memory" in page.words
    assert "median birth speed" in page.words
    assert "With ranges halved" in page.words
    assert "†" not in page.words

    two = paper_fits["2.1"]
    heights = replace(two, model=two.model.replace(law="2.2"))
    assert "its own birth height" in any_law.allowed({"2.2": heights}).ranges()


def test_the_tables_hold_the_fits_numbers(paper, paper_fits):
    page, fit = paper[0], paper_fits["2.1"]
    row = [float(cell.split()[0].replace("−", "-")) for cell in page.row("2.1")[2:6]]
    odds = (fit.evidence.ln_z - paper_fits["1.1"].evidence.ln_z) / np.log(10)
    np.testing.assert_allclose(row[:3], [odds, fit.evidence.ln_z, fit.evidence.nested_ln_z], atol=0.005)
    assert row[3] == pytest.approx(fit.loo()["elpd"].sum(), abs=0.05)
    low, median, high = np.quantile(fit.posterior["sigma2"], [0.16, 0.5, 0.84])
    assert page.row("sigma2 (km/s)")[1] == f"{median:.0f}+{high - median:.0f}−{median - low:.0f}"
    assert page.row("sigma2 (km/s)")[-1] == "uniform(200, 2000)"
    assert page.row("J2225+6535 (B")[3:7] == ["144 ± 3", "112 ± 3", "bounds", "1.54 to 2.6 kpc"]
    most_influential = page.rows[page.rows.index(page.row("Pulsar")) + 1]
    assert most_influential[0] == fit.loo()["p_loo"].idxmax()
    assert [page.row(name)[1] for name in ("seed", "version.jax")] == ["0", fit.run["versions"]["jax"]]
    assert "version.blackjax" not in page.words
    assert "Manchester" in page.words
    for text in (psrvel.export_latex(paper_fits), psrvel.export_bibtex(paper_fits)):
        assert " ".join(text.split()) in page.words


def test_it_is_self_contained_and_its_figures_are_vector_files(paper):
    page, folder = paper
    targets = {f"#{attrs['id']}" for _, attrs in page.tags if "id" in attrs}
    for tag, attrs in page.tags:
        assert tag != "script"
        for address in filter(None, map(attrs.get, ("src", "href"))):
            assert address.startswith("data:") or address in targets
    each = [f"{kind}-{model}" for kind in ("corner", "trace", "predictive") for model in ("1.1", "2.1")]
    assert set(page.figures) == {"speed-pdf", "speed-cdf", *each}
    assert {path.name for path in (folder / "figures").iterdir()} == {f"{name}.pdf" for name in page.figures}
    for path in (folder / "figures").iterdir():
        assert path.read_bytes().startswith(b"%PDF")
        assert b"/Subtype /Image" not in path.read_bytes()


@pytest.mark.parametrize(
    ("ratio", "words"),
    [
        (4.0, "a (one Maxwellian) is the simplest that the data allow</strong>: they do not separate it"),
        (1 / 4, "do not separate it from model b (two Maxwellians; odds of 4.0 to 1 for model a)"),
        (250.0, "favour model b (two Maxwellians)</strong> over model a (one Maxwellian) by 250 to 1"),
    ],
)
def test_small_odds_separate_nothing(paper_fits, ratio, words):
    fits = {"a": with_evidence(paper_fits["1.1"], 0.0), "b": with_evidence(paper_fits["2.1"], np.log(ratio))}
    assert words in answer(psrvel.Comparison(fits), {}, None, "a", 500.0)[0]


def test_the_simplest_model_that_the_data_allow_leads(paper_fits):
    one, two = paper_fits["1.1"], paper_fits["2.1"]
    three = replace(two, posterior=two.posterior | {"extra": two.posterior["h1"]})
    fits = {
        "one": with_evidence(one, 0.0),
        "two": with_evidence(two, 14.0),
        "three": with_evidence(three, 15.7),
    }
    comparison = psrvel.Comparison(fits)
    assert (comparison.best, comparison.preferred) == ("three", "two")
    assert comparison.verdict == (
        "The data do not separate model two from three; two is the simplest. They disfavour one."
    )
    ranking, speeds, _ = answer(comparison, {}, None, "two", 500.0)
    assert (
        "model three (two Maxwellians; odds of 5.5 to 1 for model three). Model three, with the highest"
        in ranking
    )
    assert speeds.startswith("Under model two,")


def test_a_recycled_sample_gives_recoils_over_the_speeds_that_it_holds(paper_fits, monkeypatch):
    columns = ["name", "l", "b", "pmra", "pmra_err", "pmdec", "pmdec_err", "dist_low", "dist_high"]
    catalog = psrvel.load_catalog(paper_fits.catalog.table[columns], sample="recycled")
    fit = replace(paper_fits["1.1"], catalog=catalog, model=psrvel.Model("1.1", ages="steady"))
    speeds = np.linspace(0, 470, 4700).reshape(-1, 47)  # one pulsar in each 10 km/s
    monkeypatch.setattr(learnt, "draw_states", lambda *_, **__: SimpleNamespace(birth_speed=speeds))
    text = answer(psrvel.Comparison([fit]), {}, None, "1.1", 500.0)[0]
    for words in ("median recoil speed", "not the neutron star&#39;s own kick", "from about 30 to 440 km/s"):
        assert words in text
    slow, fast = (patch.get_bbox() for patch in psrvel.plot.speed_cdf(fit, ax=Figure().add_subplot()).patches)
    assert (slow.x1, fast.x0) == pytest.approx((30, 440), abs=0.1)


def test_failed_diagnostics_come_before_the_answer(paper_fits, tmp_path):
    fit = paper_fits["1.1"]
    checks = replace(fit.diagnostics, problems=("The chains disagree.",), r_hat={"sigma1": np.nan, "h1": 2.0})
    stuck = {name: np.full_like(draws, fit.mode[name]) for name, draws in fit.posterior.items()}
    page = report(replace(fit, diagnostics=checks, posterior=stuck), tmp_path)
    assert page.words.index("Model 1.1: The chains disagree.") < page.words.index("median birth speed")
    assert page.row("1.1")[-1] == "FAILED"
    assert "no bounds over all smooth laws here. They need a fit that has passed" in page.words
    assert page.row("sigma1")[3] == "–"
    assert "1.1 (failed diagnostics)" in page.figures["speed-pdf"]
    assert "could not be made" not in page.words


def test_names_stay_text(paper_fits, tmp_path, no_bounds):
    fit, name, label = paper_fits["1.1"], r"<b>$\x^$&", r"_a/../<i>$\y^$"
    table = fit.catalog.table
    table["name"] = table["name"].astype("U20")
    table["name"][fit.catalog.index("B2224+65")] = name
    table["name"][0] = "<u>out</u>"
    catalog = psrvel.load_catalog(table, exclude="<u>out</u>")
    fit = replace(fit, catalog=catalog, log_likelihood=fit.log_likelihood[..., 1:])
    page = report(psrvel.Comparison({label: fit}), tmp_path, figures=tmp_path / "figures")
    assert not {"b", "i", "u"} & {tag for tag, _ in page.tags}
    assert page.row(name)
    assert "1: excluded by name <u>out</u>" in page.words
    assert label in page.figures["speed-pdf"]
    assert any(name in words for words in page.figures.values())
    assert len(list((tmp_path / "figures").glob("*.pdf"))) == len(page.figures) == 5


def test_a_part_that_fails_loses_nothing_else(paper_fits, tmp_path, monkeypatch):
    def broken(*_):
        raise RuntimeError("out of ink")

    monkeypatch.setattr(write, "draw_corner", broken)
    monkeypatch.setattr(write, "usual_check", broken)
    with pytest.warns(psrvel.PsrvelWarning, match="out of ink"):
        page = report(paper_fits["1.1"], tmp_path)
    assert set(page.figures) == {"speed-pdf", "speed-cdf", "trace-1.1"}
    assert "corner-1.1 could not be made: RuntimeError: out of ink" in page.words
    assert "predictive check of model 1.1 could not be made" in page.words
    assert "median birth speed" in page.words
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_a_model_with_nothing_free(tmp_path, no_figures):
    page = report(psrvel.fit("paper", "hobbs2005", kinematics="none"), tmp_path)
    assert "median present speed is 408 km/s" in page.words  # 1.538 sigma
    assert not re.search("birth (speed|velocit)|born", page.words.split("What to cite")[0], re.IGNORECASE)
    assert "assumed, not measured" in page.words
    assert "No parameter is free" in page.words
    assert "could not be made" not in page.words


def test_the_sensitivity_section(paper_fits, tmp_path, monkeypatch):
    fit = paper_fits["1.1"]
    faster = replace(fit, posterior=fit.posterior | {"sigma1": 1.5 * fit.posterior["sigma1"]})

    def run_fit(catalog, model, *_):
        if model.normalization == "conditional":  # far off, but failed, so the answer must not quote it
            checks = replace(fit.diagnostics, problems=("Too few draws.",))
            return replace(
                fit, diagnostics=checks, posterior=fit.posterior | {"sigma1": 3 * fit.posterior["sigma1"]}
            )
        return faster

    monkeypatch.setattr(sensitivity, "run_fit", run_fit)
    with pytest.warns(psrvel.PsrvelWarning, match="failed their diagnostics"):
        page = report(fit, tmp_path, sensitivity=True)
    low, high = (psrvel.summarize_speeds(each).loc["median_speed", "median"] for each in (fit, faster))
    assert high == pytest.approx(1.5 * low, abs=0.05)
    assert f"runs from {low:.0f} to {high:.0f} km/s, and 6 of them moved it" in page.words
    assert page.row("normalization conditional")[0].endswith("FAILED")
    assert "normalization conditional (failed)" in page.figures["sensitivity"]
    assert "parallaxes alone: not made. No pulsar has a parallax" in page.words


def test_a_sensitivity_table_must_be_of_a_fit_in_the_report(paper_fits, tmp_path, no_figures):
    table = psrvel.sensitivity(paper_fits["1.1"], vary="dm_scatter")
    assert "Model 1.1, fitted again" in report(paper_fits, tmp_path, sensitivity=table).words
    with pytest.raises(psrvel.InputError, match="another fit"):
        report(paper_fits["2.1"], tmp_path, sensitivity=table)


def test_bad_arguments_are_refused(paper_fits, tmp_path):
    (tmp_path / "file").touch()
    for results, path, options, message in [
        ("2.1.nc", tmp_path / "r.html", {}, "Expected a Comparison, a Fit"),
        (paper_fits, tmp_path, {}, "is a folder"),
        (paper_fits, tmp_path / "r.html", {"figures": tmp_path / "file"}, "Cannot write"),
        (paper_fits, tmp_path / "r.html", {"sensitivity": "yes"}, "give True, False"),
    ]:
        with pytest.raises(psrvel.InputError, match=message):
            psrvel.write_report(results, path, **options)


@pytest.mark.parametrize(
    ("values", "options", "shown"),
    [
        ((174.2, 153.1, 196.4), {}, "174+22−21"),
        ((0.1262, 0.1063, 0.1534), {}, "0.126+0.027−0.020"),
        ((-0.001, -1.0, 1.0), {}, "0.00+1.00−1.00"),
        ((407.6, 407.6, 407.6), {}, "408"),
        ((0.218, 0.158, 0.29), {"percent": True}, "21.8+7.2−6.0"),
        ((1e-9, 0.0, 1e-7), {"percent": True}, "< 0.01"),
    ],
)
def test_estimates_are_rounded_to_their_errors(values, options, shown):
    assert labels.estimate(*values, **options).striptags() == shown


@pytest.mark.slow
def test_the_report_imports_neither_pyplot_nor_arviz(paper_fits, tmp_path):
    paper_fits["1.1"].save(tmp_path / "fit.nc")
    script = (
        "import sys, psrvel; psrvel.write_report(psrvel.load_fit('fit.nc'), 'r.html', figures='.');"
        "print({'matplotlib.pyplot', 'arviz'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stderr


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Model .* failed its diagnostics")
@pytest.mark.parametrize(
    ("law", "settings"),
    [
        ("spline", {"points": 4096}),
        ("lognormal", {"kinematics": "orbit", "points": 4096}),
        ("lyne-lorimer", {"kinematics": "none", "points": 4096}),
        ("verbunt2017", {"priors": {"braking_index": "uniform(2, 6)", "decay_time": "loguniform(1, 100)"}}),
    ],
)
def test_every_kind_of_model_has_a_whole_report(tmp_path, law, settings):
    fit = psrvel.fit("paper", law, nested=False, refine=False, draws=100, warmup=100, **settings)
    page = report(fit, tmp_path)
    assert len(page.figures) == 5
    assert "could not be made" not in page.words
    assert all(page.row(name) for name in fit.posterior)


def test_laws_are_named_first_and_checks_come_before_corners(paper):
    page = paper[0]
    assert "Models: 1.1 (one Maxwellian); 2.1 (two Maxwellians)." in page.words[: page.words.index("favour")]
    assert "2.1 (two Maxwellians)" in page.figures["speed-pdf"]
    assert "Gaussian" not in page.words.split("What to cite")[0]
    assert list(page.figures).index("predictive-2.1") < list(page.figures).index("corner-1.1")
    assert "differ in" not in page.words


def test_cautions_and_differing_settings_follow_the_answer(paper_fits, tmp_path, no_figures, no_bounds):
    one, two = paper_fits.values()
    two = replace(two, diagnostics=replace(two.diagnostics, cautions=("All motions lie above 3 sigma.",)))
    one = replace(one, model=one.model.replace(priors={"h1": "uniform(0.01, 2)"}))
    lead = cautions(report(psrvel.Comparison([one, two]), tmp_path))
    assert "Model 2.1: All motions lie above 3 sigma." in lead
    assert "prior on h1: uniform(0.01, 2) for 1.1; uniform(0.01, 0.51) for 2.1." in lead


@pytest.mark.slow
def test_spin_angles_give_a_section_and_a_plot(paper_fits, tmp_path, no_figures, no_bounds):
    fit = paper_fits["1.1"]
    assert "Spin and kick" not in report(fit, tmp_path).words
    rows = fit.catalog.table
    rows["spin_pa"] = np.degrees(np.arctan2(fit.catalog["pmra"], fit.catalog["pmdec"])) % 180
    rows["spin_pa_err"] = [5.0] * len(rows)
    fit = replace(fit, catalog=psrvel.load_catalog(rows))
    assert "strong evidence of alignment" in report(fit, tmp_path).words
    assert "between spin and kick" in psrvel.plot.spin(fit, figure=Figure()).axes[0].get_xlabel()


def test_a_list_of_detections_is_among_the_cautions(paper_fits, tmp_path, no_figures, no_bounds):
    fit = paper_fits["1.1"]
    assert "holds only detections" not in report(fit, tmp_path).words
    kept = np.flatnonzero(pm_significance(fit.catalog) > 3)
    rows = fit.catalog[kept].table
    # Errors so large that most of these pulsars would have been missed.
    size = np.hypot(rows["pmra"], rows["pmdec"]) / 3.05
    rows["pmra_err"], rows["pmdec_err"] = size, size
    fit = replace(fit, catalog=psrvel.load_catalog(rows), log_likelihood=fit.log_likelihood[..., kept])
    assert "holds only detections" in cautions(report(fit, tmp_path))
