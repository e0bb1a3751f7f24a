"""Check that each row of one source names a pulsar, and that no name stands twice."""

import numpy as np

from psrvel.catalog.checks.fields import Fields
from psrvel.catalog.columns import NAME_KEYS, Array
from psrvel.catalog.names import is_b_name, printable, some_of, tidy_name
from psrvel.catalog.readers.cells import MISSING
from psrvel.catalog.readers.raw import RawColumn
from psrvel.errors import InputError

MAX_NAME = 200


def identify(fields: Fields) -> tuple[Array, Array]:
    """Each pulsar's name (its J name, if it has one) and B name."""
    keys = [key for key in NAME_KEYS if key in fields.known]
    if not keys:
        raise InputError(
            f"{fields.raw.label} has no column of pulsar names; its columns are "
            f"{some_of([column.header for column in fields.raw.columns], 12)}. Call one of them 'name', or "
            "map it with columns (--columns) HEADER=name."
        )
    names, bnames = [""] * fields.size, [""] * fields.size
    for key in keys:
        cells = fields.known[key].as_text()
        too_long = np.array([len(cell) > MAX_NAME for cell in cells], bool)
        fields.refuse(too_long, key, f"is longer than {MAX_NAME} characters. Shorten it")
        for row, cell in enumerate(cells):
            if cell in ("", "*") or (key != "name" and cell.lower() in MISSING):
                continue
            name = tidy_name("J" + cell if key == "jname" and cell[0].isdigit() else cell)
            names[row] = names[row] or name
            if key == "bname" or is_b_name(name):
                bnames[row] = name
    found = np.array(names, dtype=str)
    fields.refuse(found == "", keys[0], "leaves the pulsar without a name. Give it one, or delete the row")
    fields.names = found
    _refuse_repeats(fields, names, bnames, fields.known[keys[0]])
    return found, np.array(bnames, dtype=str)


def _refuse_repeats(fields: Fields, names: list[str], bnames: list[str], column: RawColumn) -> None:
    seen: dict[str, int] = {}
    for row, pair in enumerate(zip(names, bnames, strict=True)):
        for name in pair:
            if name and seen.setdefault(name, row) != row:
                problem = (
                    f"repeats the pulsar {printable(name)} of {fields.raw.place(seen[name])}. Keep one of "
                    "them, or give the newer one as a later source"
                )
                fields.fail(row, column, problem)
