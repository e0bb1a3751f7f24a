"""`psrvel compare` and `psrvel fit`."""

import argparse
import sys
from contextlib import suppress
from typing import Any

from psrvel.cli import options
from psrvel.cli.catalog import add_source_arguments, describe_selection, load_from_arguments
from psrvel.cli.laws import laws_from_arguments

_WRITES = "Writes report.html, summary.json, MODEL.nc and figures/. A repeated command reuses finished fits."
_SUITS_REAL_PULSARS = "No preset was named, so this is `standard`. For real pulsars, --preset full is better."


def register(subparsers: Any) -> None:
    compare = subparsers.add_parser(
        "compare", help="fit several models, and report their odds", description=f"Compare models. {_WRITES}"
    )
    compare.add_argument(
        "--models",
        nargs="+",
        metavar="M",
        help="such as 1.1, 2.1, lognormal, spline or hobbs2005, or a file of speeds; odds are over the first "
        "(default: 1.1 2.1 lognormal, or 1.1 2.1 2.2 3.1 under the paper's preset)",
    )
    fit = subparsers.add_parser(
        "fit", help="fit one model, and report it", description=f"Fit one model. {_WRITES}"
    )
    fit.add_argument("--model", metavar="M", help="such as 2.1 (the default), lognormal, or a file of speeds")
    for parser in (compare, fit):
        parser.add_argument(
            "--grid",
            metavar="NAME,...",
            help="fit these columns of a model's file as the parameters of a grid of simulations",
        )
        parser.add_argument(
            "--sensitivity",
            action="store_true",
            default=None,
            help="refit the preferred model under other assumptions, and report how the answer moves",
        )
        options.add_run_arguments(parser, out="results")
        add_source_arguments(parser)
        options.add_model_arguments(parser)
        options.add_sampler_arguments(parser)
        parser.set_defaults(run=run)


def _is_the_papers(catalog: Any) -> bool:
    from psrvel.catalog import load_catalog

    paper = load_catalog("paper")
    return set(catalog["name"]) <= set(paper["name"]) and (
        catalog.fingerprint == paper[[paper.index(name) for name in catalog["name"]]].fingerprint
    )


def run(args: argparse.Namespace) -> int:
    settings = options.model_settings(args) | options.sampler_settings(args)
    run_settings = options.run_settings(args)
    models = args.models if "models" in args else [args.model or "2.1"]
    if models is not None or args.grid is not None:
        words = models if isinstance(models, list) else [models]  # a configuration file may give one bare
        models = laws_from_arguments(args, words, args.grid)
    catalog = load_from_arguments(args)
    if not args.quiet:
        print(describe_selection(catalog), file=sys.stderr)

    from psrvel.runtime.files import only_run_in

    with only_run_in(run_settings["out"]):
        return _fit_and_report(args, catalog, models, settings, run_settings)


def _fit_and_report(
    args: argparse.Namespace,
    catalog: Any,
    models: Any,
    settings: dict[str, Any],
    run_settings: dict[str, Any],
) -> int:
    from psrvel.export.summary import (
        check_folder,
        saved_sensitivity,
        terminal_bounds,
        terminal_table,
        write_summary,
    )
    from psrvel.inference.comparison.comparison import choose_models, compare
    from psrvel.inference.fit.fitting import as_model

    out, unnamed = run_settings["out"], "preset" not in settings
    if models and "models" not in args and "by" in settings:  # one fit, where `compare` would make two
        models, settings = [as_model(models[0], options.model_settings(args))], options.sampler_settings(args)
    if not run_settings["overwrite"]:
        check_folder(out, catalog, *choose_models(models, settings), run_settings["seed"])
    comparison = compare(catalog, models, **run_settings, **settings)
    table = saved_sensitivity(comparison, out / "summary.json")
    write_summary(comparison, out / "summary.json", table)
    with suppress(BrokenPipeError):  # a reader such as `head` may stop here, and the report is still wanted
        print(terminal_table(comparison), flush=True)
        if unnamed and not _is_the_papers(catalog):
            print(f"\n{_SUITS_REAL_PULSARS}")

    from psrvel.analysis.population.predictive import check_if_made
    from psrvel.analysis.population.sensitivity import sensitivity
    from psrvel.export.summary import checked_caveats
    from psrvel.inference.fit.fit_file import identity
    from psrvel.report import write_report

    lead = comparison[comparison.preferred]
    if args.sensitivity and not (table and table.run == identity(catalog, lead.run)):
        table = sensitivity(lead, progress=run_settings["progress"])
        write_summary(comparison, out / "summary.json", table)
    write_report(
        comparison,
        out / "report.html",
        figures=out / "figures",
        sensitivity=table or False,
        progress=run_settings["progress"],
    )
    write_summary(comparison, out / "summary.json", table)  # with what the report's checks have found
    print(f"\n{terminal_bounds(comparison)}")
    for paragraph in checked_caveats(comparison) if check_if_made(lead) else ():
        print(f"\n{paragraph}")
    print(f"\nReport: {out / 'report.html'}")
    return 0 if comparison.passed else 3
