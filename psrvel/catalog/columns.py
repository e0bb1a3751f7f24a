"""The columns of a catalogue: their units, and the other names under which files give them."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Columns = dict[str, Array]

#: The numerical columns that every catalogue has, in order, with their units.
UNITS = {
    **dict.fromkeys(("ra", "dec", "l", "b"), "deg"),
    **dict.fromkeys(("pmra", "pmra_err", "pmdec", "pmdec_err"), "mas/yr"),
    "pm_corr": "",
    **dict.fromkeys(("dist_low", "dist_high"), "kpc"),
    **dict.fromkeys(("parallax", "parallax_err_low", "parallax_err_high"), "mas"),
    **dict.fromkeys(("dist", "dist_err_low", "dist_err_high", "dist_dm"), "kpc"),
    "period": "s",
    "period_dot": "",
    "age_myr": "Myr",
}
STANDARD = ("name", "bname", *UNITS, "distance_source")

#: Measurements that a catalogue has only if a source gave them. `parallax_ref` is text.
OPTIONAL_UNITS = {"v_los": "km/s", "v_los_err": "km/s"}
OPTIONAL = ("parallax_ref", *OPTIONAL_UNITS)

#: Text that selection reads. A catalogue has these columns only if a source gave them.
LABELS = ("binary", "assoc", "type")

#: The columns behind each term of `distance_source`.
TERMS = {
    "parallax": ("parallax", "parallax_err_low", "parallax_err_high"),
    "dist": ("dist", "dist_err_low", "dist_err_high"),
    "bounds": ("dist_low", "dist_high"),
    "dm": ("dist_dm",),
}

#: The proper-motion components of each frame, in order of preference.
MOTIONS = {"icrs": ("pmra", "pmdec"), "ecliptic": ("pmelong", "pmelat"), "galactic": ("pml", "pmb")}
MOTION_COLUMNS = ("pmra", "pmra_err", "pmdec", "pmdec_err", "pm_corr")

_WITH_ERRORS = {
    **{component: "mas/yr" for pair in MOTIONS.values() for component in pair},
    "parallax": "mas",
    "dist": "kpc",
    "dist_a": "kpc",
    "v_los": "km/s",
    "v_sys": "km/s",
}

#: Every numerical column that is understood on input, with the unit assumed when none is declared.
INPUT_UNITS = {
    **UNITS,
    **{
        key + end: unit for key, unit in _WITH_ERRORS.items() for end in ("", "_err", "_err_low", "_err_high")
    },
    **dict.fromkeys(("raj", "decj", "elong", "elat"), "deg"),
    **dict.fromkeys(("dist_amn", "dist_amx", "dist_dm1"), "kpc"),
    "f0": "Hz",
    "f1": "Hz/s",
    "age": "yr",
}
REFERENCES = ("parallax_ref", "dist_a_ref", "dist_amn_ref", "dist_amx_ref")
NAME_KEYS = ("jname", "name", "bname")
INPUT_TEXT = (*NAME_KEYS, "distance_source", "pb", "assoc_orig", "type_orig", *LABELS, *REFERENCES)

_OTHER_NAMES = {
    "name": "psr pulsar pulsarname psrname",
    "jname": "psrj",
    "bname": "psrb",
    "ra": "rajd radeg raj2000 ra2000 raicrs rightascension",
    "dec": "decjd decdeg dedeg dej2000 decj2000 de2000 deicrs declination",
    "l": "gl glon",
    "b": "gb glat",
    "elong": "lambda",
    "elat": "beta",
    "pmra": "pmracosdec",
    "pmdec": "pmde",
    "pmelong": "pmlambda",
    "pmelat": "pmbeta",
    "pml": "pmlcosb",
    "pm_corr": "pmrapmdeccorr",
    "parallax": "px plx",
    "dist": "distance",
    "dist_low": "distancelow distmin",
    "dist_high": "distancehigh distmax",
    "period": "p0",
    "period_dot": "p1 pdot",
    "v_los": "radialvelocity rv vr vrad rvel radvel",
    "v_sys": "centerofmassvelocity systemicvelocity vcm",
    "type": "psrtype",
    "pb": "fb0",
}
_ENDINGS = {
    "_err_low": ("errlow", "errorlow", "errlo", "errminus"),
    "_err_high": ("errhigh", "errorhigh", "errhi", "errplus"),
    "_err": ("err", "error", "unc", "uncertainty"),
    "_ref": ("ref",),
}
_KEYS = {key.replace("_", ""): key for key in (*INPUT_UNITS, *INPUT_TEXT)}
_KEYS |= {other: key for key, others in _OTHER_NAMES.items() for other in others.split()}
_KEYS |= {
    spelling + ending: key + suffix
    for spelling, key in _KEYS.items()
    for suffix, endings in _ENDINGS.items()
    for ending in endings
    if key + suffix in INPUT_UNITS or key + suffix in REFERENCES
}
_UNIT_IN_HEADER = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")


def recognise(header: str) -> tuple[str | None, str]:
    """The input column that a header names (None if it is only to be carried), and any unit written in it."""
    header, unit = header.strip(), ""
    if len(header) > 100:
        return None, ""
    if match := _UNIT_IN_HEADER.fullmatch(header):
        header, unit = match.groups()
    key = _KEYS.get(re.sub(r"[\s_-]", "", header.lower()))
    if key is None and header[:2] in ("e_", "E_"):  # VizieR's names for an error, and for an upper error
        key = _KEYS.get(header[2:].lower().replace("_", "") + ("err" if header[0] == "e" else "errhigh"))
    return key, unit.strip()


def uses(distance_source: Array, term: str) -> Array:
    """Whether each pulsar's `distance_source` includes a term."""
    return np.char.find(distance_source, term) >= 0


def blank(like: Array, size: int) -> Array:
    """A column of missing values of the same kind as `like`: NaN, empty text or False."""
    return np.full(size, np.nan) if like.dtype.kind == "f" else np.zeros(size, like.dtype)
