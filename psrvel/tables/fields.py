"""A table's columns under our names and in our units, with errors that say where a bad value stands."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from psrvel.errors import InputError, option
from psrvel.tables import printed, units
from psrvel.tables.assignment import assign, rough_size
from psrvel.tables.cells import (
    MISSING,
    WHICH_MARK,
    CellError,
    has_decimal_comma,
    is_blank,
    parse_angles,
    parse_numbers,
)
from psrvel.tables.headers import words_and_unit
from psrvel.tables.raw import RawColumn, RawTable, check_size
from psrvel.tables.spellings import error_suffix
from psrvel.tables.text import printable, some_of
from psrvel.tables.vocabulary import Rank, Vocabulary, quantity_of, value_of

Array = np.ndarray

_MAX_CHARACTERS = 10**8  # in a column of text, where every cell takes the room of the longest
_IDENTIFIER = re.compile(r"^(?:0[0-9]+|[0-9]{16,})$", re.MULTILINE)  # digits that a float would not keep
_ALIKE = 100  # bounds in one unit lie within this factor, and those in pc and kpc do not
_NO_VALUE = (-999, -9999, -99999)
_CODE = re.compile(r"-9{3,5}(?:\.0*)?")
_ABOUT_ANOTHER = re.compile("[eEsbB]?_")  # VizieR's errors, spreads and bounds, and its own columns
#: VizieR's, and the McGill catalogue's.
_LIMIT_FLAG = re.compile(r"l_(.+)|(.+?)[_ ]?lim(?:it)?", re.IGNORECASE)


class RowError(InputError):
    """Some rows hold a bad value."""

    def __init__(self, message: str, rows: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.rows = rows


def median(values: Array) -> float:
    """Of the values that are given; NaN if none is."""
    given = values[~np.isnan(values)]
    return float(np.median(given)) if len(given) else np.nan


class Fields:
    """The columns of one table that a vocabulary knows, parsed when asked for."""

    def __init__(self, raw: RawTable, vocabulary: Vocabulary) -> None:
        check_size(raw.label, 0, len(raw.columns))
        self.raw, self.size, self.vocabulary = raw, len(raw), vocabulary
        self.known, self.others, self.meanings = assign(raw, vocabulary)
        self.names: Array | None = None
        #: What was done to single cells: a sentence, and the rows of which it is true.
        self.remarks: dict[str, Array] = {}
        #: The rows that cannot be used, if the vocabulary can spare any, and the bad value in each.
        self.spoilt: dict[int, str] = {}
        self._numbers: dict[str, Array] = {}
        self._errors_in_cells: dict[str, Array] = {}
        self._sexagesimal: dict[str, Array] = {}
        self.decimal_comma = raw.details.get("decimal_comma", raw.separator == ";") or any(
            isinstance(column.cells, list)
            and "," in "".join(column.cells)
            and has_decimal_comma(column.cells)
            for key, column in self.known.items()
            if key in vocabulary.units
        )

    def __contains__(self, key: str) -> bool:
        return key in self.known

    def carry(self, key: str) -> None:
        """Treat a recognised column, and its errors, as only carried along."""
        errors = key if key.endswith("_err") else f"{key}_err"
        for each in [name for name in self.known if name == key or name.startswith(errors)]:
            self.others.append(self.known.pop(each))

    def adopt(self, key: str, column: RawColumn) -> None:
        """Use one of the other columns for a key, in place of any that gave it."""
        self.carry(key)
        self.known[key] = column
        self.others = [other for other in self.others if other is not column]

    # What was used, and what was not

    def account(self) -> dict[str, Any]:
        """The header and the unit from which each key was `used`, and the headers that were `not_used`."""
        order = {column.header: number for number, column in enumerate(self.raw.columns)}
        used = {}
        for key, column in sorted(self.known.items(), key=lambda pair: order[pair[1].header]):
            ours = self.vocabulary.units.get(key, "")
            if key in self._sexagesimal and self._sexagesimal[key].all():
                ours = "sexagesimal"  # "deg" beside 03:32:59 would suggest that hours were misread
            unit = self.unit(key).replace("log()", f"log({ours})") or ours
            is_in_header = unit == words_and_unit(column.header)[1]
            used[key] = f"{column.header} ({unit})" if unit and not is_in_header else column.header
        return {"used": used, "not_used": [column.header for column in self.others]}

    def guesses(self) -> list[str]:
        """A warning for each column in use that only one of its words suggested."""
        return [
            f"{printable(header := self.known[key].header)} in {self.raw.label} was taken for {key}. Confirm "
            f"that with {option('columns', {header: key})}{self.vocabulary.or_set_aside(header)}."
            for key, meaning in self.meanings.items()
            if key in self and meaning.rank == Rank.GUESSED
        ]

    def _suggested_key(self, column: RawColumn) -> tuple[str | None, str]:
        """What a header seems to name, if its unit allows that; and the unit."""
        meaning = self.vocabulary.meaning(column.header)
        unit = column.unit or meaning.unit or words_and_unit(column.header)[1]
        return (meaning.key if meaning.key and self.vocabulary.fits(meaning.key, unit) else None), unit

    def lookalikes(self, *keys: str, by_unit: bool = False) -> list[RawColumn]:
        """The unused columns that could hold one of these: by their headers, or also by their units alone."""
        found = []
        for column in [column for column in self.others if column.mapped is None]:
            key, unit = self._suggested_key(column)
            if key:
                could_be = quantity_of(key) in keys and key == value_of(key)
            else:
                is_value = not _ABOUT_ANOTHER.match(column.header)
                could_be = by_unit and is_value and bool(unit) and self.vocabulary.fits(keys[0], unit)
            if could_be:
                found.append(column)
        return found

    def how_to_use(self, key: str, columns: Sequence[RawColumn]) -> str:
        """The sentence that follows one on a missing key."""
        first = columns[0]
        suggested, unit = self._suggested_key(first)
        if key == value_of(key):
            key = suggested or key
        remedy = option("columns", {first.header: key})
        if self.vocabulary.units.get(key) and not unit and key == value_of(key):
            remedy += f" and {option('units', {first.header: 'UNIT'})}"
        errors = [other for other in self.others if error_suffix(other.header, first.header)]
        headers = some_of([column.header for column in (*columns, *errors)], 12)
        return f"If it is in {headers}, say so, as in {remedy}."

    # Refusals

    def refuse(self, bad: Array, key: str, problem: str) -> None:
        """Spoil the rows that `bad` marks, or raise for the first. `problem` follows the cell's value."""
        if not bad.any():
            return
        rows, column = np.flatnonzero(bad).tolist(), self.known[key]
        if len(self.spoilt.keys() | rows) > self.vocabulary.spare_share * self.size:
            self.fail(rows[0], column, problem, rows[1:])
        for row in rows:
            self.spoilt.setdefault(row, f"its {printable(column.header)} {problem.partition('. ')[0]}")

    def fail(self, row: int, column: RawColumn, problem: str, others: Sequence[int] = ()) -> NoReturn:
        place, rest = self.raw.place(row, column), ""
        if self.names is not None and self.names[row]:
            place += f", {self.vocabulary.noun} {printable(str(self.names[row]))}"
        if others:
            rows = "1 more row" if len(others) == 1 else f"{len(others):,} more rows"
            listed = "" if self.names is None else f": {some_of(self.names[list(others)])}"
            rest = f" The same holds in {rows}{listed}."
        cell = printable(str(column.cells[row]))
        message = f"{place}, column {printable(column.header)}: '{cell}' {problem}.{rest}"
        raise RowError(message, [row, *others]) from None

    def refuse_unit(self, key: str, typical: float, likely: Mapping[str, str]) -> NoReturn:
        """Ask for the unit of a column whose typical value is implausible in ours."""
        raise InputError(
            f"{self.raw.label}, column {printable(self.known[key].header)}: values of about {typical:.4g} "
            f"{self.vocabulary.units[key]} make no sense for a {self.vocabulary.noun}, and the unit may be "
            f"{likely[key]}. State the true one {self.vocabulary.how_to_state(likely)}."
        )

    def lacks_unit(self, key: str) -> bool:
        return key in self and not self.unit(key) and not self.raw.by_program

    def check_scales(self) -> None:
        """Refuse a column with no stated unit whose values, as a whole, cannot be in ours."""
        for key, (greatest, likely) in self.vocabulary.greatest.items():
            if self.lacks_unit(key) and (typical := median(self.number(key))) > greatest:
                self.refuse_unit(key, typical, {key: likely})

    # Numbers

    def unit(self, key: str) -> str:
        """As stated; or else that of the value for an error, and that of the other bound for a bound."""
        if key not in self:
            return ""
        own, value, quantity = self.known[key].unit, value_of(key), quantity_of(key)
        if key != value:
            return own or self.unit(value)
        if key == quantity or own not in ("", "log()"):
            return own
        lenders = [f"{quantity}_low", f"{quantity}_high", *[quantity] * (quantity in self.vocabulary.bounded)]
        size = rough_size(self.known[key])
        for lender in [self.known[each] for each in lenders if each in self and each != key]:
            is_alike = size / _ALIKE < rough_size(lender) < size * _ALIKE
            if lender.unit and (is_alike or math.isnan(rough_size(lender))):
                return lender.unit
        return own

    def number(self, key: str) -> Array:
        """A column in our units, NaN where missing and throughout if the table lacks it."""
        if key not in self.known:
            return np.full(self.size, np.nan)
        if key not in self._numbers:
            self._numbers[key] = self._parse(key)
        return self._numbers[key]

    def errors(self, key: str, *, zero_is_none: Array | bool = False) -> tuple[Array, Array]:
        """The lower and upper errors of a key, from one column, from two or from its own cells; else NaN.

        Zero on both sides is refused, except in the rows that `zero_is_none` marks.
        """
        both, low, high = (self.number(f"{key}_err{side}") for side in ("", "_low", "_high"))
        measured = ~np.isnan(self.number(key))
        both = np.where((both == 0) & zero_is_none, np.nan, both)
        low, high = np.where((low == 0) & (high == 0) & zero_is_none, np.nan, [low, high])
        low = np.abs(low)  # tables write +0.05 -0.03
        remedy = "Give the real 1-sigma error, or leave the value and its error empty"
        self.refuse(measured & (both <= 1e-100), f"{key}_err", f"is an error of zero or less. {remedy}")
        self.refuse(measured & (high < 0), f"{key}_err_high", f"is a negative upper error. {remedy}")
        self.refuse(measured & (low + high <= 1e-100), f"{key}_err_low", f"is zero on both sides. {remedy}")
        low, high = (np.where(measured, np.where(np.isnan(side), both, side), np.nan) for side in (low, high))
        cell_low, cell_high = self.errors_in_cells(key)
        if (in_cell := measured & ~np.isnan(cell_low)).any():
            self.refuse(in_cell & (cell_low + cell_high <= 1e-100), key, f"has an error of zero. {remedy}")
            problem = "has an error in its cell and another in a column. Keep one"
            self.refuse(in_cell & (np.abs(low - cell_low) > 1e-6 * low), key, problem)
            low, high = np.where(in_cell, cell_low, low), np.where(in_cell, cell_high, high)
        problem = f"has no partner. Give both {key}_err_low and {key}_err_high, or {key}_err"
        for side, lone in (
            ("_low", np.isnan(high) > np.isnan(low)),
            ("_high", np.isnan(low) > np.isnan(high)),
        ):
            self.refuse(lone, f"{key}_err{side}", problem)
        return low, high

    def errors_in_cells(self, key: str) -> Array:
        """The lower and upper errors in the values' own cells, as in `20.0(1)`; else NaN."""
        self.number(key)
        return self._errors_in_cells.get(key, np.full((2, 1), np.nan))

    def sexagesimal(self, key: str) -> Array:
        """Which cells were."""
        self.number(key)
        return self._sexagesimal.get(key, np.zeros(self.size, bool))

    def _parse(self, key: str) -> Array:
        column, in_degrees = self.known[key], np.zeros(self.size, bool)
        values = column.cells
        if isinstance(values, list) and key in self.vocabulary.sexagesimal:
            hours = self.vocabulary.sexagesimal[key] and not units.is_degree_notation(column.unit)
            if not self.raw.by_program and re.search("[(±†*]", "".join(values)):
                values = list(map(printed.without_error, values))
            values, in_degrees = self._sparing(parse_angles, key, values, hours=hours)
            self._sexagesimal[key] = in_degrees
        elif isinstance(values, list):
            try:
                values = parse_numbers(values, decimal_comma=self.decimal_comma)
            except CellError:
                values = self._sparing(parse_numbers, key, self._without_ornaments(key, column.as_text()))
        values = self._without_flagged(key, np.asarray(values))
        if key == f"{quantity_of(key)}_high":
            values = np.where(values == np.inf, np.nan, values)
        values = self._within(
            1e100, key, values, "is infinite or absurdly large. Correct it, or leave it empty"
        )
        return np.where(in_degrees, values, self._converted(key, values))

    def _sparing(self, parse: Callable[..., Any], key: str, cells: list[str], **options: bool) -> Any:
        """Parse the cells, but for those of any rows that can be spared."""
        options["decimal_comma"] = self.decimal_comma
        try:
            return parse(cells, **options)
        except CellError as error:
            if (
                error.problem == WHICH_MARK or not self.vocabulary.spare_share
            ):  # the first is the column's fault
                self.fail(error.row, self.known[key], error.problem)
            problem, bad = error.problem, {cells[error.row]}
        for cell in set(cells):
            try:
                parse([cell], **options)
            except CellError as error:
                bad |= {cell} if error.problem == problem else set()
        self.refuse(np.array([cell in bad for cell in cells]), key, problem)
        return self._sparing(parse, key, ["" if cell in bad else cell for cell in cells], **options)

    def _within(self, limit: float, key: str, values: Array, problem: str) -> Array:
        self.refuse(np.abs(values) > limit, key, problem)
        return np.where(np.abs(values) > limit, np.nan, values)

    def _without_ornaments(self, key: str, cells: list[str]) -> list[str]:
        if self.raw.by_program:
            return cells
        values, low, high, limits = zip(*map(printed.split_cell, cells), strict=True)
        self._note_limits(key, np.array(limits))
        if any(low):
            self._errors_in_cells[key] = np.array([parse_numbers(list(side)) for side in (low, high)])
        return list(values)

    def _note_limits(self, key: str, rows: Array) -> None:
        sentence = f"A limit or a rough value of {printable(self.known[key].header)} was not used"
        if f"{key}_low" in self.vocabulary.units and "_err" not in key:
            sentence += f" (give limits as {key}_low and {key}_high)"
        self.remarks[sentence] = rows | self.remarks.get(sentence, False)

    def _without_flagged(self, key: str, values: Array) -> Array:
        """Blank what another column marks as a limit, and what stands for no value."""
        for column in self.others:
            match = _LIMIT_FLAG.fullmatch(column.header)
            if match and (match[1] or match[2]) == self.known[key].header:
                limits = np.isin(column.as_text(), ["<", ">", "<=", ">=", "≤", "≥"])
                self._note_limits(key, limits)
                values = np.where(limits, np.nan, values)
        return self._without_codes(self.known[key], values, is_positive=key.endswith("_err"))

    def _without_codes(self, column: RawColumn, values: Array, *, is_positive: bool) -> Array:
        """-999 and its like stand for no value, and so does -99 in a quantity that is never negative."""
        if (absent := np.isin(values, _NO_VALUE) | (is_positive & (values == -99))).any():
            sentence = f"{values[absent][0]:.0f} in {printable(column.header)} was taken for no value"
            self.remarks[sentence] = absent
            values = np.where(absent, np.nan, values)
        return values

    def _converted(self, key: str, values: Array) -> Array:
        """To our unit, and with them any errors in the cells. An error in dex becomes value x ln 10 x dex."""
        unit, value = self.unit(key), value_of(key)
        may_be_logarithm = quantity_of(key) in self.vocabulary.logarithmic
        inner = units.under_logarithm(self.unit(value)) if may_be_logarithm else None
        if inner is None or (key != value and unit != inner and units.under_logarithm(unit) is None):
            scale: Any = self._factor(key, unit)
            converted = values * scale
        else:
            values = self._within(30, key, values, f"is no logarithm, though its unit is {self.unit(value)}")
            if key != value:
                return values * math.log(10) * self.number(value)
            converted = 10.0**values * self._factor(key, inner)
            scale = math.log(10) * converted
        if key in self._errors_in_cells:
            self._errors_in_cells[key] *= scale
        return converted

    def wanted_unit(self, key: str) -> str:
        """Ours; or the key's other unit, if the column has that dimension."""
        usual, other = self.vocabulary.units[key], self.vocabulary.other_units.get(key)
        is_other = (
            other and not units.converts(self.unit(key), usual) and units.converts(self.unit(key), other)
        )
        return str(other) if is_other else usual

    def _factor(self, key: str, unit: str) -> float:
        column, wanted = self.known[key], self.wanted_unit(key)
        start = f"{self.raw.label}, column {printable(column.header)}:"
        if re.search("1950|FK4", unit, re.IGNORECASE):
            raise InputError(f"{start} the coordinates are B1950. Convert them to J2000.")
        try:
            return units.unit_factor(unit, wanted)
        except ValueError:
            raise InputError(
                f"{start} the unit '{printable(unit)}' cannot be converted to {wanted or 'a pure number'}. "
                f"Correct it {self.vocabulary.how_to_state({key: 'UNIT'})}"
                f"{self.vocabulary.or_set_aside(column.header)}."
            ) from None

    # Text

    def text(self, key: str) -> Array:
        """A column as text, empty where missing and throughout if the table lacks it."""
        if key not in self.known:
            return np.zeros(self.size, "U1")
        cells = self.known[key].as_text()
        # A question mark can be an answer.
        blanks = {c for c in set(cells) - {"?"} if c.lower() in MISSING or is_blank(c) or _CODE.fullmatch(c)}
        return self._strings(self.known[key], ["" if cell in blanks else cell for cell in cells])

    def _strings(self, column: RawColumn, cells: list[str]) -> Array:
        lengths = list(map(len, cells))
        if max(lengths, default=0) * len(cells) > _MAX_CHARACTERS:
            self.fail(int(np.argmax(lengths)), column, "is too long for a table of this size. Shorten it")
        return np.array(cells, dtype=str)

    def as_given(self, column: RawColumn) -> Array:
        """One of the other columns: as numbers if all its cells are, and else as text."""
        values = column.cells
        if isinstance(values, list):
            blanks = set(filter(is_blank, set(values)))
            cells = ["" if cell in blanks else cell for cell in values]
            try:
                if not _IDENTIFIER.search("\n".join(cells)):
                    values = parse_numbers(cells, decimal_comma=self.decimal_comma)
            except CellError:
                pass  # it is a column of text
            if isinstance(values, list):
                return self._strings(column, ["" if _CODE.fullmatch(cell) else cell for cell in cells])
        return self._without_codes(column, values, is_positive=not np.any((values < 0) & (values != -99)))


def in_words(label: str, account: Mapping[str, Any]) -> str:
    """`Fields.account` as a line for the user."""
    used = [
        printable(column) + ("" if column.partition(" (")[0] == key else f" as {key}")
        for key, column in account["used"].items()
    ]
    rest = f" Not used: {some_of(account['not_used'], 30)}." if account["not_used"] else ""
    return f"Columns of {label}: {', '.join(used)}.{rest}"
