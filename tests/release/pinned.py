"""What users rely on, described in JSON. Only public names are used, so that any release can be described.

`python tests/release/pinned.py FOLDER`, with a release on the path, records that release for the tests here.
Give FOLDER as a relative path, since the saved fits record it.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import sys
import tempfile
import typing
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd

import psrvel
from psrvel.cli import build_parser, main

RELEASES = ("1.0.0", "1.1.0", "1.2.0", "1.3.0")
BRIEF = {"chains": 2, "warmup": 50, "draws": 25, "nested": False, "refine": False}
CALIBRATION = {"n_mocks": 3, "n_pulsars": 12, "errors": "paper", "warmup": 50, "draws": 50}
MIXTURE = {"w1": 0.8, "sigma1": 175.0, "sigma2": 700.0, "h1": 0.13}
SINGLE = {"sigma1": 265.0, "h1": 0.13}
LIKELIHOODS = {
    "closed form": ({"law": "2.1"}, MIXTURE),
    "closed form, paper": ({"law": "2.1", "preset": "paper"}, MIXTURE),
    "no kinematics": ({"law": "1.1", "kinematics": "none", "distance_prior": "verbunt"}, {"sigma1": 265.0}),
    "free spindown": (
        {"law": "1.1", "priors": {"decay_time": "uniform(1, 20)"}, "spindown": {"braking_index": 2.5}},
        SINGLE | {"decay_time": 4.0},
    ),
    "quadrature": ({"law": "lognormal"}, {"mu": 5.6, "sigma": 0.68, "h1": 0.13}),
    "orbit": ({"law": "1.1", "kinematics": "orbit"}, SINGLE),
}
AGES = {"age_offset": -0.2, "age_scatter": 0.3, "birth_period_median": 0.1}
DISTANCES = {"dm_offset": 0.1, "dm_scale": 0.4, "distance_slope": 1.5}
LIKELIHOODS |= {
    "full": ({"law": "1.1", "preset": "full"}, SINGLE | AGES | DISTANCES),
    "steady": ({"law": "1.1", "ages": "steady", "birth_span": 300}, SINGLE),
    "by": ({"law": "1.1", "by": "period"}, SINGLE | {"beta_period": 0.2}),
}


class Weibull(psrvel.SpeedLaw):
    name = "weibull"
    priors = {"v0": "loguniform(30, 3000)", "k": "uniform(1, 4)"}  # noqa: RUF012

    def log_density(self, speed, p):
        x = speed / p["v0"]
        return (p["k"] - 1) * jnp.log(x) - x ** p["k"]


def signature(function):
    """[name, kind, default] of each parameter. The default is its repr, or None where one is required."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """From each public member to its signature, or to None for data."""
    found = dict.fromkeys(name for base in kind.__mro__ for name in inspect.get_annotations(base))
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("psrvel"):
            found |= {name: getattr(kind, name) for name in vars(base)}
    protocol = ("__len__", "__getitem__", "__iter__", "__contains__", "__float__", "_repr_html_")
    public = [name for name in sorted(found) if name[0] != "_" or name in protocol]
    return {name: signature(found[name]) if callable(found[name]) else None for name in public}


def interface(fit):
    """Every public function and class, and the classes that `fit` and `export_law` hand back."""
    things = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (psrvel, psrvel.paper, psrvel.plot)
        for name in module.__all__
    }
    returned = {
        "Fit.evidence": type(fit.evidence),
        "Fit.diagnostics": type(fit.diagnostics),
        "Fit.diagnostics.numerical_error": type(fit.diagnostics.numerical_error),
        "Fit.influence": typing.get_args(inspect.get_annotations(psrvel.Fit)["influence"])[0],
        "export_law()": inspect.get_annotations(psrvel.export_law, eval_str=True)["return"],
        "reproduce()": inspect.get_annotations(psrvel.reproduce, eval_str=True)["return"],
    }
    described = {name: {"members": members(kind)} for name, kind in returned.items()}
    for name, thing in things.items():
        described[name] = {"members": members(thing)} if inspect.isclass(thing) else {}
        if inspect.isfunction(thing.__init__ if inspect.isclass(thing) else thing):
            described[name]["signature"] = signature(thing)
    return described


def commands():
    """From each command to its flags and arguments."""
    (group,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            name: {
                "nargs": action.nargs,
                "repeats": isinstance(action, argparse._AppendAction),
                "default": action.default,
                "required": action.required and action.nargs not in ("*", "?"),
                "choices": action.choices and list(action.choices),
            }
            for action in parser._actions
            for name in action.option_strings or [action.metavar]
        }
        for command, parser in group.choices.items()
    }


def key_paths(tree, above=""):
    """Every key of nested JSON objects, as in models/2.1/seed."""
    items = tree.items() if isinstance(tree, dict) else ()
    return [path for key, value in items for path in (above + key, *key_paths(value, f"{above}{key}/"))]


def as_far_as(old, new):
    """`new` without the keys that `old` lacks, at every depth."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return {key: as_far_as(old[key], value) for key, value in new.items() if key in old}


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        assert main([str(word) for word in words]) in (0, 3)
    return out.getvalue()


def header(text):
    return next(line for line in text.splitlines() if not line.startswith("#")).split(",")


def columns(folder):
    """The columns of each table that a command writes or a result returns, from the files in `folder`."""
    path, fit = folder / "run/2.1.nc", psrvel.load_fit(folder / "run/2.1.nc")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        pulsars = printed("pulsars", path, "--draws", 100, "--save-draws", scratch / "draws.csv")
        printed("simulate", "--model", "1.1", "--n-pulsars", 5, "--out", scratch)
        return {
            "catalog": header(printed("catalog", folder / "catalog.csv")),
            "pulsars": header(pulsars),
            "pulsars --save-draws": header((scratch / "draws.csv").read_text()),
            "simulate": header((scratch / "catalog.csv").read_text()),
            "truth.json": sorted(key_paths(json.loads((scratch / "truth.json").read_text()))),
            **{
                f"export --to {to}": header(printed("export", path, "--to", to))
                for to in ("table", "cosmic", "posydon")
            },
            "Fit.summary": list(fit.summary()),
            "Fit.loo": list(fit.loo()),
            "Comparison.summary": list(psrvel.Comparison([fit]).summary()),
        }


def object_columns(folder):
    """The columns of the tables of birth sites and of targets, which came with release 1.2.0."""
    fit = psrvel.fit(folder / "catalog.csv", "1.1", **BRIEF | {"draws": 100})  # a forecast needs 200 in all
    ra, dec = fit.catalog["ra"][0], fit.catalog["dec"][0]
    with tempfile.TemporaryDirectory() as scratch:
        path, sites = Path(scratch) / "1.1.nc", Path(scratch) / "sites.csv"
        fit.save(path)
        sites.write_text(f"name,ra,dec,diameter (deg)\nShell,{ra},{dec},1\n")
        return {
            "sites": header(printed("sites", path, "--sites", sites)),
            "birth_sites": list(psrvel.birth_sites(fit, sites).columns),
            "targets": header(printed("targets", path)),
            "rank_targets": list(psrvel.rank_targets(fit).columns),
        }


def contents(fit):
    """All that a saved fit holds, with sums in place of arrays."""
    arrays = fit.posterior | fit.sample_stats | {"log_likelihood": fit.log_likelihood}
    return {
        "sums": {name: [list(x.shape), float(np.sum(x))] for name, x in arrays.items()},
        "mode": fit.mode,
        "evidence": dataclasses.asdict(fit.evidence),
        "diagnostics": dataclasses.asdict(fit.diagnostics),
        "model": fit.model.to_dict(),
        "run": fit.run,
        "names": fit.catalog["name"].tolist(),
        "fingerprint": fit.catalog.fingerprint,
    }


def log_likelihood(case, catalog):
    settings, parameters = LIKELIHOODS[case]
    return np.asarray(psrvel.Model(**settings).log_likelihood(catalog, parameters))


def grid_law():
    sigma = np.repeat([100.0, 200.0, 400.0, 800.0], 1000)
    speed = sigma * np.linalg.norm(np.random.default_rng(0).standard_normal((len(sigma), 3)), axis=1)
    return psrvel.law_from_grid(pd.DataFrame({"sigma": sigma, "speed": speed}), "sigma")


def save_runs(folder):
    (folder / "catalog.csv").write_text(psrvel.simulate("2.1", MIXTURE, n_pulsars=12, seed=1).to_csv())
    catalog = psrvel.load_catalog(folder / "catalog.csv")
    flags = ("--chains", 2, "--warmup", 50, "--draws", 25, "--no-refine", "--live-points", 50)
    with tempfile.TemporaryDirectory() as scratch:
        printed("fit", folder / "catalog.csv", *flags, "--out", scratch)
        (folder / "run").mkdir()
        for name in ("2.1.nc", "summary.json"):
            (folder / "run" / name).write_bytes((Path(scratch) / name).read_bytes())
    psrvel.fit(catalog, "lognormal", points=1024, **BRIEF).save(folder / "quadrature.nc")
    psrvel.fit(catalog, "1.1", kinematics="orbit", points=1024, **BRIEF).save(folder / "orbit.nc")
    psrvel.fit(catalog, Weibull(), points=1024, **BRIEF).save(folder / "own-law.nc")
    psrvel.fit(catalog, "1.1", preset="full", **BRIEF).save(folder / "full.nc")
    psrvel.fit(catalog, "1.1", by="period", **BRIEF).save(folder / "by.nc")
    law = psrvel.law_from_samples(np.random.default_rng(0).lognormal(5.6, 0.6, 500), name="kicks")
    psrvel.fit(catalog, law, points=1024, **BRIEF).save(folder / "sampled.nc")
    steady = psrvel.fit(catalog, "1.1", ages="steady", birth_span=300, points=4096, **BRIEF)
    steady.save(folder / "steady.nc")
    psrvel.fit(catalog, grid_law(), points=1024, **BRIEF).save(folder / "grid.nc")
    listed = psrvel.simulate("2.1", MIXTURE, n_pulsars=12, seed=2, min_pm_snr=3)
    psrvel.fit(listed, "1.1", **BRIEF).save(folder / "listed.nc")
    psrvel.fit(listed, "1.1", preset="full", **BRIEF).save(folder / "full-listed.nc")


def save_facts(folder):
    catalog = psrvel.load_catalog(folder / "catalog.csv")
    calibration = psrvel.calibrate("1.1", **CALIBRATION, out=folder / "calibration")
    facts = {
        "interface": interface(psrvel.load_fit(folder / "run/2.1.nc")),
        "commands": commands(),
        "columns": columns(folder),
        "object_columns": object_columns(folder),
        "models": {preset: psrvel.Model(preset=preset).to_dict() for preset in ("standard", "paper", "full")},
        "fits": {
            path.relative_to(folder).as_posix(): contents(psrvel.load_fit(path))
            for path in sorted(folder.rglob("*.nc"))
        },
        "calibration": calibration.summary().loc["1.1"].to_dict("index"),
        "log_likelihood": {case: log_likelihood(case, catalog).tolist() for case in LIKELIHOODS},
    }
    for name, each in facts.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in each.items())
        (folder / f"{name.replace('_', '-')}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    save_runs(Path(sys.argv[1]))
    save_facts(Path(sys.argv[1]))
