"""One quantitative claim of the paper beside our value, and the rules by which they agree."""

from collections.abc import Iterable
from typing import NamedTuple

from psrvel.report.labels import fixed

UNEXPLAINED = "We have not found the cause."


class Claim(NamedTuple):
    """`rule` says what counts as agreement; `why` is empty unless the two differ."""

    section: str
    quantity: str
    paper: str
    ours: str
    rule: str
    agrees: bool
    why: str


def _claim(section: str, quantity: str, paper: str, ours: str, rule: str, agrees: bool, why: str) -> Claim:
    return Claim(section, quantity, paper, ours, rule, bool(agrees), "" if agrees else why)


def near(
    section: str,
    quantity: str,
    paper: float,
    ours: float,
    digits: int,
    *,
    within: float | None = None,
    why: str = UNEXPLAINED,
) -> Claim:
    """Agreement within `within` or, by default, a tenth of the printed value."""
    rule = "± 10%" if within is None else f"± {float(f'{within:.2g}'):g}" if within else "exact"
    agrees = abs(ours - paper) <= (0.1 * abs(paper) if within is None else within)
    return _claim(
        section,
        quantity,
        f"{paper:.3g}".replace("-", "−") if abs(paper) < 100 else fixed(paper, 0),
        fixed(ours, digits),
        rule,
        agrees,
        why,
    )


def inside(
    section: str, quantity: str, low: float, high: float, ours: float, digits: int, *, why: str = UNEXPLAINED
) -> Claim:
    """For a printed range or bound."""
    paper = f"over {low:g}" if high == float("inf") else f"{low:g} to {high:g}" if low else f"under {high:g}"
    return _claim(section, quantity, paper, fixed(ours, digits), "inside", low <= ours <= high, why)


def same_pulsars(
    section: str, quantity: str, paper: str, ours: Iterable[str], *, why: str = UNEXPLAINED
) -> Claim:
    """For a printed list of names, given with spaces between them."""
    printed, found = set(paper.split()), set(ours)
    changes = [
        f"{verb} {', '.join(sorted(names))}"
        for verb, names in (("adds", found - printed), ("lacks", printed - found))
        if names
    ]
    why = f"Our list {' and '.join(changes)}. {why}"
    return _claim(section, quantity, str(len(printed)), str(len(found)), "same names", not changes, why)
