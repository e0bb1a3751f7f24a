"""Progress on standard error: a bar in a terminal or a notebook, and silence in a pipe."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(label: str, total: int, show: bool | None) -> Any:
    """A text bar, which needs no notebook widgets. `show=None` shows it only to a person."""
    if show is None:
        show = "ipykernel" in sys.modules or sys.stderr.isatty()
    layout = "{desc} {bar:20} {n_fmt}/{total_fmt} [{elapsed}]{postfix}"
    return tqdm(
        desc=label, total=total, disable=not show, bar_format=layout, file=sys.stderr, mininterval=0.2
    )
