"""`psrvel export`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from psrvel.cli.outputs import write_new


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "export",
        help="print the fitted law for a population-synthesis code",
        description="Print the fitted law as another code's settings, as drawn kicks, or as its pdf and cdf.",
    )
    parser.add_argument("fit", metavar="FIT.nc", help="a saved fit")
    parser.add_argument("--to", required=True, choices=("compas", "cosmic", "posydon", "table"))
    parser.add_argument(
        "--form",
        choices=("auto", "settings", "draws"),
        default="auto",
        help="auto (the default) gives settings where the code can express the law exactly, otherwise draws",
    )
    parser.add_argument(
        "--n-binaries", type=int, default=10_000, metavar="N", help="rows of drawn kicks (default 10000)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for the draws (default 0)")
    parser.add_argument("--out", metavar="FILE", help="write here, in place of standard output")
    parser.add_argument("--overwrite", action="store_true", help="replace a different file there")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from psrvel.export.synthesis import export_law
    from psrvel.inference.store import load_fit

    fit = load_fit(args.fit)
    exported = export_law(fit, args.to, form=args.form, n_binaries=args.n_binaries, seed=args.seed)
    if args.out:
        write_new({Path(args.out).expanduser(): exported.text}, overwrite=args.overwrite)
    else:
        print(exported.text, end="", flush=True)
    if args.out or not exported.text.startswith("#"):
        print(*exported.notes, sep="\n", file=sys.stderr)
    return 0 if fit.diagnostics.passed else 3
