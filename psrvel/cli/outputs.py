"""Text files that a command writes without destroying earlier work."""

from collections.abc import Mapping
from pathlib import Path

from psrvel.errors import InputError
from psrvel.runtime.files import write_text


def write_new(texts: Mapping[Path, str], *, overwrite: bool) -> None:
    """Write every file, or none if one of them already holds something else."""
    for path, text in texts.items():
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Choose another --out.")
        if not overwrite and path.exists() and path.read_text(encoding="utf-8", errors="replace") != text:
            raise InputError(
                f"{path} already holds something else. Choose another --out, or add --overwrite."
            )
    for path, text in texts.items():
        write_text(path, text)
