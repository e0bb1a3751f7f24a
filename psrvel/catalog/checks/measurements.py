"""Check one source's positions, proper motions and spins, and put them in the catalogue's columns."""

import numpy as np

from psrvel.catalog import sky
from psrvel.catalog.checks.candidates import Pool
from psrvel.catalog.checks.distances import read_distances
from psrvel.catalog.checks.fields import Fields
from psrvel.catalog.checks.uncertainties import read_errors
from psrvel.catalog.columns import LABELS, MOTION_COLUMNS, MOTIONS, OPTIONAL_UNITS, REFERENCES, Array
from psrvel.catalog.names import printable
from psrvel.catalog.readers.raw import RawTable
from psrvel.errors import InputError

SECONDS_PER_MYR = 365.25 * 86400 * 1e6
_POSITIONS = (
    ("ra", "dec", "icrs"),
    ("raj", "decj", "icrs"),
    ("elong", "elat", "ecliptic"),
    ("l", "b", "galactic"),
)
_ATNF_ONLY = ("jname", "raj", "dist_a", "dist_amn", "dist_dm1")
_NEVER_ATNF = ("dist_err", "dist_err_low", "dist_low", "dist_high", "age_myr", "distance_source")
_SAME_PLACE = 0.5  # degrees: wide enough for coordinates that a table rounds


def measure(raw: RawTable) -> Pool:
    """The checked measurements of one source, which may be partial."""
    fields = Fields(raw)
    if not fields.size:
        raise InputError(f"{raw.label} has a header but no pulsars. Add one row for each pulsar.")
    names, bnames = fields.identify()
    for key, column in fields.known.items():
        if "_err" in key and (value := key.partition("_err")[0]) not in fields:
            raise InputError(
                f"{raw.label} has the column {printable(column.header)}, but none for {value} itself. Add "
                "it, or check its spelling."
            )
    pool = Pool({"name": names, "bname": bnames}, notes=list(raw.notes))
    atnf = raw.by_program or "atnf_version" in raw.details or _has_atnf_names(fields)
    for row, sentence in raw.remarks:
        pool.remark("name", np.arange(len(pool)) == row, sentence)
    _read_position(fields, pool, atnf)
    _read_motion(fields, pool)
    _read_radial_velocity(fields, pool)
    read_distances(fields, pool, atnf)
    _read_spin(fields, pool, atnf)
    _read_labels(fields, pool)
    if "atnf_version" in raw.details and raw.format != "psrcat.db":
        for key, what in (("binary", "binaries"), ("assoc", "pulsars in clusters and other galaxies")):
            if key not in pool.columns:
                pool.notes.append(f"{raw.label} has no {key.upper()} column, so it cannot mark {what}.")
    for key in REFERENCES:
        if not raw.by_program and key not in pool.columns:
            fields.carry(key)
    carried, units = fields.carried()
    pool.columns |= carried
    pool.units |= units
    return pool


def _has_atnf_names(fields: Fields) -> bool:
    """Whether a table came from the ATNF catalogue, in which DIST and AGE have meanings of their own."""
    capitals = all(fields.known[key].header.isupper() for key in ("dist", "age") if key in fields)
    return capitals and any(key in fields for key in _ATNF_ONLY) and not any(k in fields for k in _NEVER_ATNF)


def _read_position(fields: Fields, pool: Pool, atnf: bool) -> None:
    ra, dec = np.full((2, fields.size), np.nan)
    for lon_key, lat_key, frame in _POSITIONS:
        if lon_key not in fields or lat_key not in fields:
            lon = lat = np.full(fields.size, np.nan)
            continue
        lon, lat = fields.number(lon_key), fields.number(lat_key)
        fields.refuse(
            np.abs(lat) > 90, lat_key, "lies beyond 90 degrees. Check the column order and the unit"
        )
        fields.refuse(np.abs(lon) > 360, lon_key, "lies beyond 360 degrees. Check the value and the unit")
        lon = sky.wrap(lon)
        new_ra, new_dec = (lon, lat) if frame == "icrs" else sky.to_icrs(frame, lon, lat)
        if not atnf:  # whose positions in different frames come from different papers
            fields.refuse(
                sky.separation(ra, dec, new_ra, new_dec) > _SAME_PLACE,
                lon_key,
                "is not where the row's other coordinates put the pulsar. Correct one pair or remove it "
                "(a plain ra is in degrees)",
            )
        fill = np.isnan(ra) & ~np.isnan(lon + lat)
        ra[fill], dec[fill] = new_ra[fill], new_dec[fill]
    l, b = sky.from_icrs("galactic", ra, dec)
    # The last pair was Galactic. Keeping its digits lets a printed catalogue load back bit for bit.
    given = sky.separation(l, b, lon, lat) < 1e-9
    pool.columns |= {"ra": ra, "dec": dec, "l": np.where(given, lon, l), "b": np.where(given, lat, b)}
    for lon_key, lat_key, _ in _POSITIONS:
        if (lon_key in fields) != (lat_key in fields):
            _lone_coordinate(fields, pool, lon_key, lat_key)


def _lone_coordinate(fields: Fields, pool: Pool, lon_key: str, lat_key: str) -> None:
    have, lack = (lon_key, lat_key) if lon_key in fields else (lat_key, lon_key)
    if np.isnan(pool.columns["ra"]).all():
        raise InputError(
            f"{fields.raw.label} gives {have} but not {lack}. Give ra and dec, or l and b, in degrees."
        )
    fields.carry(have)


def _read_motion(fields: Fields, pool: Pool) -> None:
    """Take each pulsar's proper motion from the first frame that has both components with errors."""
    corr = fields.number("pm_corr")
    fields.refuse(np.abs(corr) >= 1, "pm_corr", "is no correlation coefficient. Give one between -1 and 1")
    motion = np.full((5, fields.size), np.nan)
    frames = np.zeros(fields.size, "U8")
    no_error, one_only = np.zeros((2, fields.size), bool)
    for frame, keys in MOTIONS.items():
        if not any(key in fields for key in keys):
            continue
        east, north = (fields.number(key) for key in keys)
        sides = np.array([read_errors(fields, pool, key, "motion") for key in keys])
        east_err, north_err = sides.mean(axis=1)
        placeholder = (east == 0) & (north == 0) & np.isnan(east_err) & np.isnan(north_err)
        no_error |= ~np.isnan(east + north) & ~placeholder
        one_only |= np.isnan(east) != np.isnan(north)
        use = ~np.isnan(east + north + east_err + north_err) & (frames == "")
        # With no coefficient, errors are independent in the frame in which they were published.
        found = np.array([east, east_err, north, north_err, np.where(np.isnan(corr), 0.0, corr)])
        motion[:, use], frames[use] = found[:, use], frame
        uneven = use & (sides[:, 0] != sides[:, 1]).any(axis=0)
        pool.remark("motion", uneven, "Asymmetric proper-motion errors were averaged")
    pool.columns |= dict(zip(MOTION_COLUMNS, motion, strict=True))
    pool.state["pm_frame"] = frames
    pool.state["pm_problem"] = np.select(
        [frames != "", no_error, one_only],
        ["", "proper motion has no error", "only one proper-motion component"],
        "",
    )


def _read_radial_velocity(fields: Fields, pool: Pool) -> None:
    """A binary's systemic velocity comes before the velocity of its visible star."""
    keys = [key for key in ("v_los", "v_sys") if key in fields]
    if not keys:
        return
    velocity, error = np.full((2, fields.size), np.nan)
    for key in keys:
        value = fields.number(key)
        fields.refuse(np.abs(value) > 3e4, key, "is over a tenth of the speed of light. Give it in km/s")
        low, high = read_errors(fields, pool, key, "v_los", zero_is_none=True)
        given = ~np.isnan(value)
        velocity[given], error[given] = value[given], (low + high)[given] / 2
        pool.remark("v_los", np.abs(high - low) > 0, "Asymmetric v_los errors were averaged")
    bare = ~np.isnan(velocity) & np.isnan(error)
    pool.remark("v_los", bare, "A radial velocity with no error was not used (add v_los_err to use it)")
    pool.columns |= {"v_los": np.where(bare, np.nan, velocity), "v_los_err": error}
    pool.units |= OPTIONAL_UNITS


def characteristic_age(period: Array, period_dot: Array) -> Array:
    """P / (2 Pdot) in Myr, from seconds and s/s; NaN unless the pulsar is slowing down."""
    with np.errstate(over="ignore"):
        age = period / (2 * np.where(period_dot > 0, period_dot, np.nan)) / SECONDS_PER_MYR
    return np.where(np.isfinite(age), age, np.nan)


def _read_spin(fields: Fields, pool: Pool, atnf: bool) -> None:
    if "age" in fields and not atnf and not fields.known["age"].unit:
        if not any(key in fields for key in ("age_myr", "period_dot", "f1")):
            raise InputError(
                f"{fields.raw.label}: the column '{fields.known['age'].header}' has no unit, and could be in "
                "years or Myr. Call it age_myr, or 'age (yr)'."
            )
        fields.carry("age")
    values = {key: fields.number(key) for key in ("period", "f0", "age_myr", "age")}
    for key, value in values.items():
        fields.refuse(
            value <= 1e-100, key, "is not above zero. Correct it, or leave it empty if it is unknown"
        )
    period = np.where(np.isnan(values["period"]), 1 / values["f0"], values["period"])
    period_dot = fields.number("period_dot")
    fields.refuse(
        np.abs(period_dot) > 1e-5,
        "period_dot",
        "is far too large for a period derivative. Give it in s/s, with its power of ten",
    )
    period_dot = np.where(np.isnan(period_dot), -fields.number("f1") * period**2, period_dot)
    age = np.where(np.isnan(values["age_myr"]), values["age"] / 1e6, values["age_myr"])
    differs = np.abs(age / characteristic_age(period, period_dot) - 1) > 0.1
    pool.remark("age", differs, "The age given differs from P / 2 Pdot by over 10%, and P / 2 Pdot was used")
    pool.columns |= {"period": period, "period_dot": period_dot, "age_myr": age}


def _read_labels(fields: Fields, pool: Pool) -> None:
    pool.columns |= {key: fields.text(key) for key in LABELS if key in fields}
    for key in ("assoc", "type"):
        if f"{key}_orig" in fields:  # psrqpy keeps only the first of a list under the plain name
            pool.columns[key] = fields.text(f"{key}_orig")
    if "pb" in fields:
        binary = fields.text("binary")
        has_orbit = ~np.isin(fields.text("pb"), ["", "0", "0.0"])
        pool.columns["binary"] = np.where((binary == "") & has_orbit, "yes", binary)
