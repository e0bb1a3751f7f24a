"""The names of the built-in laws other than the Gaussian mixtures n.m."""

import re

from psrvel.population.laws.base import SpeedLaw
from psrvel.population.laws.published import PUBLISHED
from psrvel.population.laws.skewed import Gamma, Lognormals, LyneLorimer, Paczynski
from psrvel.population.laws.spline import Spline

NAMED_LAWS: dict[str, SpeedLaw] = {
    law.name: law for law in (Lognormals(), Lognormals(2), Gamma(), LyneLorimer(), Paczynski(), Spline())
} | dict(PUBLISHED)


def named_law(name: str) -> SpeedLaw | None:
    """The law of that name, with `lognormalN` for a mixture of N lognormals, or None if there is none."""
    if match := re.fullmatch(r"lognormal([2-9])", name):
        return Lognormals(int(match[1]))
    return NAMED_LAWS.get(name)
