"""The library's messages, as a user of the command line should read them."""

import argparse
import codecs
import errno
import re
import unicodedata
from collections.abc import Collection

_KEPT = "Finished fits are kept, and the same command will reuse them."
# As XLA, the system, Python's threads and the loader of libraries put it.
_NO_MEMORY = (
    "RESOURCE_EXHAUSTED|[Oo]ut of memory|Cannot allocate memory|can't start new thread|failed to map segment"
)
# These are parameters too, and a message may name them as such.
_PARAMETERS = ("braking_index", "decay_time", "birth_period")
_VALUE = r"""True|False|"[^"]*"|'[^']*'|\[[^\]]*\]|inf|-?\d+(?:\.\d+)?(?:e-?\d+)?"""
# Not inside a path, a flag, a longer name, or quoted text such as a column's name.
_BEFORE, _AFTER = r"""(?<![\w/\\.'"-])""", r"""(?![\w/\\'"=(-]|\.\w|:\d)"""
_SIGNS = {"−": "-", "–": "-", "—": "-", "±": "+-", "×": "x", "≥": ">=", "≤": "<=", "≈": "~", "→": "->"}


def flags_of(parser: argparse.ArgumentParser) -> set[str]:
    """The flags that a command's usage line shows."""
    return set(re.findall(r"--[a-z][\w-]*", parser.format_usage()))


def with_flags(message: str, flags: Collection[str]) -> str:
    """`message`, with each keyword that has one of these `flags` written as that flag."""

    def flag(name: str) -> str | None:
        return each if (each := "--" + name.replace("_", "-")) in flags else None

    def assignment(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        if name in _PARAMETERS or not (given := flag(name)):
            return match[0]
        if value in ("True", "False"):
            return given if value == "True" else flag(f"no_{name}") or match[0]
        words = re.sub(r"""["'\[\]]|(?<=,) """, "", value)
        return f"{given} {value if ' ' in words else words}" + re.sub("[\"']", "", match["others"])

    def bare(match: re.Match[str]) -> str:
        name, rest = match[0], match.string[match.end() :]
        is_subject = not match.start() and rest.startswith((" is ", " must "))
        is_keyword = "_" in name and name not in _PARAMETERS
        return (flag(name) or name) if is_subject or is_keyword or rest.startswith(" (--") else name

    others = r"""(?P<others>(?:(?:,| or) ["'][\w.-]+["'])*)"""
    message = re.sub(rf"{_BEFORE}(?P<name>[a-z_]+)=(?P<value>{_VALUE})(?!\w){others}", assignment, message)
    message = re.sub(rf"{_BEFORE}[a-z][a-z_]*{_AFTER}", bare, message)
    # A message that gave both forms now gives one twice.
    return re.sub(r"(--[\w-]+(?: [\w.-]+)?)(?: \(\1\)| or \1(?![\w-]))", r"\1", message)


def explain(error: Exception) -> str | None:
    """One line for a fault of the machine's, or None for what would be a fault of ours."""
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError) or re.search(_NO_MEMORY, text):
        return (
            f"out of memory ({text[:160] or 'no more could be had'}). Ask for fewer draws, points or "
            f"pulsars, use --device cpu if a GPU ran out, or find more memory. {_KEPT}"
        )
    if not isinstance(error, OSError):
        return None
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return (
            f"cannot write {error.filename or 'the output'}: {error.strerror}. "
            f"Free some space, or write elsewhere. {_KEPT}"
        )
    return f"{text}. Check the path, its permissions and the free space."


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(sign, ""))
    plain = unicodedata.normalize("NFKC", sign)
    if greek:
        plain = greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    return _SIGNS.get(sign, plain.encode("ascii", "backslashreplace").decode()), error.start + 1


SPELL_OUT = "psrvel.spell"
"""The `errors` of a stream that writes σ₁ as sigma1 where its encoding lacks those signs."""

codecs.register_error(SPELL_OUT, _spell)
