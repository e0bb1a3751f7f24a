"""The names, motions, distances, sizes and ages in a table of sites, in the units of `Site`.

Each function adds to `fields.raw.doubts` any guess that could change the odds.
"""

import re

import numpy as np

from psrvel.catalog import sky
from psrvel.catalog.checks.naming import lost_digits
from psrvel.catalog.columns import MOTIONS
from psrvel.errors import InputError, option
from psrvel.runtime.arrays import Array
from psrvel.sites.tables.site import Range
from psrvel.sites.tables.vocabulary import SIZES
from psrvel.tables.fields import Fields, median
from psrvel.tables.text import printable
from psrvel.tables.vocabulary import Rank

_FROM_GAIA = re.compile(r"(?i)source_?id|ruwe|phot_g_mean_mag|gmag|e?dr[23]name")
# These are judgements, each on a column's median.
_DISAGREEING = 1.5  # the factor between a distance and that from a good parallax
_SMALLEST_ARCMIN = 1.0  # few remnants or clusters are smaller, and few are larger than a degree
_LARGEST_KPC = 0.5  # the largest associations have radii of about 0.1
_YOUNGEST_YEARS = 100.0  # no Galactic remnant is known to be younger


def _header(fields: Fields, key: str) -> str:
    return printable(fields.known[key].header)


def _is_unsure(fields: Fields, key: str) -> bool:
    return key in fields and fields.meanings[key].rank >= Rank.WEAK


def is_from_gaia(fields: Fields) -> bool:
    """Whether the rows are Gaia's sources, which are single stars."""
    return "parallax" in fields and any(_FROM_GAIA.fullmatch(each.header) for each in fields.raw.columns)


def names(fields: Fields) -> Array:
    """From the first column that tells most rows apart: in a table of stars, `Cluster` does not."""
    if "name" not in fields:
        raise InputError(
            f"{fields.raw.label} does not name its sites. Add a column called name, or map one with "
            f"{option('columns', {'HEADER': 'name'})}."
        )
    if fields.meanings["name"].loose:
        columns = [fields.known["name"], *fields.lookalikes("name")]
        columns = [each for each in columns if each.header != "G" or each is columns[0]]
        apt = [each for each in columns if 2 * len(set(each.as_text())) > fields.size]
        worded = [each for each in apt if any(re.search("[A-Za-z]", cell) for cell in each.as_text()[:20])]
        if (best := [*worded, *apt, *columns][0]) is not columns[0]:
            fields.adopt("name", best)
    return fields.text("name")


def told_apart(fields: Fields, names: Array, ra: Array, dec: Array) -> list[str]:
    """The names, with the position added to any that a spreadsheet has rounded."""
    found = [name.replace("\xa0", " ") for name in names.tolist()]
    rows = np.flatnonzero(lost_digits(found)).tolist()
    for row in rows:
        found[row] += f" at {ra[row]:.4f}{dec[row]:+.4f}"
    if rows:
        fields.raw.doubts.append(
            f"The names in {fields.raw.label} have lost digits, as when a spreadsheet takes a long "
            "identifier for a number, so each site's ra and dec were added. Save that column as text."
        )
    return found


def _with_error(fields: Fields, key: str) -> tuple[Array, Array]:
    """A value, and the larger of its two errors."""
    return fields.number(key), np.maximum(*fields.errors(key, zero_is_none=True))


def motions(fields: Fields, ra: Array, dec: Array) -> dict[str, Array]:
    """`Site`'s fields for the proper motion, from the first frame that each row has, and for `v_los`."""
    corr = fields.number("pm_corr")
    fields.refuse(np.abs(corr) > 1, "pm_corr", "is no correlation. Give one from -1 to 1")
    motion = np.full((5, fields.size), np.nan)
    for frame, keys in MOTIONS.items():
        (east, east_err), (north, north_err) = (_with_error(fields, key) for key in keys)
        # Some tables give one error for both components.
        errors = np.where(np.isnan([east_err, north_err]), fields.number("pm_err"), [east_err, north_err])
        use = np.isnan(motion[0]) & ~np.isnan(east + north)
        found = [east, errors[0], north, errors[1], np.nan_to_num(corr)]
        if frame != "icrs" and use.any():
            found = sky.motion_to_icrs(frame, ra, dec, found)
        motion[:, use] = np.array(found)[:, use]
    motion[4] = np.nan_to_num(motion[4])
    v_los, v_los_err = _with_error(fields, "v_sys" if "v_sys" in fields else "v_los")
    keys_of_site = ("pmra", "pmra_err", "pmdec", "pmdec_err", "pm_corr", "v_los", "v_los_err")
    return dict(zip(keys_of_site, [*motion, v_los, v_los_err], strict=True))


def _bounds(fields: Fields, key: str) -> tuple[Array, Array]:
    low, high = fields.number(f"{key}_low"), fields.number(f"{key}_high")
    fields.refuse(low > high, f"{key}_low", "is above the upper bound. Check the order of the columns")
    return low, high


def _ranges(value: Array, errors: Array, low: Array, high: Array) -> list[Range]:
    """A value with its errors, or else bounds, or else the bare value. `usable` softens the last two."""
    has_bounds = (low > 0) | (high > 0)
    uses_value = (value > 0) & (~np.isnan(errors[0]) | ~has_bounds)
    low, high = (np.where(uses_value, value, np.where(end > 0, end, np.nan)) for end in (low, high))
    # An error of zero on one side comes from rounding.
    below, above = np.where(errors == 0, errors[::-1], errors) / np.where(uses_value, value, np.nan)
    return list(map(Range, low.tolist(), high.tolist(), below.tolist(), above.tolist()))


def _check_against_parallax(fields: Fields) -> None:
    """Set aside a `dist` that is no distance, such as a cone search's offset in degrees."""
    if "dist" not in fields or "parallax" not in fields:
        return
    if fields.meanings["dist"].rank == Rank.GUESSED:
        fields.carry("dist")
        return
    parallax, error = _with_error(fields, "parallax")
    ratio = np.where((parallax > 0) & ~(parallax < 5 * error), fields.number("dist") * parallax, np.nan)
    typical = median(np.where(ratio > 0, ratio, np.nan))
    if fields.lacks_unit("dist") and typical > 1000 / _DISAGREEING:
        fields.refuse_unit("dist", median(fields.number("dist")), {"dist": "pc"})
    is_bare = fields.lacks_unit("dist") and np.isnan(fields.errors("dist", zero_is_none=True)[0]).all()
    header = _header(fields, "dist")
    if is_bare and is_from_gaia(fields) and fields.meanings["dist"].rank != Rank.USERS:
        fields.raw.doubts.append(
            f"{header} in {fields.raw.label} was not used, since Gaia's cone search gives that name to the "
            f"offset from its centre. If it is a distance, state its unit, as in "
            f"{option('units', {header: 'kpc'})}."
        )
        fields.carry("dist")
    elif abs(np.log(typical)) > np.log(_DISAGREEING) and fields.lacks_unit("dist"):
        raise InputError(
            f"{fields.raw.label}, column {header}: in kpc it is about {typical:.2g} times the distance from "
            f"the parallax, so it may be no distance. State its unit, even if it is kpc, with "
            f"{option('units', {header: 'UNIT'})}{fields.vocabulary.or_set_aside(header)}."
        )


def distances(fields: Fields) -> tuple[list[Range], Array]:
    """And whether each is from a parallax, which comes before a distance that has no error."""
    _check_against_parallax(fields)
    is_lone_minor = "minor" in fields and "major" not in fields and "dist_low" not in fields
    if is_lone_minor and fields.wanted_unit("minor") == "kpc":
        fields.known["dist_low"] = fields.known.pop("minor")  # Dmin, which in arcmin is Green's minor axis
    value, errors = fields.number("dist"), np.array(fields.errors("dist", zero_is_none=True))
    parallax, parallax_errors = (
        fields.number("parallax"),
        np.array(fields.errors("parallax", zero_is_none=True)),
    )
    low, high = _bounds(fields, "dist")
    no_distance = np.isnan(value) & np.isnan(low) & np.isnan(high)
    chosen = (parallax > 0) & np.isnan(errors[0]) & (~np.isnan(parallax_errors[0]) | no_distance)
    parallax = np.where(chosen, parallax, 1.0)
    value = np.where(chosen, 1 / parallax, value)
    errors = np.where(chosen, parallax_errors[::-1] / parallax**2, errors)  # a larger parallax is nearer
    return _ranges(value, errors, low, high), chosen


def _in_degrees(fields: Fields, key: str, distance: Array) -> Array:
    values = fields.number(key)
    if key not in fields or np.isnan(values).all():
        return values
    label, header, typical = fields.raw.label, _header(fields, key), median(values)
    if fields.wanted_unit(key) == "kpc":
        if typical > _LARGEST_KPC:
            raise InputError(
                f"{label}, column {header}: about {typical:.4g} kpc is too large for a site's {key}. Give "
                f"its size in another column{fields.vocabulary.or_set_aside(header)}."
            )
        if _is_unsure(fields, key):  # R may also be a distance, from us or from the Galaxy's centre
            fields.meanings[key] = fields.meanings[key]._replace(rank=Rank.GUESSED)
        return np.degrees(np.arctan(values / distance))
    if not fields.lacks_unit(key):
        return values
    if 0 < typical < _SMALLEST_ARCMIN and key != "minor":
        raise InputError(
            f"{label}, column {header}: sizes of about {typical:.3g} have no unit, and may be in degrees. "
            f"State it, even if it is arcmin, {fields.vocabulary.how_to_state({header: 'deg'})}."
        )
    fields.known[key].unit = "arcmin"
    fields.raw.doubts.append(
        f"{header} in {label} has no unit, and was taken for {'radii' if key == 'radius' else 'diameters'} "
        f"in arcmin. State it {fields.vocabulary.how_to_state({header: 'arcmin'})}."
    )
    return values / 60


def radii(fields: Fields, distance: Array) -> Array:
    """From a radius, or else a diameter, or else the two axes. `distance` turns a length into an angle."""
    if any(key in fields and not _is_unsure(fields, key) for key in ("radius", "diameter", "major")):
        for key in [key for key in SIZES if _is_unsure(fields, key)]:
            fields.carry(key)
    if "major" not in fields:
        fields.carry("minor")
    elif "minor" in fields and fields.lacks_unit("minor"):
        fields.known["minor"].unit = fields.unit("major")
    radius, diameter, major, minor = (_in_degrees(fields, key, distance) for key in SIZES)
    with np.errstate(invalid="ignore"):  # a negative size is no size
        mean_axis = np.where(minor > 0, np.sqrt(major * minor), major)
    return np.where(np.isnan(radius), np.where(np.isnan(diameter), mean_axis, diameter) / 2, radius)


def ages(fields: Fields) -> list[Range]:
    if bare := [key for key in ("age", "age_low", "age_high") if fields.lacks_unit(key)]:
        in_myr = option("units", {_header(fields, key): "Myr" for key in bare})
        fields.raw.doubts.append(
            f"The ages in {fields.raw.label} have no unit, and were not used. State it in the header, or as "
            f"in {in_myr}; a logarithm has log(yr)."
        )
        for key in bare:
            fields.known[key].mapped = ""  # so that no second warning asks for it
            fields.carry(key)
    years, errors = fields.number("age"), np.array(fields.errors("age", zero_is_none=True))
    if 0 < (typical := median(years)) < _YOUNGEST_YEARS:
        fields.refuse_unit("age", typical, {"age": "log(Myr)" if "log" in fields.unit("age") else "log(yr)"})
    low, high = _bounds(fields, "age")
    return _ranges(years / 1e6, errors / 1e6, low / 1e6, high / 1e6)
