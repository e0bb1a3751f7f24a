"""Sightlines, nodes and tables, kept for as long as their catalogue lives."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import jax

from psrvel.catalog import Catalog
from psrvel.errors import InputError
from psrvel.likelihood.node_sums import Nodes
from psrvel.likelihood.points import PointRule, scrambles
from psrvel.likelihood.quadrature import Tables, height_grid, tabulate
from psrvel.likelihood.sightlines import Geometry, Sightlines

T = TypeVar("T")

_KEPT = 8
_made: WeakKeyDictionary[Catalog, dict[Hashable, Any]] = WeakKeyDictionary()
_tables_lock, _sightlines_lock = threading.Lock(), threading.Lock()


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


def _remember(catalog: Catalog, key: Hashable, make: Callable[[], T]) -> T:
    made = _made.setdefault(check_catalog(catalog), {})
    if (value := made.pop(key, None)) is None:
        value = make()
    made[key] = value
    for stale in list(made)[:-_KEPT]:
        made.pop(stale, None)
    return value


def sightlines(catalog: Catalog, geometry: Geometry) -> Sightlines:
    with _sightlines_lock:
        return _remember(catalog, geometry, lambda: geometry.sightlines(catalog))


def nodes(catalog: Catalog, geometry: Geometry) -> Nodes:
    lines = sightlines(catalog, geometry)
    with _sightlines_lock:
        return _remember(catalog, (geometry, Nodes), lambda: Nodes.of(lines))


def tables(
    catalog: Catalog, geometry: Geometry, rule: PointRule, heights: tuple[float, float], conditional: bool
) -> Tables:
    def make() -> Tables:
        # The first call may come from inside a user's jax.jit, which must not swallow the set-up.
        with jax.core.eval_context():
            lines, shifts = sightlines(catalog, geometry), scrambles(catalog["name"])
            return tabulate(rule, lines, shifts, height_grid(*heights), conditional)

    with _tables_lock:
        return _remember(catalog, (geometry, rule, heights, conditional), make)
