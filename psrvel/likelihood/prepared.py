"""The one door into the likelihood: a model prepared on a catalogue.

Sightlines, nodes and tables are made when first asked for, and kept for as long as their catalogue lives.
"""

import hashlib
import math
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
from psrvel.likelihood.any_age import AnyAgeRule
from psrvel.likelihood.batches import current_devices
from psrvel.likelihood.distance_nodes import calibrators, default_nodes
from psrvel.likelihood.node_sums import Nodes
from psrvel.likelihood.points import PointRule, Rule, scrambles
from psrvel.likelihood.quadrature import height_grid
from psrvel.likelihood.reduced import HEIGHT_STEP, Resolution
from psrvel.likelihood.sightlines import Domain, Geometry, Sightlines, has_radial
from psrvel.likelihood.tabulation import Recipe, tabulate
from psrvel.likelihood.terms import Data, Likelihood, Padded, Scaled, take_pulsars
from psrvel.likelihood.validity import misfits
from psrvel.likelihood.weights import Reweighting
from psrvel.population.ages import SpindownAges
from psrvel.population.assembly import Population
from psrvel.population.heights import NO_HEIGHT
from psrvel.population.joint_prior import JointPrior
from psrvel.population.laws.base import Parameters
from psrvel.runtime.arrays import Array

T = TypeVar("T")

_AGE_CELLS = 80
_KEPT = 12
_SIZE_STEP = 16  # pulsars
# Below these sizes padding would be much of the work. Above them, the table's copy costs more than it saves.
_PADDED_SIZES = range(65, 1025)
_made: WeakKeyDictionary[Catalog, dict[Hashable, Any]] = WeakKeyDictionary()
_tables_lock, _sightlines_lock = threading.Lock(), threading.Lock()
_evaluate = jax.jit(Likelihood.__call__, static_argnums=0)
_evaluate_apart = jax.jit(Likelihood.each_apart, static_argnums=0)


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
    parts = model.population
    heights = model.normalization == "joint" and parts.heights.used
    parallaxes = parts.distances.is_calibrated(parts.prior.priors)
    return ("proper motions",) + ("heights",) * heights + ("parallaxes",) * parallaxes


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that samplers and analyses need of a model on a catalogue. Each `replicate` has its own points."""

    model: Settings
    catalog: Catalog
    replicate: int = 0

    @cached_property
    def closed(self) -> bool:
        """Whether the closed form serves, with no points and no table."""
        model, parts = self.model, self.model.population
        exact = not (parts.varies(parts.distances) or SpindownAges.is_spread(parts.prior.priors))
        simple = model.integration == "auto" and model.kinematics != "orbit" and exact
        return parts.law.is_gaussian and simple and not has_radial(self.catalog).any()

    @cached_property
    def likelihood(self) -> Likelihood:
        """The function of (`data`, parameters) to compile."""
        parts, moved = self.model.population, self._reweighting
        ages = parts.ages if isinstance(parts.ages, SpindownAges) and parts.varies(parts.ages) else None
        return Likelihood(
            parts.law,
            parts.heights.used and self.model.normalization == "conditional",
            parts.heights,
            ages if self.closed else None,
            moved,
            Resolution.of(self._fineness, bool(moved.ages), bool(moved.distances), self._broad)
            if moved
            else None,
            tuple(parts.scaling.parameters) if parts.scaling else (),
        )

    def domain(self, measured: bool = True) -> Domain:
        """What `top` runs over, or `bottom` if not `measured`."""
        with _sightlines_lock:
            domains = self._remember(self._geometry, lambda: self._geometry.domains(self.catalog))
        return domains[not measured]._replace(design=self.design)

    @property
    def lines(self) -> Sightlines:
        """The sightlines of `top`. Where parameters move their weights, these are the mean over the prior."""
        return self.domain().lines

    @cached_property
    def design(self) -> Array | None:
        """The x (pulsars, slopes) on which speeds depend, if they do."""
        scaling = self.model.population.scaling
        return scaling.design(self.catalog) if scaling else None

    @property
    def rule(self) -> Rule:
        model = self.model
        finite_disc = model.kinematics == "orbit" and model.population.distances.prior != "volume"
        if model.kinematics == "orbit" and self.domain().age_edges is not None:
            from_birth = "birth_period_median" in model.population.prior.priors
            return AnyAgeRule(model.galaxy, model.points, finite_disc, from_birth)
        radial = bool(has_radial(self.catalog).any())
        return PointRule(model.galaxy, model.kinematics, model.points, finite_disc, radial, self._broad)

    @property
    def data(self) -> Data:
        """The arrays that `likelihood` takes."""
        return self._data(apart=False)

    @property
    def padded_data(self) -> Data:
        """`data` for the samplers, whose programs are slow to compile."""
        size = len(self.catalog)
        if size not in _PADDED_SIZES:
            return self.data
        room = np.arange(_SIZE_STEP * math.ceil(size / _SIZE_STEP))
        return Padded(self._data(False, np.minimum(room, size - 1)), room < size)  # type: ignore[arg-type]

    @property
    def cautions(self) -> list[str]:
        """Where the model does not suit the sample."""
        model, age = self.model, self.catalog["age_myr"]
        if isinstance(model.population.ages, SpindownAges):
            age = self.lines.age[:, 0]
        return [each.message for each in misfits(model.population, model.kinematics, self.catalog, age)]

    @property
    def extra_data(self) -> str:
        """A digest of the data that the model uses and the catalogue's fingerprint leaves out, if any."""
        used = [] if self.design is None else [self.design]
        if "parallaxes" in counted_data(self.model):
            used.append(np.where(calibrators(self.catalog), self.catalog["dist_dm"], 0.0))
        return hashlib.sha256(b"".join(each.tobytes() for each in used)).hexdigest() if used else ""

    def log_likelihood(self, parameters: Parameters) -> Array:
        """ln L of each pulsar, at parameters that a user gave. Any may hold one value a pulsar."""
        parts = self.model.population
        values = parts.complete(parameters, len(self.catalog))
        ranges = {} if self.closed else dict.fromkeys(parts.heights.parameters, self._height_range)
        for name, prior in self._reweighting.prior.items if self._reweighting else ():
            ranges[name] = prior.support
        for name, (low, high) in ranges.items():
            for value in () if isinstance(values[name], jax.Array) else np.ravel(values[name]):
                if not low <= value <= high:
                    raise InputError(
                        f"{name} is {value:g} {parts.described[name].unit}".strip() + f", and the quadrature "
                        f"is tabulated from {low:g} to {high:g}. Widen the prior on {name} to cover it."
                    )
        apart = any(np.ndim(value) for value in values.values())
        return (_evaluate_apart if apart else _evaluate)(self.likelihood, self._data(apart), values)

    def _data(self, apart: bool, rows: Array | None = None) -> Data:
        for message in self.cautions:
            warnings.warn(message, PsrvelWarning, stacklevel=4)

        def chosen(whole: Any) -> Any:
            return whole if rows is None else take_pulsars(whole, rows)

        lines, design = self.lines, self.design
        if not self.closed:
            key = self._geometry, self.rule, self._height_range, self.likelihood.conditional, self.replicate
            with _tables_lock:
                table = self._remember(key, self._tabulate)
                data = self._remember((key, rows is None), lambda: chosen(table))
        elif not (apart or self.likelihood.ages or self.likelihood.slopes):
            with _sightlines_lock:
                data = self._remember((self._geometry, rows is None), lambda: Nodes.of(chosen(lines)))
        else:
            data = chosen(lines)
        return data if design is None else Scaled(data, design if rows is None else design[rows])

    @cached_property
    def _reweighting(self) -> Reweighting | None:
        parts = self.model.population
        ages = parts.ages if isinstance(parts.ages, SpindownAges) and parts.varies(parts.ages) else None
        distances = parts.distances if parts.varies(parts.distances) else None
        if self.closed or not (ages or distances):
            return None
        names = [name for part in (ages, distances) if part for name in part.parameters]
        return Reweighting(
            ages, distances, JointPrior(tuple(item for item in parts.prior.items if item[0] in names))
        )

    @cached_property
    def _usual_nodes(self) -> int:
        return default_nodes(self.catalog, bool(self._reweighting and self._reweighting.distances))

    @property
    def _fineness(self) -> float:
        return (self.model.nodes or self._usual_nodes) / self._usual_nodes

    @property
    def _broad(self) -> bool:
        """Whether the table serves populations unlike the known ones, at some cost to deep outliers.

        A first refinement tries that, and a second goes back to the outliers. Old samples always have some.
        """
        return bool(self._reweighting) and self.model.kinematics != "orbit" and 2 <= self._fineness < 4

    @cached_property
    def _geometry(self) -> Geometry:
        model, parts = self.model, self.model.population
        nodes, cells = model.nodes or self._usual_nodes, round(_AGE_CELLS * math.sqrt(self._fineness))
        return Geometry(model.galaxy, parts.ages, parts.distances, nodes, self._reweighting, cells)

    @property
    def _height_range(self) -> tuple[float, float]:
        """The birth heights that the table covers."""
        parts = self.model.population
        if not parts.heights.used:
            return NO_HEIGHT, NO_HEIGHT
        low, high = zip(*(parts.prior.priors[name].support for name in parts.heights.names), strict=True)
        # The larger kind of table covers the prior alone.
        return (min(low), max(high)) if self._reweighting else (min(0.01, *low), max(1.0, *high))

    def _tabulate(self) -> Data:
        likelihood, domains = self.likelihood, (self.domain(True), self.domain(False))
        recipe = Recipe(self.rule, True, likelihood.reweighting, likelihood.resolution)
        heights = height_grid(*self._height_range, *[HEIGHT_STEP] * bool(likelihood.reweighting))
        place = scrambles(self.catalog["name"], self.replicate), heights, current_devices()
        # The first call may come from inside a user's jax.jit, which would swallow the set-up. A trace
        # belongs to its thread.
        thread = ThreadPoolExecutor(1)
        try:
            return thread.submit(tabulate, recipe, domains, likelihood.conditional, *place).result()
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
