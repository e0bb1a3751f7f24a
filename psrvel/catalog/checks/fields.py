"""A source's columns under our names and in our units, with errors that say where a bad value stands."""

import re
from typing import NoReturn

import numpy as np

from psrvel.catalog.columns import INPUT_UNITS, OPTIONAL, STANDARD, Array, Columns, recognise
from psrvel.catalog.names import is_b_name, printable, some_of, tidy_name
from psrvel.catalog.readers.cells import (
    MISSING,
    CellError,
    has_decimal_comma,
    parse_angles,
    parse_numbers,
    unit_factor,
)
from psrvel.catalog.readers.raw import RawColumn, RawTable, check_size
from psrvel.errors import InputError

MAX_NAME = 200
_MAX_CHARACTERS = 10**8  # in a column of text, where every cell takes the room of the longest
_ANGLES = ("ra", "raj", "dec", "decj")
_IDENTIFIER = re.compile(r"^(?:0[0-9]+|[0-9]{16,})$", re.MULTILINE)  # digits that a float would not keep


class Fields:
    """The recognised columns of one source, parsed when asked for."""

    def __init__(self, raw: RawTable) -> None:
        check_size(raw.label, len(raw), len(raw.columns))
        self.raw, self.size = raw, len(raw)
        self.known: dict[str, RawColumn] = {}
        self.others: list[RawColumn] = []
        self.names: Array | None = None
        self._numbers: Columns = {}
        for column in raw.columns:
            self._add(column)
        self.decimal_comma = raw.separator == ";" or any(
            isinstance(column.cells, list)
            and "," in "".join(column.cells)
            and has_decimal_comma(column.cells)
            for key, column in self.known.items()
            if key in INPUT_UNITS
        )

    def _add(self, column: RawColumn) -> None:
        key, unit = recognise(column.header)
        if key == "pb" and key in self.known:  # PB and FB0 both mark a binary
            pairs = zip(_as_text(self.known[key]), _as_text(column), strict=True)
            self.known[key].cells = [b if a.lower() in MISSING else a for a, b in pairs]
            return
        if key in ("jname", "bname") and key in self.known:  # psrqpy has each under two names
            key = None
        if column.header == "B" and any(other.header == "b" for other in self.raw.columns):  # the field
            key = None
        if key is None:
            self.others.append(column)
        elif key in self.known:
            raise InputError(
                f"{self.raw.label}: the columns '{printable(self.known[key].header)}' and "
                f"'{printable(column.header)}' both give {key}. Remove or rename one of them."
            )
        else:
            self.known[key] = RawColumn(column.header, column.cells, column.unit or unit, column.lines)

    def __contains__(self, key: str) -> bool:
        return key in self.known

    def carry(self, key: str) -> None:
        """Treat a recognised column as one that is only carried along."""
        if key in self.known:
            self.others.append(self.known.pop(key))

    def refuse(self, bad: Array, key: str, problem: str) -> None:
        """Raise for the first row that `bad` marks, if any. `problem` follows the cell's value."""
        if bad.any():
            self._fail(int(bad.argmax()), self.known[key], problem, int(bad.sum()) - 1)

    def _fail(self, row: int, column: RawColumn, problem: str, more: int = 0) -> NoReturn:
        pulsar = "" if self.names is None else f", pulsar {printable(str(self.names[row]))}"
        raise InputError(
            f"{self.raw.place(row, column)}{pulsar}, column {printable(column.header)}: "
            f"'{printable(str(column.cells[row]))}' {problem}."
            + (f" The same holds in {more:,} more row{'s' * (more > 1)}." if more else "")
        ) from None

    def number(self, key: str) -> Array:
        """A column in our units, NaN where missing and throughout if the source lacks it."""
        if key not in self.known:
            return np.full(self.size, np.nan)
        if key not in self._numbers:
            self._numbers[key] = self._parse(key)
        return self._numbers[key]

    def _parse(self, key: str) -> Array:
        column, in_degrees = self.known[key], np.zeros(self.size, bool)
        try:
            if not isinstance(column.cells, list):
                values = column.cells
            elif key in _ANGLES:
                values, in_degrees = parse_angles(
                    column.cells, hours=key.startswith("ra"), decimal_comma=self.decimal_comma
                )
            else:
                values = parse_numbers(column.cells, decimal_comma=self.decimal_comma)
        except CellError as error:
            self._fail(error.row, column, error.problem)
        if key == "dist_high":
            values = np.where(values == np.inf, np.nan, values)
        self.refuse(
            np.abs(values) > 1e100, key, "is infinite or absurdly large. Correct it, or leave it empty"
        )
        if key == "raj" and not column.unit:
            if self.raw.by_program:
                return np.where(in_degrees, values, 15 * values)
            if not (values[~in_degrees] > 24).any():
                problem = "could be hours or degrees. Write hh:mm:ss, or name the column ra for degrees"
                self.refuse(~in_degrees & ~np.isnan(values), key, problem)
        return np.where(in_degrees, values, values * self._factor(key))

    def _factor(self, key: str) -> float:
        column, wanted = self.known[key], INPUT_UNITS[key]
        unit, value = column.unit, self.known.get(key.partition("_err")[0])
        if not unit and value is not None:
            unit = value.unit  # an error with no unit of its own is in that of its value
        try:
            return unit_factor(unit, wanted)
        except ValueError:
            raise InputError(
                f"{self.raw.label}, column {printable(column.header)}: the unit '{printable(unit)}' cannot "
                f"be converted to {wanted or 'a pure number'}. Correct the unit, or rename the column if it "
                "holds something else."
            ) from None

    def text(self, key: str) -> Array:
        """A column as text, empty where missing and throughout if the source lacks it."""
        if key not in self.known:
            return np.zeros(self.size, "U1")
        cells = _as_text(self.known[key])
        return self._strings(self.known[key], ["" if cell.lower() in MISSING else cell for cell in cells])

    def _strings(self, column: RawColumn, cells: list[str]) -> Array:
        lengths = list(map(len, cells))
        if max(lengths, default=0) * len(cells) > _MAX_CHARACTERS:
            self._fail(int(np.argmax(lengths)), column, "is too long for a table of this size. Shorten it")
        return np.array(cells, dtype=str)

    def identify(self) -> tuple[Array, Array]:
        """Each pulsar's name (its J name, if it has one) and B name."""
        keys = [key for key in ("jname", "name", "bname") if key in self.known]
        if not keys:
            raise InputError(
                f"{self.raw.label} has no column of pulsar names; its columns are "
                f"{some_of([column.header for column in self.raw.columns], 12)}. Call one of them 'name'."
            )
        names, bnames = [""] * self.size, [""] * self.size
        for key in keys:
            cells = _as_text(self.known[key])
            too_long = np.array([len(cell) > MAX_NAME for cell in cells], bool)
            self.refuse(too_long, key, f"is longer than {MAX_NAME} characters. Shorten it")
            for row, cell in enumerate(cells):
                if cell in ("", "*") or (key != "name" and cell.lower() in MISSING):
                    continue
                name = tidy_name("J" + cell if key == "jname" and cell[0].isdigit() else cell)
                names[row] = names[row] or name
                if key == "bname" or is_b_name(name):
                    bnames[row] = name
        found = np.array(names, dtype=str)
        self.refuse(found == "", keys[0], "leaves the pulsar without a name. Give it one, or delete the row")
        self.names = found
        self._refuse_repeats(names, bnames, self.known[keys[0]])
        return found, np.array(bnames, dtype=str)

    def _refuse_repeats(self, names: list[str], bnames: list[str], column: RawColumn) -> None:
        seen: dict[str, int] = {}
        for row, pair in enumerate(zip(names, bnames, strict=True)):
            for name in pair:
                if name and seen.setdefault(name, row) != row:
                    problem = (
                        f"repeats the pulsar {printable(name)} of {self.raw.place(seen[name])}. Keep one of "
                        "them, or give the newer one as a later source"
                    )
                    self._fail(row, column, problem)

    def carried(self) -> tuple[Columns, dict[str, str]]:
        """The columns that psrvel does not use (as numbers, if all their cells are) and their units."""
        columns: Columns = {}
        units = {}
        for column in self.others:
            header = column.header
            # It must not pass for ours when the catalogue is read back.
            if recognise(header)[0] in (*STANDARD, *OPTIONAL):
                header += "_given"
            while header in columns:
                header += "_"
            columns[header] = self._carried(column)
            if column.unit:
                units[header] = column.unit
        return columns, units

    def _carried(self, column: RawColumn) -> Array:
        if not isinstance(column.cells, list):
            return column.cells
        if not _IDENTIFIER.search("\n".join(column.cells)):
            try:
                return parse_numbers(column.cells, decimal_comma=self.decimal_comma)
            except CellError:
                pass
        return self._strings(column, column.cells)


def _as_text(column: RawColumn) -> list[str]:
    if isinstance(column.cells, list):
        return column.cells
    return ["" if value != value else repr(value).removesuffix(".0") for value in column.cells.tolist()]
