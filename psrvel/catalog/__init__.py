"""Pulsar catalogues: reading, combining and selecting them."""

from psrvel.catalog.cells import safe_cell
from psrvel.catalog.core import Catalog
from psrvel.catalog.derived import covariate, independent_parallax, is_recycled
from psrvel.catalog.load import load_catalog

__all__ = ["Catalog", "covariate", "independent_parallax", "is_recycled", "load_catalog", "safe_cell"]
