"""Pulsar names: one spelling for each, and short lists of them for messages."""

import re
from collections.abc import Sequence

from psrvel.catalog.columns import Array

MINUS_SIGNS = str.maketrans(dict.fromkeys("−‐‑‒–—﹣－", "-"))
_DESIGNATION = re.compile(r"(?:PSR[\s_]*)?([JB]?)\s*(\d{4}[+-](\d{2,4})[\w.]*)", re.IGNORECASE)
_B_NAME = re.compile(r"B\d{4}[+-]\d")


def tidy_name(name: str) -> str:
    """`J0534+2200` for `PSR j0534+2200` or `0534+2200`; a name that is no designation is left as it is."""
    name = name.strip()
    match = _DESIGNATION.fullmatch(name if name.isascii() else name.translate(MINUS_SIGNS))
    if not match:
        return name
    epoch, position, declination = match.groups()
    return (epoch.upper() or ("J" if len(declination) == 4 else "B")) + position


def is_b_name(name: str) -> bool:
    """Whether a tidy name is a B1950 designation."""
    return _B_NAME.match(name) is not None


def row_of_name(names: Array, bnames: Array) -> dict[str, int]:
    """The row of each J and B name."""
    rows = {name: row for column in (bnames, names) for row, name in enumerate(column.tolist())}
    rows.pop("", None)
    return rows


def printable(text: str, limit: int = 60) -> str:
    """Text from a file, cut short and with control characters spelt out, so that a terminal can show it."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:limit])
    return shown + "..." * (len(text) > limit)


def some_of(names: Sequence[str] | Array, limit: int = 6) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(printable(str(name)) for name in names[:limit])
    return shown + (f" and {len(names) - limit:,} more" if len(names) > limit else "")
