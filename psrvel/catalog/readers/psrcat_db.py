"""psrcat.db: lines of `KEY value [error] [reference]`, with a line starting `@` after each pulsar."""

import re
from typing import NamedTuple

from psrvel.catalog.names import printable
from psrvel.catalog.readers.cells import NUMBER
from psrvel.catalog.readers.raw import MAX_ROWS, RawColumn, RawTable, check_size
from psrvel.errors import InputError

WITH_ERRORS = ("PMRA", "PMDEC", "PMELONG", "PMELAT", "PX", "DIST_A")
_WITH_REFERENCES = ("PX", "DIST_A", "DIST_AMN", "DIST_AMX")
KEYS = (
    *("PSRJ", "PSRB", "RAJ", "DECJ", "ELONG", "ELAT", *WITH_ERRORS, "DIST_AMN", "DIST_AMX", "DIST_DM"),
    *("P0", "P1", "F0", "F1", "BINARY", "PB", "FB0", "ASSOC", "TYPE", "DM"),
)
_LINE = re.compile(rf"[ \t]*({'|'.join(KEYS)})(?:\s+(.*)|$)")
REFERENCE = re.compile(r"[A-Za-z][\w+.,-]*")
_VERSION = re.compile(r"#\s*CATALOGUE\s+v?([0-9][\w.]*)")
_COUNT = re.compile(r"Number of pulsars is ([0-9]{1,9})")


class Entry(NamedTuple):
    """One parameter of one pulsar. The error is absolute."""

    value: str = ""
    error: str = ""
    reference: str = ""
    line: int = 0


Record = dict[str, Entry]


def in_last_digits(value: str, error: str) -> str:
    """The absolute error, from one that counts the value's last digit: 16.97 and 3 give 0.03."""
    mantissa, _, exponent = value.lower().replace("d", "e").replace(",", ".").partition("e")
    return f"{error}e{int(exponent[:9] or 0) - len(mantissa.partition('.')[2])}"


def version_of(text: str) -> str | None:
    """The version that the database states in its first lines."""
    match = _VERSION.search(text[:2000])
    return match[1] if match else None


def columns_of(records: list[Record], keys: tuple[str, ...]) -> list[RawColumn]:
    """The columns for those of `keys` that some record has."""
    columns, absent = [], Entry()
    for key in keys:
        entries = [record.get(key, absent) for record in records]
        lines = [entry.line for entry in entries]
        if not any(lines):
            continue
        columns.append(RawColumn(key, [entry.value for entry in entries], lines=lines))
        if key in WITH_ERRORS:
            columns.append(RawColumn(f"{key}_ERR", [entry.error for entry in entries], lines=lines))
        if key in _WITH_REFERENCES and any(entry.reference for entry in entries):
            columns.append(RawColumn(f"{key}_REF", [entry.reference for entry in entries], lines=lines))
    return columns


def place_in(label: str, line: int, record: Record) -> str:
    """The start of a message about a line of a record."""
    name = next((record[key].value for key in ("PSRJ", "PSRB", "PSR") if key in record), "")
    return f"{label}, line {line}" + (f", pulsar {printable(name)}" if name else "")


def _entry(key: str, words: list[str], line: int) -> Entry | None:
    """None if the words are not a value, then perhaps an error, then perhaps a reference."""
    if not words:
        return None
    value, *rest = words
    if key in ("ASSOC", "TYPE"):
        return Entry(" ".join(words), line=line)
    reference = rest.pop() if rest and REFERENCE.fullmatch(rest[-1]) else ""
    if key not in WITH_ERRORS or not rest:
        return Entry(value, "", reference, line) if len(rest) < 2 else None
    if len(rest) > 1 or not re.fullmatch("[0-9]+", rest[0]) or not NUMBER.fullmatch(value):
        return None
    return Entry(value, in_last_digits(value, rest[0]), reference, line)


def read(text: str, label: str) -> RawTable:
    """Read the text of a database."""
    records: list[Record] = []
    record: Record = {}
    starts, notes = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith("@") and record:
            records.append(record)
            starts.append(min(entry.line for entry in record.values()))
            record = {}
            if len(records) > MAX_ROWS:
                check_size(label, len(records))
        elif not line.startswith("#") and (match := _LINE.match(line)):
            key = match[1]
            entry = _entry(key, (match[2] or "").partition("#")[0].split(), number)
            if entry is None:
                raise InputError(
                    f"{place_in(label, number, record)}, column {key}: '{printable(' '.join(line.split()))}' "
                    "is not a value, a whole-number error in its last digits, and a reference. Correct the "
                    "line."
                )
            if key in record and key in ("PSRJ", "PSRB", "RAJ", "ELONG"):
                raise InputError(
                    f"{place_in(label, number, record)}: a second {key} in one record. Put a line starting "
                    "with @ between pulsars."
                )
            if key in record and record[key].value != entry.value:
                notes.append(
                    (len(records), f"{key} stands twice in the database, and the later line was used")
                )
            record[key] = entry
    if record:
        raise InputError(
            f"{place_in(label, min(entry.line for entry in record.values()), record)}: the last record does "
            "not end with a line starting @, so the file may be cut short. Get it again, or add that line."
        )
    raw = RawTable(
        label, "psrcat.db", columns_of(records, KEYS), lines=starts, by_program=True, remarks=notes
    )
    raw.details["atnf_version"] = version_of(text)
    if (count := _COUNT.search(text[:2000])) and int(count[1]) != len(records):
        raw.notes.append(f"{label} says that it has {int(count[1]):,} pulsars, but holds {len(records):,}.")
    return raw
