"""The fits behind docs/today.md: which law today's pulsars prefer."""

import argparse
from pathlib import Path

import psrvel

FITTED = ("1.1", "2.1", "lognormal", "spline")
PUBLISHED = ("hobbs2005", "igoshev2020", "disberg2025", "verbunt2017")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--catalog", default="atnf")
    args = parser.parse_args()
    fits = psrvel.compare(args.catalog, [*FITTED, *PUBLISHED], preset="full", nested=False, out=args.out)
    print(fits)
    for fit in fits.values():
        print(fit, psrvel.summarize_speeds(fit).round(3), sep="\n")
    print(psrvel.paper.slow_component_limit(fits["1.1"], [40.0]))


if __name__ == "__main__":
    main()
