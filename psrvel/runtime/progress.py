"""Progress on standard error: a bar in a terminal or a notebook, and silence in a pipe."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

_open: list[bool] = []  # whether each open bar is shown, in any thread


@contextmanager
def progress_bar(label: str, total: int, show: bool | None) -> Iterator[Any]:
    """A text bar, which needs no notebook widgets.

    `show=None` follows the bars that are open around it, and otherwise shows it only to a person.
    """
    if show is None:
        show = all(_open) if _open else "ipykernel" in sys.modules or sys.stderr.isatty()
    layout = "{desc} {bar:20} {n_fmt}/{total_fmt} [{elapsed}]{postfix}"
    _open.append(show)
    try:
        with tqdm(
            desc=label, total=total, disable=not show, bar_format=layout, file=sys.stderr, mininterval=0.2
        ) as bar:
            yield bar
    finally:
        _open.remove(show)
