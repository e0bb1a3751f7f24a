"""Tables as people save them: any common separator, a title above the header, comments and blank rows."""

import csv
import re
from collections.abc import Iterator

from psrvel.catalog.columns import INPUT_UNITS, NAME_KEYS, recognise
from psrvel.catalog.names import printable
from psrvel.catalog.readers.cells import MISSING, original_cell
from psrvel.catalog.readers.raw import MAX_ROWS, RawColumn, RawTable, check_size
from psrvel.errors import InputError

_SEPARATORS = (",", ";", "\t", "|", " ")
_SEARCHED_LINES = 1000
_RULE = re.compile(r"[-=+|:\s]+")
_UNIT = re.compile(r"[(\[]?(?:(?:1e-?\d+ ?)?[^\d\s+.-].*|1 ?/.*|-*)")


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _spaced(line: str, separator: str) -> str:
    return line.replace("\t", " ").replace("\xa0", " ").strip() if separator == " " else line


def _find_header(lines: list[str], label: str) -> tuple[int, str, list[str]]:
    """The index, separator and cells of the line that names the most columns that we know."""
    best: tuple[tuple[bool, float], int, str, list[str]] = ((False, 0), 0, "", [])
    for index, line in enumerate(lines[:_SEARCHED_LINES]):
        commented = line.lstrip().startswith("#")
        for separator in _SEPARATORS:
            cells = _split(_spaced(line.lstrip("# ") if commented else line, separator), separator)
            check_size(label, 0, len(cells) if separator != " " else 0)
            keys = {recognise(cell)[0] for cell in cells} - {None}
            # A comment that lists the columns loses to the header itself.
            score = (
                bool(keys & set(NAME_KEYS)) and len(keys) > 1,
                len(keys) - commented / 2 - (separator == " ") / 4,
            )
            if score > best[0] and (
                len(keys) > 1 or (keys & set(NAME_KEYS) and separator in line.strip() and separator != " ")
            ):
                best = (score, index, separator, cells)
        if best[0][0] and index > best[1] + 20 and not commented:
            break
    if not best[2]:
        first = next(line for line in lines if line.strip())
        raise InputError(
            f"{label} has no header line that names its columns (it starts "
            f"'{printable(first.strip(), 40)}'). Add one, such as "
            "name,ra,dec,pmra,pmra_err,pmdec,pmdec_err,parallax,parallax_err,age_myr; from the ATNF form, "
            "save the table with its header, proper motions and errors."
        )
    return best[1], best[2], [cell.strip() for cell in best[3]]


def _records(lines: list[str], start: int, separator: str, label: str) -> Iterator[tuple[int, list[str]]]:
    """The number of the first line of each row, and its cells. A quoted cell may span lines."""
    first = 0

    def feed() -> Iterator[str]:
        nonlocal first
        for number, line in enumerate(lines[start:], start + 1):
            if not first:
                if line.lstrip().startswith(("#", "```")) or _RULE.fullmatch(line):
                    continue
                first = number
            yield _spaced(line, separator) + "\n"
        if first:
            raise csv.Error("a quotation mark is never closed")

    try:
        for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=True):
            yield first, [cell.strip() for cell in cells]
            first = 0
    except csv.Error as error:
        raise InputError(f"{label}, line {first}: {error}. Check the quotation marks in this row.") from None


def _is_units(cells: list[str], keys: list[str | None]) -> bool:
    numeric = [cell for cell, key in zip(cells, keys, strict=False) if key in INPUT_UNITS]
    names = [cell for cell, key in zip(cells, keys, strict=False) if key in NAME_KEYS]
    return all(name.lower().strip("()[]") in {*MISSING, "unit", "units"} for name in names) and all(
        _UNIT.fullmatch(cell) for cell in numeric
    )


def _declared_separator_removed(lines: list[str]) -> list[str]:
    """Excel's `sep=;` line is no header, whatever follows it."""
    return ["", *lines[1:]] if lines[0].lower().startswith("sep=") else lines


def read(text: str, label: str) -> RawTable:
    """Read delimited text."""
    check_size(label, text.count("\n") // 2 - _SEARCHED_LINES)  # at once, allowing for blank lines
    lines = _declared_separator_removed(text.split("\n"))
    index, separator, header = _find_header(lines, label)
    keys = [recognise(cell)[0] for cell in header]
    width = max(column for column, cell in enumerate(header) if cell) + 1
    name_at = next((column for column, key in enumerate(keys) if key in NAME_KEYS), 0)
    units, rows = [""] * width, []
    numbers: list[int] = []
    for number, cells in _records(lines, index + 1, separator, label):
        if not any(cells) or cells == header:
            continue
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{label}, line {number}, pulsar {printable(cells[min(name_at, len(cells) - 1)])}: the row "
                f"has {len(cells)} cell{'s' * (len(cells) > 1)}, but the header has {width}. Give every "
                "column a cell, quote any that holds the separator (a decimal comma too), and start a "
                "comment with #."
            )
        if not numbers and _is_units(cells, keys):
            units = [cell[1:-1] if cell[:1] in "([" else cell for cell in cells]
            continue
        rows.append(cells)
        numbers.append(number)
        if len(rows) > MAX_ROWS:
            check_size(label, len(rows))
    columns = []
    for position, title in enumerate(header[:width]):
        cells = [row[position] for row in rows]
        if "'" in "".join(cells):
            cells = [original_cell(cell) for cell in cells]
        if title or any(cells):
            columns.append(RawColumn(original_cell(title) or f"column{position + 1}", cells, units[position]))
    return RawTable(label, "delimited text", columns, lines=numbers, separator=separator)
