"""The one door into the likelihood: a model prepared on a catalogue.

Sightlines, nodes and tables are made when first asked for, and kept for as long as their catalogue lives.
"""

import threading
import warnings
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar
from weakref import WeakKeyDictionary

import jax
import numpy as np

from psrvel.catalog import Catalog
from psrvel.errors import InputError, PsrvelWarning
from psrvel.galaxy.milky_way import Galaxy
from psrvel.likelihood.node_sums import Nodes
from psrvel.likelihood.points import PointRule, scrambles
from psrvel.likelihood.quadrature import Tables, height_grid, tabulate
from psrvel.likelihood.sightlines import Geometry, Sightlines
from psrvel.likelihood.terms import Data, Likelihood
from psrvel.population.assembly import Population
from psrvel.population.heights import NO_HEIGHT
from psrvel.population.laws.base import Parameters
from psrvel.runtime.arrays import Array
from psrvel.runtime.checks import some

T = TypeVar("T")

# The Taylor series is good to about 10 Myr, and psrvel warns at twice that.
_TAYLOR_WARNING_MYR = 20.0
_KEPT = 8
_made: WeakKeyDictionary[Catalog, dict[Hashable, Any]] = WeakKeyDictionary()
_tables_lock, _sightlines_lock = threading.Lock(), threading.Lock()
_evaluate = jax.jit(Likelihood.__call__, static_argnums=0)


class Settings(Protocol):
    """What the likelihood reads of a `Model`."""

    @property
    def population(self) -> Population: ...
    @property
    def galaxy(self) -> Galaxy: ...
    @property
    def normalization(self) -> str: ...
    @property
    def kinematics(self) -> str: ...
    @property
    def integration(self) -> str: ...
    @property
    def nodes(self) -> int | None: ...
    @property
    def points(self) -> int: ...


def check_catalog(catalog: Any) -> Catalog:
    if not isinstance(catalog, Catalog):
        raise InputError(
            f"Expected a Catalog, not {type(catalog).__name__}; make one with psrvel.load_catalog."
        )
    if not len(catalog):
        raise InputError(
            "The catalogue has no pulsars. Loosen the selection; `psrvel catalog` shows what it removed."
        )
    return catalog


def prepare(model: Settings, catalog: Catalog) -> "Prepared":
    """This costs nothing, so call it wherever it is needed."""
    return Prepared(model, check_catalog(catalog))


def counted_data(model: Settings) -> tuple[str, ...]:
    """What a model's likelihood is a density of. Only models that agree in this have odds."""
    return ("proper motions",) + ("heights",) * (
        model.normalization == "joint" and model.kinematics != "none"
    )


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that samplers and analyses need of a model on a catalogue."""

    model: Settings
    catalog: Catalog

    @property
    def closed(self) -> bool:
        """Whether the closed form serves, with no points and no table."""
        model = self.model
        return (
            model.population.law.is_gaussian and model.integration == "auto" and model.kinematics != "orbit"
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        """The function of (`data`, parameters) to compile."""
        parts = self.model.population
        conditional = parts.heights.used and self.model.normalization == "conditional"
        return Likelihood(
            parts.law, conditional, parts.heights, parts.ages if parts.varies(parts.ages) else None
        )

    @property
    def lines(self) -> Sightlines:
        with _sightlines_lock:
            return self._remember(self._geometry, lambda: self._geometry.sightlines(self.catalog))

    @property
    def rule(self) -> PointRule:
        model = self.model
        finite_disc = model.kinematics == "orbit" and model.population.distances.prior != "volume"
        return PointRule(model.galaxy, model.kinematics, model.points, finite_disc)

    @property
    def data(self) -> Data:
        """The arrays that `likelihood` takes."""
        for message in self.cautions:
            warnings.warn(message, PsrvelWarning, stacklevel=4)
        lines = self.lines
        if not self.closed:
            key = self._geometry, self.rule, self._height_range, self.likelihood.conditional
            with _tables_lock:
                return self._remember(key, self._tabulate)
        if self.likelihood.ages:
            return lines
        with _sightlines_lock:
            return self._remember((self._geometry, Nodes), lambda: Nodes.of(lines))

    @property
    def cautions(self) -> list[str]:
        """Where an approximation is used outside its range."""
        old = self.lines.age[:, 0] > _TAYLOR_WARNING_MYR
        if self.model.kinematics != "taylor" or not old.any():
            return []
        return [
            f"The Taylor series for the motion since birth is good to about 10 Myr, but {np.sum(old)} of the "
            f"pulsars are older than {_TAYLOR_WARNING_MYR:g} Myr ({some(self.catalog['name'][old], 3)}). "
            'Lower the age cut, or use kinematics="orbit" or "none".'
        ]

    def log_likelihood(self, parameters: Parameters) -> Array:
        """ln L of each pulsar, at parameters that a user gave."""
        values, (low, high) = self.model.population.complete(parameters), self._height_range
        for name in () if self.closed else self.model.population.heights.parameters:
            if isinstance(values[name], float) and not low <= values[name] <= high:
                raise InputError(
                    f"{name} is {values[name]:g} kpc, and the quadrature is tabulated from {low:g} to "
                    f"{high:g}. Widen the prior on {name} to cover it."
                )
        return _evaluate(self.likelihood, self.data, values)

    @cached_property
    def _geometry(self) -> Geometry:
        parts = self.model.population
        return Geometry(self.model.galaxy, parts.ages, parts.distances, self.model.nodes)

    @property
    def _height_range(self) -> tuple[float, float]:
        """The birth heights that the quadrature's table covers."""
        parts = self.model.population
        if not parts.heights.used:
            return NO_HEIGHT, NO_HEIGHT
        low, high = zip(*(parts.prior.priors[name].support for name in parts.heights.names), strict=True)
        return min(0.01, *low), max(1.0, *high)

    def _tabulate(self) -> Tables:
        device = jax.config.jax_default_device  # type: ignore[attr-defined]
        shifts, heights = scrambles(self.catalog["name"]), height_grid(*self._height_range)

        def make() -> Tables:
            with jax.default_device(device):
                return tabulate(self.rule, self.lines, shifts, heights, self.likelihood.conditional)

        # The first call may come from inside a user's jax.jit, which would swallow the set-up. A trace
        # belongs to its thread.
        thread = ThreadPoolExecutor(1)
        try:
            return thread.submit(make).result()
        finally:
            thread.shutdown(wait=False)

    def _remember(self, key: Hashable, make: Callable[[], T]) -> T:
        made = _made.setdefault(self.catalog, {})
        if (value := made.pop(key, None)) is None:
            value = make()
        made[key] = value
        for stale in list(made)[:-_KEPT]:
            made.pop(stale, None)
        return value
