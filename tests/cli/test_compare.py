import contextlib
import json
import os

import pytest

import psrvel
from psrvel.cli import build_parser, main, options

BOTH = ["compare", "--preset", "paper", "--models", "1.1", "2.1"]


@pytest.fixture
def folder(paper_fits, tmp_path):
    """As after an interruption: the fits are saved, and nothing else."""
    for label, fit in paper_fits.items():
        fit.save(tmp_path / f"{label}.nc")
    return tmp_path


def test_the_main_job_writes_everything(folder, paper_fits, capsys):
    assert main([*BOTH, "--out", str(folder)]) == 0
    printed = capsys.readouterr()
    assert "6.29" in printed.out
    assert "The data favour model 2.1 over 1.1." in printed.out
    assert "passed, but rests on J2225+6535" in printed.out
    assert "any smooth law (95%)" in printed.out
    assert "the share below 50 km/s is the law's and not the data's" in printed.out
    assert "CPU" in printed.out or " x " in printed.out
    assert "47 pulsars from paper" in printed.err
    summary = json.loads((folder / "summary.json").read_text())
    model = summary["models"]["2.1"]
    assert (summary["format"], summary["n_pulsars"], summary["models"]["1.1"]["log10_odds"]) == (1, 47, 0)
    assert model["ln_evidence"] == paper_fits["2.1"].evidence.ln_z
    assert {"ln_evidence_error", "divergences"} < set(model)
    assert {"median", "low", "high", "mode", "r_hat", "ess_bulk"} < set(model["parameters"]["sigma1"])
    assert (folder / "figures" / "corner-2.1.pdf").exists()

    report = (folder / "report.html").read_bytes()
    assert main(["fit", "--preset", "paper", "--out", str(folder)]) == 2
    assert "also has model 1.1" in capsys.readouterr().err
    for label in paper_fits:
        (folder / f"{label}.nc").unlink()
    assert main([*BOTH, "--seed", "1", "--out", str(folder)]) == 2
    assert (folder / "report.html").read_bytes() == report


def test_a_reader_that_stops_early_does_not_cost_the_report(folder):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, contextlib.redirect_stdout(pipe):
        assert main([*BOTH, "--out", str(folder)]) == 0
    assert "Birth velocities" in (folder / "report.html").read_text(encoding="utf-8")


def test_failed_diagnostics_give_status_3_and_say_what_to_try(tmp_path, capsys):
    words = [
        "fit",
        "--model",
        "hobbs2005",
        "--preset",
        "paper",
        "--prior",
        "h1=0.13",
        "--nodes",
        "3",
        "--no-refine",
    ]
    assert main([*words, "--out", str(tmp_path), "--quiet"]) == 3
    printed = capsys.readouterr()
    assert "FAILED" in printed.out
    assert printed.err.startswith("Warning: Model hobbs2005 failed its diagnostics")
    assert "Raise --nodes" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv"], "absent.csv"),
        (["--models", "2.3"], "one for each"),
        (["--prior", "sigma1"], "names no parameter"),
        (["--prior", "mu=5"], "no parameter mu"),
        (["--seed", "-1"], "seed is -1"),
        (["--device", "abacus"], "give auto, cpu"),
        (["--config", "absent.toml"], "Cannot read"),
        (["--birth-period", "0.05"], "J0534+2200"),
    ],
)
def test_bad_input_gives_status_2_and_one_message(words, message, tmp_path, capsys):
    assert main(["compare", *words, "--quiet", "--out", str(tmp_path)]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n"), list(tmp_path.iterdir())) == ("", 1, [])


def test_a_report_that_is_not_ours_is_kept(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert main([*BOTH, "--out", str(tmp_path)]) == 2
    assert (tmp_path / "report.html").read_text() == "mine"


def test_a_configuration_file_sets_anything_and_flags_win(tmp_path):
    config = tmp_path / "run.toml"
    config.write_text(
        'preset = "paper"\nmax-age = 5\nseed = 4\n[priors]\nh1 = 0.1\nw1 = "uniform(0.5, 1)"\n'
        "[galaxy]\nflat_rotation = 230\n[spindown]\nbraking_index = 2.5\n"
    )
    args = build_parser().parse_args(
        ["fit", "--config", str(config), "--seed", "0", "--prior", "h1=0.2", "--decay-time", "3"]
    )
    options.apply_config(args)
    model = psrvel.Model(**options.model_settings(args))
    assert (args.max_age, args.seed, model.galaxy.flat_rotation, model.galaxy.sun_distance) == (
        5,
        0,
        230,
        8.5,
    )
    assert (model.priors["h1"], model.priors["w1"]) == (psrvel.Fixed(0.2), psrvel.Uniform(0.5, 1))
    assert model.spindown == psrvel.Spindown(braking_index=2.5, decay_time=3)
    config.write_text("sead = 4\n")
    with pytest.raises(psrvel.InputError, match="sets sead"):
        options.apply_config(args)


@pytest.mark.slow
def test_a_recycled_sample_is_fitted_saved_and_reported(tmp_path):
    mock = ["--model", "1.1", "--parameters", "sigma1=80", "h1=0.1", "--n-pulsars", "16"]
    assert main(["simulate", *mock, "--sample", "recycled", "--out", str(tmp_path / "mock")]) == 0
    words = ["fit", str(tmp_path / "mock" / "catalog.csv"), "--preset", "full", "--sample", "recycled"]
    words += ["--model", "1.1", "--points", "4096", "--no-nested", "--no-refine", "--out", str(tmp_path)]
    status, fit = main(words), psrvel.load_fit(tmp_path / "1.1.nc")
    assert status == (0 if fit.diagnostics.passed else 3)  # so few points need not pass the numerical check
    assert (fit.model.kinematics, fit.model.ages) == ("orbit", "steady")
    assert abs(fit.posterior["sigma1"].mean() - 80) < 3 * fit.posterior["sigma1"].std()
    page = (tmp_path / "report.html").read_text()
    assert "Recoil velocities" in page
    assert "could not be made" not in page
