"""Files of speeds, as a simulation writes them. docs/laws.md lists the forms."""

import csv
import re
from pathlib import Path

import numpy as np

from psrvel.errors import InputError
from psrvel.runtime.arrays import Array
from psrvel.runtime.checks import some

_SPEED = re.compile(
    r"(speeds?|kicks?|v|v_?kick|kick_?(speed|velocity|magnitude)|velocity)(_?kms|\W*km\W?s\W*)?"
)
_WEIGHT = re.compile(r"weights?|w")
_FORMS = "Give one speed in km/s a line, or a table with a column `speed` and, if needed, a column `weight`."


def read_speeds(path: Path) -> tuple[Array, Array | None]:
    """The speeds, and the weights if the file has any."""
    try:
        names, table = ([], np.load(path, allow_pickle=False)) if path.suffix == ".npy" else _read_text(path)
    except (OSError, ValueError, EOFError, csv.Error) as error:
        raise InputError(f"Cannot read speeds from {path}: {error}. {_FORMS}") from None
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or not table.size:
        raise InputError(f"{path} holds no list of speeds. {_FORMS}")
    speed, weight = _columns(path, names, table)
    return _numbers(path, table[:, speed]), None if weight is None else _numbers(path, table[:, weight])


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def _read_text(path: Path) -> tuple[list[str], Array]:
    """The header, if there is one, and the cells."""
    lines = [line.strip() for line in path.read_text(encoding="utf-8-sig").splitlines() if line.strip()]
    data = [line for line in lines if not line.startswith("#")]
    if not data:
        return [], np.empty((0, 0))
    delimiter = next((mark for mark in "\t;," if mark in data[-1]), None)

    def split(some_lines: list[str]) -> list[list[str]]:
        if delimiter:
            return list(csv.reader(some_lines, delimiter=delimiter, skipinitialspace=True))
        return [line.split() for line in some_lines]

    rows, names = split(data), []
    if not any(map(_is_number, rows[0])):
        names = rows.pop(0)
        names = [data[0]] if rows and len(rows[0]) == 1 else names
    elif first := lines.index(data[0]):  # NumPy writes its header as a comment
        comment = split([lines[first - 1].lstrip("# ") or "#"])[0]
        names = comment if len(comment) == len(rows[0]) else []
    if uneven := [row for row in rows if len(row) != len(names or rows[0])]:
        raise ValueError(f"the row {' '.join(uneven[0])[:60]!r} has a different number of columns")
    return names, np.array(rows)


def _columns(path: Path, names: list[str], table: Array) -> tuple[int, int | None]:
    if table.shape[1] == 1:
        return 0, None
    speeds, weights = (
        [column for column, name in enumerate(names) if pattern.fullmatch(name.strip().lower())]
        for pattern in (_SPEED, _WEIGHT)
    )
    if len(speeds) == 1 and len(weights) <= 1:
        return speeds[0], weights[0] if weights else None
    # A first column that counts the rows is an index, and the speeds would then be taken for weights.
    if not names and table.shape[1] == 2 and not (np.diff(_numbers(path, table[:, 0])) == 1).all():
        return 0, 1
    found = f"the columns {some(names, 8)}" if names else f"{table.shape[1]} columns and no header"
    raise InputError(f"{path} has {found}, so it is not clear which holds the speeds. {_FORMS}")


def _numbers(path: Path, cells: Array) -> Array:
    try:
        return cells.astype(float)
    except (TypeError, ValueError):
        row = next(row for row, cell in enumerate(cells) if not _is_number(str(cell)))
        raise InputError(
            f"In {path}, row {row + 1} of the data holds {str(cells[row])[:40]!r}, which is not a number. "
            "Mend or remove that row."
        ) from None
