"""Published fits, as laws whose speed parameters are fixed. docs/reference/laws.md gives the sources.

The birth height stays free in all of them, since most of these works did not fit one.
"""

from collections.abc import Mapping
from typing import Any

from psrvel.population.laws.base import SpeedLaw
from psrvel.population.laws.maxwellian import Maxwellians
from psrvel.population.laws.skewed import Lognormals, LyneLorimer


class _Published(SpeedLaw):
    def __init__(self, name: str, *shape: int, **values: float) -> None:
        super().__init__(*shape)
        self.name = name
        self.priors = values

    def default_priors(self, preset: str) -> Mapping[str, Any]:
        return dict(self.priors)


class _Maxwellians(_Published, Maxwellians):
    pass


class _Lognormal(_Published, Lognormals):
    pass


class _LyneLorimer(_Published, LyneLorimer):
    pass


PUBLISHED: Mapping[str, SpeedLaw] = {
    law.name: law
    for law in (
        _LyneLorimer("lyne-lorimer1994", v0=330.0),
        # The 47-pulsar preprint, astro-ph/9707308.
        _Maxwellians("cordes-chernoff1997", 2, w1=0.83, sigma1=175.0, sigma2=700.0),
        _Maxwellians("arzoumanian2002", 2, w1=0.4, sigma1=90.0, sigma2=500.0),
        _Maxwellians("hobbs2005", 1, sigma1=265.0),
        # As commonly quoted. The preprint's abstract gives the fast part a mean of 540 km/s, or sigma = 338.
        _Maxwellians("verbunt2017", 2, w1=0.42, sigma1=75.0, sigma2=316.0),
        _Maxwellians("igoshev2020", 2, w1=0.2, sigma1=56.0, sigma2=336.0),
        # Without the authors' cut at 1,000 km/s, under which one faster pulsar would rule the law out.
        _Lognormal("disberg2025", mu=5.60, sigma=0.68),
        # The kicks of all neutron stars, bound or not. Likewise without the cut at 1,000 km/s.
        _Lognormal("shariat2026", 2, w1=0.126, mu1=1.87, mu2=5.62, sigma1=0.55, sigma2=0.71),
    )
}

_CAUTIONS = {
    "hobbs2005": "Disberg & Mandel (2025) report that the fit behind hobbs2005 lacks a Jacobian for its "
    "logarithmic bins, and that its median is about 50% above theirs. Their own law is disberg2025.",
    "shariat2026": "shariat2026 is a law of all neutron stars' kicks. Most of its slow stars stay in "
    "binaries, so isolated pulsars are no fair test of it, and it overstates how many of them are slow.",
}


def published_cautions(law: SpeedLaw) -> list[str]:
    """What the user of a published law should know of it."""
    return [_CAUTIONS[law.name]] if isinstance(law, _Published) and law.name in _CAUTIONS else []
