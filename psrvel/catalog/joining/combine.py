"""Join sources by pulsar name, the later one's measurements winning, and derive what follows from them."""

import numpy as np

from psrvel.catalog import sky
from psrvel.catalog.checks.candidates import Pool
from psrvel.catalog.checks.distances import available
from psrvel.catalog.checks.measurements import characteristic_age
from psrvel.catalog.columns import MOTION_COLUMNS, OPTIONAL, STANDARD, TERMS, Array, Columns, blank
from psrvel.catalog.joining.classes import UNKNOWN_TYPE
from psrvel.catalog.joining.term_choice import choose_terms
from psrvel.catalog.names import is_b_name, printable, row_of_name
from psrvel.errors import InputError

# A measurement is replaced whole, so that a value never meets another source's error.
_MEASUREMENTS = {
    "position": ("ra", "dec", "l", "b"),
    "motion": MOTION_COLUMNS,
    **TERMS,
    "parallax": (*TERMS["parallax"], "parallax_ref"),
    "v_los": ("v_los", "v_los_err"),
    "period": ("period",),
    "age": ("period_dot", "age_myr"),
}
_STATE = {
    "motion": ("pm_frame", "pm_problem"),
    "parallax": ("rank_parallax",),
    "dist": ("rank_dist", "copied_dist"),
    "bounds": ("rank_bounds", "copied_bounds"),
}


def _match(earlier: Pool, later: Pool, label: str) -> Array:
    """The row of the joined pool for each later pulsar; new pulsars follow the earlier ones."""
    known = row_of_name(earlier.columns["name"], earlier.columns["bname"])
    rows, size = [], len(earlier)
    claimed: dict[int, str] = {}
    for name, bname in zip(later.columns["name"].tolist(), later.columns["bname"].tolist(), strict=True):
        found = {known[key] for key in (name, bname) if key in known}
        if len(found) > 1:
            raise InputError(
                f"{label} gives {printable(name)} and {printable(bname)} as one pulsar, but an earlier "
                "source has them as two. Correct the names."
            )
        row = found.pop() if found else size
        size += row == size
        if claimed.setdefault(row, name) != name:
            raise InputError(
                f"{label} has both {printable(claimed[row])} and {printable(name)}, which are one pulsar. "
                "Keep one of the rows."
            )
        rows.append(row)
    return np.array(rows, dtype=int)


def _spread(pool: Pool, rows: Array, size: int) -> Pool:
    """The pool with its pulsars at these rows of `size`, and missing values in the others."""

    def place(values: Array) -> Array:
        spread = blank(values, size)
        spread[rows] = values
        return spread

    return Pool(
        {key: place(values) for key, values in pool.columns.items()},
        {key: place(values) for key, values in pool.state.items()},
        {key: place(marked) for key, marked in pool.remarks.items()},
    )


def _given(values: Array) -> Array:
    return ~np.isnan(values) if values.dtype.kind == "f" else values != ""


def _text(values: Array) -> Array:
    return np.where(_given(values), values.astype(str), "")


def combine(earlier: Pool, later: Pool, rank: int, label: str) -> Pool:
    """Both pools in one. `rank` is the position of `later` among the sources, and `label` its name."""
    rows = _match(earlier, later, label)
    size = max(len(earlier), int(rows.max(initial=-1)) + 1)
    pool, new = _spread(earlier, np.arange(len(earlier)), size), _spread(later, rows, size)
    pool.units, pool.notes = earlier.units | later.units, earlier.notes + later.notes
    old, added = pool.columns, np.arange(size) >= len(earlier)
    moved = sky.separation(old["ra"], old["dec"], new.columns["ra"], new.columns["dec"]) > 1
    unusable = (new.problem("pm_problem") != "") & _given(old["pmra"])
    for key in OPTIONAL:
        for one, other in ((old, new.columns), (new.columns, old)):
            if key in other:
                one.setdefault(key, blank(other[key], size))
    measurements = {about: [key for key in keys if key in old] for about, keys in _MEASUREMENTS.items()}
    measurements = {about: keys for about, keys in measurements.items() if keys}
    given = {
        about: np.any([_given(new.columns[key]) for key in keys], axis=0)
        for about, keys in measurements.items()
    }
    # A new distance or range supersedes the earlier ones of both kinds, which may be the same work.
    supersedes = given["dist"] | ~np.isnan(new.columns["dist_low"] + new.columns["dist_high"])
    given["dist"], given["bounds"] = supersedes, given["bounds"] | supersedes
    for term in ("parallax", "dist", "bounds"):
        new.state[f"rank_{term}"] += rank
    for about, keys in measurements.items():
        replace = given[about] | added
        old |= {key: np.where(replace, new.columns[key], old[key]) for key in keys}
        pool.state |= {
            key: np.where(replace, new.state[key], pool.state[key]) for key in _STATE.get(about, ())
        }
        pool.remarks |= {key: marked & ~replace for key, marked in pool.remarks.items() if key[0] == about}
    if not np.any(list(given.values())):
        pool.notes.append(
            f"{label} gives no measurement that psrvel can use; check the names of its columns."
        )
    any_distance = np.any(list(available(new).values()), axis=0)
    old["distance_source"] = np.where(any_distance, new.columns["distance_source"], old["distance_source"])
    for key, lacking in (("pm_problem", ~_given(old["pmra"])), ("distance_problem", True)):
        pool.state[key] = np.where(lacking & (new.problem(key) != ""), new.problem(key), pool.problem(key))
    _join_names(old, new.columns)
    _join_others(pool, new, earlier.units, later.units)
    if "type" in old:
        typed = np.zeros(size, bool)
        typed[: len(earlier)] = "type" in earlier.columns
        typed[rows] |= "type" in later.columns
        old["type"] = np.where(typed, old["type"], UNKNOWN_TYPE)
    for (about, sentence), marked in new.remarks.items():
        pool.remark(about, marked, sentence)
    pool.remark("position", moved, f"{label} moves these pulsars by over a degree; check their names")
    pool.remark(
        "motion", unusable, f"The proper motion in {label} lacks an error or a component, and was not used"
    )
    pool.remark("name", added, f"{label} adds pulsars that no earlier source has under these names")
    _refuse_unmatched_twins(pool, added, label)
    return pool


def _join_names(old: Columns, new: Columns) -> None:
    only_b = (old["name"] == old["bname"]) & (new["name"] != "")  # true of new rows too
    old["name"] = np.where(only_b, new["name"], old["name"])
    old["bname"] = np.where(old["bname"] == "", new["bname"], old["bname"])


def _join_others(pool: Pool, new: Pool, old_units: dict[str, str], new_units: dict[str, str]) -> None:
    for key, values in new.columns.items():
        if key in (*STANDARD, *OPTIONAL):
            continue
        if key in pool.columns and old_units.get(key, "") != new_units.get(key, ""):
            # One column cannot hold two units, so the later one gets a name of its own.
            unit = new_units.get(key, "")
            pool.units[key] = old_units.get(key, "")
            key += "_"
            pool.units[key] = unit
        before = pool.columns.get(key, blank(values, len(values)))
        if before.dtype.kind != values.dtype.kind:
            before, values = _text(before), _text(values)
        pool.columns[key] = np.where(_given(values), values, before)


def _refuse_unmatched_twins(pool: Pool, added: Array, label: str) -> None:
    """A pulsar under its B name in one source and its J name in another would otherwise count twice."""
    names, bnames, ra, dec = (pool.columns[key] for key in ("name", "bname", "ra", "dec"))
    j_only = (bnames == "") & np.char.startswith(names, "J") & ~np.isnan(ra)
    by_dec = np.flatnonzero(j_only)[np.argsort(dec[j_only])]
    sorted_dec = dec[by_dec]
    for row in np.flatnonzero((names == bnames) & ~np.isnan(ra)):
        near = by_dec[slice(*np.searchsorted(sorted_dec, [dec[row] - 0.1, dec[row] + 0.1]))]
        near = near[
            (added[near] != added[row]) & (sky.separation(ra[near], dec[near], ra[row], dec[row]) < 0.1)
        ]
        if len(near) and is_b_name(str(names[row])):
            raise InputError(
                f"{label}: {printable(str(names[row]))} and {printable(str(names[near[0]]))} are at the same "
                "place in two sources, and may be one pulsar. Give its J name as name and its B name as "
                "bname in one of them."
            )


def finish(pool: Pool) -> None:
    """Rotate proper motions to the ICRS, and work out ages and the source of each distance."""
    columns = pool.columns
    for frame in ("ecliptic", "galactic"):
        rows = (pool.state["pm_frame"] == frame) & ~np.isnan(columns["ra"])
        if rows.any():
            motion = [columns[key][rows] for key in MOTION_COLUMNS]
            rotated = sky.motion_to_icrs(frame, columns["ra"][rows], columns["dec"][rows], motion)
            for key, values in zip(MOTION_COLUMNS, rotated, strict=True):
                columns[key][rows] = values
            pool.state["pm_frame"][rows] = "icrs"
            pool.remark(
                "motion", rows, f"Proper motions were rotated from {frame} coordinates, with their covariance"
            )
    age = characteristic_age(columns["period"], columns["period_dot"])
    columns["age_myr"] = np.where(np.isnan(age), columns["age_myr"], age)
    choose_terms(pool)
    pool.columns = {key: columns[key] for key in STANDARD} | columns
