"""The Catalog: a selected sample of pulsars, with what was left out of it and where it came from."""

import copy
import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from psrvel.catalog import display, storage
from psrvel.catalog.columns import OPTIONAL_UNITS, TERMS, UNITS, Array, uses
from psrvel.catalog.names import printable, row_of_name, tidy_name
from psrvel.catalog.pool import Pool
from psrvel.catalog.selection import BY_INDEXING, Selection
from psrvel.errors import InputError

if TYPE_CHECKING:
    from astropy.table import QTable, Table

_FITTED = (
    "ra",
    "dec",
    "l",
    "b",
    "pmra",
    "pmra_err",
    "pmdec",
    "pmdec_err",
    "pm_corr",
    "period",
    "period_dot",
    "age_myr",
)


@dataclass(frozen=True, eq=False, repr=False)
class Catalog:
    """An immutable sample of pulsars. `load_catalog` makes one.

    `catalog["pmra"]` is a read-only array; a mask, a slice or row numbers give a smaller Catalog.
    Angles are in degrees, proper motions in mas/yr, parallaxes in mas, distances in kpc, periods in seconds
    and ages in Myr. A missing number is NaN.
    """

    _pool: Pool  # shared between catalogues, and never changed
    _rows: Array
    _reasons: Array  # for each row of the pool; empty if it is kept
    _provenance: dict[str, Any]
    #: Name and reason of the excluded pulsars whose measurements are no longer at hand.
    _lost: tuple[tuple[str, str], ...] = ()
    _lost_under: Selection | None = None  # the settings that left them out
    _arrays: dict[str, Array] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, key: str) -> Array: ...
    @overload
    def __getitem__(self, key: slice | Array | list[int] | list[bool]) -> "Catalog": ...
    def __getitem__(self, key: Any) -> "Array | Catalog":
        return self._column(key) if isinstance(key, str) else self._subset(key)

    __iter__ = None  # otherwise Python would iterate by indexing with 0, 1, 2, ...

    def __contains__(self, name: object) -> bool:
        """Whether the sample has a pulsar of this J or B name."""
        return isinstance(name, str) and tidy_name(name) in self._row_of_name

    def _column(self, key: str) -> Array:
        if key not in self._arrays:
            if key not in self._pool.columns:
                raise KeyError(f"No column {key!r}. The columns are {', '.join(self.columns)}.")
            values = self._pool.columns[key][self._rows]
            values.flags.writeable = False
            self._arrays[key] = values
        return self._arrays[key].view()  # a view of a read-only array cannot be made writeable

    def _subset(self, key: Any) -> "Catalog":
        if not isinstance(key, slice):
            key = np.asarray(key)
            if key.ndim != 1 or (key.size and key.dtype.kind not in "biu"):
                raise TypeError(
                    "Index a Catalog with a column name, a mask, a slice or a list of row numbers; "
                    "one pulsar is catalog[[row]]."
                )
            key = key if key.size else key.astype(int)
        rows, reasons = self._rows[key], self._reasons.copy()
        reasons[self._rows] = BY_INDEXING
        reasons[rows] = ""
        return replace(self, _rows=rows, _reasons=reasons)

    @cached_property
    def _row_of_name(self) -> dict[str, int]:
        return row_of_name(self["name"], self["bname"])

    def index(self, name: str) -> int:
        """The row of the pulsar with this J or B name."""
        name = tidy_name(name)
        if name in self._row_of_name:
            return self._row_of_name[name]
        row = row_of_name(self._pool.columns["name"], self._pool.columns["bname"]).get(name)
        reason = dict(self._lost).get(name) if row is None else self._reasons[row]
        if reason:
            raise InputError(f"{printable(name)} was left out of the sample: {reason}.")
        raise InputError(f"No pulsar is called {printable(name)}. catalog['name'] lists the names.")

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns: the standard ones, then those carried from the sources."""
        return tuple(self._pool.columns)

    @property
    def table(self) -> "QTable":
        """A copy as an astropy table, with units."""
        import astropy.units as u
        from astropy.table import QTable

        table = QTable({key: self[key].copy() for key in self.columns}, meta={"provenance": self.provenance})
        for key, unit in (UNITS | self._pool.units).items():
            parsed = u.Unit(unit, parse_strict="silent")
            if unit and self[key].dtype.kind == "f" and not isinstance(parsed, u.UnrecognizedUnit):
                table[key] = self[key] * parsed
        return table

    def _left_out(self) -> tuple[list[str], list[str]]:
        out = self._reasons != ""
        return (
            [name for name, _ in self._lost] + self._pool.columns["name"][out].tolist(),
            [reason for _, reason in self._lost] + self._reasons[out].tolist(),
        )

    @property
    def excluded(self) -> "Table":
        """The `name` of every pulsar that was left out, and the first `reason` that held against it."""
        from astropy.table import Table

        return Table([np.array(column, dtype=str) for column in self._left_out()], names=("name", "reason"))

    @property
    def provenance(self) -> dict[str, Any]:
        """A copy of the `sources`, `atnf_version`, `selection` and `credit`, fit for JSON."""
        return copy.deepcopy(self._provenance)

    @property
    def sample(self) -> str:
        """The sample that was asked for: "young", "normal" or "recycled"."""
        return str(self._provenance["selection"].get("sample", "young"))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a user should know about how the sources were read, one sentence each."""
        return self._pool.notes_on(self._rows)

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of the names and of the values that the likelihood uses, in order."""
        source = self["distance_source"]
        digest = hashlib.sha256(json.dumps([self["name"].tolist(), source.tolist()]).encode())
        used = [
            np.where(uses(source, term), self[key], np.nan) for term, keys in TERMS.items() for key in keys
        ]
        if set(OPTIONAL_UNITS) <= set(self.columns) and self._has_radial_velocities():
            used += [self[key] for key in OPTIONAL_UNITS]
        for values in (*(self[key] for key in _FITTED), *used):
            # One bit pattern for NaN, and one for zero.
            digest.update(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def _has_radial_velocities(self) -> bool:
        # Release 1.0.0 carried columns of these names along, perhaps as text.
        values = self["v_los"]
        return values.dtype.kind == self["v_los_err"].dtype.kind == "f" and not np.isnan(values).all()

    def to_csv(self) -> str:
        """The sample as CSV text, which `load_catalog` reads back to the same values."""
        return storage.to_csv({key: self[key] for key in self.columns})

    def to_json(self) -> str:
        """Everything about the sample as JSON text, from which `from_json` restores it exactly."""
        names, reasons = self._left_out()
        return storage.to_json(
            {key: self[key] for key in self.columns},
            UNITS | self._pool.units,
            excluded={"name": names, "reason": reasons},
            provenance=self._provenance,
            notes=self.notes,
        )

    @classmethod
    def from_json(cls, text: str | bytes) -> "Catalog":
        """Restore what `to_json` wrote, without checking or selecting its pulsars again."""
        try:
            columns, units, document = storage.from_json(text)
            pool = Pool(columns, units=units, notes=list(document["notes"]))
            lost = tuple(zip(document["excluded"]["name"], document["excluded"]["reason"], strict=True))
            selection = Selection.from_dict(document["provenance"]["selection"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"This is not a saved psrvel catalogue, or it is damaged ({error!r}). Use an intact copy."
            ) from error
        kept = np.full(len(pool), "", dtype=object)
        return cls(pool, np.arange(len(pool)), kept, document["provenance"], lost, selection)

    def __repr__(self) -> str:
        left_out = len(self._lost) + int((self._reasons != "").sum())
        return f"<Catalog: {display.count_of(len(self))} from {display.origin(self)}; {left_out:,} left out>"

    def _repr_html_(self) -> str:
        return display.as_html(self)
