"""Text and numbers as LaTeX that needs no package. The output is ASCII, so any engine and font can set it."""

import math
import re
import textwrap
import unicodedata

from psrvel.export.quantities import decimals

MISSING = r"\ldots"

_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_"},
    **{sign: f"${sign}$" for sign in "<>|"},
    # After a line break, LaTeX would take the first three for its arguments. The rest form ligatures.
    **{sign: f"{{{sign}}}" for sign in "[]*`"},
    **{"\\": r"$\backslash$", "{": r"$\{$", "}": r"$\}$", "~": r"\~{}", "^": r"\^{}", '"': "''"},
    **{"−": "$-$", "–": "--", "—": "---", "±": r"$\pm$", "×": r"$\times$", "°": r"$^\circ$", "’": "'"},
    **{"ß": r"{\ss}", "ø": r"{\o}", "ł": r"{\l}"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308\u030a\u030c\u0327", "`'^~=.\"rvc", strict=True)
)
_GREEK = {
    unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.replace('mb', 'm')}"
    ): name
    for name in re.findall(
        r"\w+",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
        "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
    )
}


def _character(sign: str) -> str:
    if sign in _SIGNS or sign in _GREEK:
        return _SIGNS.get(sign) or f"$\\{_GREEK[sign]}$"
    if sign.isspace() or sign.isascii():
        return sign if sign.isprintable() else " "
    plain = unicodedata.normalize("NFKD", sign)
    if plain[0].isascii() and plain[0].isalpha() and plain[1:] in _ACCENTS:
        return f"{{\\{_ACCENTS[plain[1:]]}{{{plain[0]}}}}}"
    return "".join(map(_character, plain)) if plain != sign else f"U+{ord(sign):04X}"


def text(words: object) -> str:
    """Any text, to be printed as it stands. A character that TeX lacks is shown by its code point."""
    whole = re.sub(r"-(?=-)", "-\0", " ".join(unicodedata.normalize("NFC", str(words)).split()))
    return "{}".join("".join(map(_character, part)) for part in whole.split("\0"))


def pulsar(name: str) -> str:
    """A pulsar's name, with a true minus sign in its declination."""
    return text(re.sub(r"^((?:PSR ?)?[BJ]\d[\d.]*)-", r"\1−", name))


def parameter(name: str) -> str:
    match = re.fullmatch(r"(sigma|mu|[whvck])(\d*)", name)
    if not match:
        return text(name)
    letter = match[1] if len(match[1]) == 1 else f"\\{match[1]}"
    return f"${letter}_{{{match[2]}}}$" if match[2] else f"${letter}$"


def unit(name: str) -> str:
    return {"km/s": r"km\,s$^{-1}$", "mas/yr": r"mas\,yr$^{-1}$"}.get(name.replace(" ", ""), text(name))


def estimate(median: float, low: float, high: float) -> str:
    """A median with both sides of its interval, the smaller to two figures; or alone if it has no spread."""
    if not all(map(math.isfinite, (median, low, high))):
        return MISSING
    digits = decimals(median, low, high)
    # A median at the edge of its range would otherwise be given more digits than the other side deserves.
    digits = min(digits, decimals(0, low - high, high - low) + 1) if high > low else digits
    value, up, down = (f"{x:z.{digits}f}" for x in (median, high - median, median - low))
    return f"${value}$" if high - low <= 1e-9 * abs(median) else f"${value}^{{+{up}}}_{{-{down}}}$"


def plus_minus(value: float, error: float) -> str:
    """To two decimal places. An error is never rounded down to nothing."""
    return rf"${value:z.2f} \pm {max(error, 0.01):.2f}$" if error else f"${value:z.2f}$"


def row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def caption(sentences: list[str]) -> str:
    whole = rf"\caption{{{' '.join(sentences)}}}"
    return textwrap.fill(whole, 110, break_long_words=False, break_on_hyphens=False)


INTERVALS = r"Values are posterior medians with 68\% intervals."
KMS = unit("km/s")
