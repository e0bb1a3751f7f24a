"""`psrvel reproduce`."""

import argparse
from typing import Any

from psrvel.cli import options


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "reproduce",
        help="every table, figure and claim of the paper, beside our values",
        description="Reproduce Cordes & Chernoff (astro-ph/9707308), in a few minutes. Writes report.html, "
        "figures/, tables/ and fits/. A repeated command reuses finished fits.",
    )
    options.add_run_arguments(parser, out="paper-results")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    settings = options.run_settings(args)

    from psrvel.paper.run import reproduce

    result = reproduce(**settings)
    print(f"{result}\n\nThese differ (the paper's value, then ours):")
    for claim in result.claims[~result.claims["agrees"]].itertuples():
        others = " (not the same ones)" if claim.paper == claim.ours else ""
        print(f"  {claim.section:<9}{claim.quantity}: {claim.paper}, {claim.ours}{others}")
    print(f"\nReport: {result.report}")
    return 0 if result.passed else 3
