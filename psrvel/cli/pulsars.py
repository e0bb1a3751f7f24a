"""`psrvel pulsars`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from psrvel.errors import InputError


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "pulsars",
        help="each pulsar's velocity, birth height, distance and age, from a fit",
        description="Print CSV, one row a pulsar, in km/s, kpc and Myr. _low and _high are the 16% and 84% "
        "quantiles; an empty cell is a quantity that the model does not have.",
    )
    parser.add_argument("fit", metavar="FIT.nc", help="a fit that `psrvel compare` or `psrvel fit` saved")
    parser.add_argument(
        "--at",
        metavar="POINT",
        help="fix the population: mode, or values like sigma1=265,h1=0.13 (default: the whole posterior)",
    )
    for flag, kind, metavar, text in (
        ("--draws", int, "N", "draws a pulsar (default 4000)"),
        ("--seed", int, "N", "default 0"),
        ("--escape-speed", float, "KMS", "the threshold of p_escape (default 500)"),
        ("--age-limit", float, "MYR", "the upper end of the flat prior on kinematic age (default 20)"),
    ):
        parser.add_argument(flag, type=kind, metavar=metavar, help=text)
    parser.add_argument("--save-draws", metavar="FILE.csv", help="also write every draw, one a row")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    parser.add_argument("--quiet", action="store_true", help="print results and warnings only")
    parser.set_defaults(run=run)


def _point(text: str | None) -> str | dict[str, float] | None:
    if text in (None, "mode"):
        return text
    try:
        return {
            name.strip(): float(value) for name, value in (pair.split("=") for pair in str(text).split(","))
        }
    except ValueError:
        raise InputError(f"--at is {text!r}; give mode, or values like sigma1=265,h1=0.13.") from None


def run(args: argparse.Namespace) -> int:
    def given(*names: str) -> dict[str, Any]:
        return {name: getattr(args, name) for name in names if getattr(args, name) is not None}

    shared: dict[str, Any] = {"at": _point(args.at)} | given("draws", "seed")
    saved = Path(args.save_draws).expanduser() if args.save_draws else None
    if saved and saved.exists() and not (args.overwrite and saved.suffix == ".csv"):
        raise InputError(f"{saved} exists. Choose another name, or replace a .csv file with --overwrite.")

    from psrvel.analysis.arguments import table_csv
    from psrvel.analysis.pulsars import draw_pulsars, estimate_pulsars
    from psrvel.inference.fitting import warn_if_failed
    from psrvel.inference.store import load_fit
    from psrvel.runtime.files import write_text

    fit = load_fit(args.fit)
    warn_if_failed(fit.model.name, fit)
    table = estimate_pulsars(fit, **shared, **given("escape_speed", "age_limit"))
    if saved:
        write_text(saved, table_csv(draw_pulsars(fit, **shared)))
    if not args.quiet and fit.model.kinematics != "none":
        print(f"Kinematic ages have a flat prior from 0 to {table.meta['age_limit']:g} Myr.", file=sys.stderr)
    print(table_csv(table), end="", flush=True)
    return 0 if fit.diagnostics.passed else 3
