"""What every reader returns: a source's cells as it gave them, and where each one stood."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from psrvel.catalog.columns import Array
from psrvel.errors import InputError

MAX_ROWS = 500_000
MAX_COLUMNS = 2_000
MAX_BYTES = 256 * 2**20


@dataclass
class RawColumn:
    """One column: text, or float64 with NaN where a value is missing."""

    header: str
    cells: list[str] | Array
    unit: str = ""
    lines: Sequence[int] | None = None  # where a pulsar's values stand on different lines


@dataclass
class RawTable:
    """One source, not yet checked."""

    label: str
    format: str
    columns: list[RawColumn]
    lines: Sequence[int] | None = None
    files: Sequence[str] | None = None  # where each pulsar has a file of its own
    #: Written by psrcat or a timing program: an error of 0 means none, and RAJ is always in hours.
    by_program: bool = False
    separator: str = ""
    details: dict[str, Any] = field(default_factory=dict)  # for the provenance
    notes: list[str] = field(default_factory=list)
    remarks: list[tuple[int, str]] = field(default_factory=list)  # notes on single rows

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    def place(self, row: int, column: RawColumn | None = None) -> str:
        """The file and line of a cell, or the row (from 0, as Python counts) of a table in memory."""
        label = self.files[row] if self.files else self.label
        if column is not None and column.lines is not None and column.lines[row]:
            return f"{label}, line {column.lines[row]}"
        return f"{label}, row {row}" if self.lines is None else f"{label}, line {self.lines[row]}"


def check_size(label: str, rows: int, columns: int = 0) -> None:
    """Refuse a source above the stated limits."""
    if rows > MAX_ROWS:
        raise InputError(f"{label} has more than the limit of {MAX_ROWS:,} rows. Give a smaller sample.")
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{label} has more than the limit of {MAX_COLUMNS:,} columns. Remove those not needed."
        )
