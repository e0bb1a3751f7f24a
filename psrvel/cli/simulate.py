"""`psrvel simulate`."""

import argparse
import json
from typing import Any

from psrvel.cli import options
from psrvel.cli.outputs import write_new

_SETTINGS = ("n_pulsars", "seed", "errors", "survey", "max_age", "fading")


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "simulate",
        help="write a mock catalogue from a known population",
        description="Write catalog.csv, a mock catalogue with each pulsar's truth in its true_* columns, and "
        "truth.json, the population's parameters and the simulation's settings.",
    )
    parser.add_argument("--model", metavar="M", help="such as 2.1 (the default), lognormal or hobbs2005")
    parser.add_argument(
        "--parameters",
        nargs="+",
        metavar="NAME=VALUE",
        help="every free parameter, such as w1=0.8 sigma1=175 sigma2=700 h1=0.13 (default: mid-prior)",
    )
    # The other model flags concern the likelihood alone, and would change nothing here.
    for flag, choices, text in (
        ("--errors", ("today", "paper"), "parallaxes and DM distances (the default), or distance bounds"),
        ("--survey", ("flux", "inverse-square", "volume"), "which pulsars are detected (default flux)"),
        ("--preset", ("standard", "paper"), "whose Galaxy to use (default standard)"),
    ):
        parser.add_argument(flag, choices=choices, help=text)
    for flag, kind, metavar, text in (
        ("--n-pulsars", int, "N", "default 150"),
        ("--seed", int, "N", "default 0"),
        ("--max-age", float, "MYR", "greatest P / 2 Pdot (default 10)"),
        ("--fading", float, "A", "the share still visible falls as age^-A (default 0.6)"),
        *options.SPINDOWN_FLAGS,
        ("--out", str, "DIR", "the folder for both files (default mock)"),
        ("--config", str, "FILE.toml", "settings under the flags' names, and a [galaxy] table; flags win"),
    ):
        parser.add_argument(flag, type=kind, metavar=metavar, help=text)
    parser.add_argument("--overwrite", action="store_true", default=None, help="replace another mock there")
    parser.add_argument("--quiet", action="store_true", default=None, help="print nothing")
    parser.set_defaults(run=run, galaxy=None, default_out="mock")


def run(args: argparse.Namespace) -> int:
    from psrvel.mocks.simulation import simulate
    from psrvel.model import Model

    place = options.run_settings(argparse.Namespace(**vars(args), device=None))
    model = Model(
        args.model or "2.1",
        spindown=options.given(args, options.SPINDOWN),
        **options.given(args, ("preset", "galaxy")),
    )
    mock = simulate(model, options.parameter_values(args.parameters), **options.given(args, _SETTINGS))
    truth = {"format": 1, **mock.provenance["simulation"]}
    files = {
        place["out"] / "catalog.csv": mock.to_csv(),
        place["out"] / "truth.json": json.dumps(truth, indent=2, allow_nan=False) + "\n",
    }
    write_new(files, overwrite=place["overwrite"])
    if not args.quiet:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in truth["parameters"].items())
        print(f"{len(mock)} pulsars of model {model.name} with {values}:", *files, sep="\n")
    return 0
