"""The tables of docs/today.md, and the README's picture.

Each row is a posterior by adaptive importance sampling, which costs a tenth of a whole fit.
"""

import argparse
import math
from pathlib import Path

import numpy as np

import psrvel
from psrvel.analysis.sensitivity import ASSUMPTIONS
from psrvel.analysis.speeds import mean_speeds
from psrvel.inference.batch import BriefFit, fit_batch
from psrvel.inference.samplers.target import Problem

POINTS = 4096  # for the rows that each need a table of their own
VARIED = "distance_prior", "age_cut", "parallaxes", "spindown", "potential", "kinematics"
PUBLISHED = "hobbs2005", "lyne-lorimer1994", "igoshev2020", "disberg2025", "verbunt2017"


def brief_fit(model: psrvel.Model, catalog: psrvel.Catalog) -> BriefFit:
    settings = {"size": 1, "chains": 2, "warmup": 250, "draws": 400, "importance": True}
    return fit_batch([Problem(model, catalog)], [np.random.default_rng(0)], **settings)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the folder of `psrvel compare atnf --preset full`")
    out = parser.parse_args().out
    fits = {law: psrvel.load_fit(out / f"{law}.nc") for law in ("1.1", "2.1", "lognormal")}
    names = "one Maxwellian", "two Maxwellians", "lognormal"
    ax = psrvel.plot.speed_pdf(dict(zip(names, fits.values(), strict=True)))
    ax.figure.set_size_inches(5.5, 2.6)
    ax.figure.savefig(out / "speeds.png", dpi=110)

    fit = fits["1.1"]
    changes = [change for name in VARIED for change in ASSUMPTIONS[name](fit)]
    for label, settings, keep in [("none", None, None), *(change[:3] for change in changes)]:
        model = fit.model.replace(points=POINTS, **settings or {})
        catalog = fit.catalog if keep is None else fit.catalog[keep]
        draws = brief_fit(model, catalog).draws
        speed = np.quantile(mean_speeds(model.law, draws), [0.5, 0.16, 0.84]).round()
        medians = {name: round(float(np.median(x)), 3) for name, x in draws.items()}
        print(label, len(catalog), "mean speed", speed, medians, flush=True)

    for law in PUBLISHED:
        ln_z = brief_fit(fit.model.replace(law=law), fit.catalog).ln_z
        print(f"{law}: log10 odds {(ln_z - fit.evidence.ln_z) / math.log(10):+.2f}", flush=True)
    print(psrvel.paper.slow_component_limit(fit, [40.0]))


if __name__ == "__main__":
    main()
