"""Pulsar catalogues: reading, combining and selecting them."""

from psrvel.catalog.cells import safe_cell
from psrvel.catalog.core import Catalog
from psrvel.catalog.load import load_catalog

__all__ = ["Catalog", "load_catalog", "safe_cell"]
