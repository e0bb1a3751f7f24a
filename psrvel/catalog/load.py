"""From sources and selection settings to a Catalog."""

import difflib
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np

from psrvel.catalog.checks.candidates import Pool
from psrvel.catalog.checks.distances import adopt_choice
from psrvel.catalog.checks.measurements import measure
from psrvel.catalog.columns import LABELS, OPTIONAL, STANDARD, Array
from psrvel.catalog.core import Catalog, contents_of
from psrvel.catalog.display import count_of, origin, tally
from psrvel.catalog.joining.combine import combine, finish
from psrvel.catalog.joining.contents import Contents
from psrvel.catalog.joining.selection import BY_INDEXING, Selection
from psrvel.catalog.names import printable, row_of_name, some_of
from psrvel.catalog.readers.formats import read_source
from psrvel.errors import InputError

ATNF_CREDIT = "ATNF Pulsar Catalogue (Manchester, Hobbs, Teoh & Hobbs 2005, AJ 129, 1993)"
_REMEDIES = {
    "no position": "give ra and dec, or l and b",
    "no proper motion": "give pmra, pmra_err, pmdec and pmdec_err",
    "proper motion has no error": "give pmra_err and pmdec_err; from psrcat, export a style with errors",
    "only one": "give both pmra and pmdec",
    "no characteristic age": "give period and period_dot, or age_myr; for objects with no spin, set sample "
    "(--sample) to recycled",
    "recycled": "set sample (--sample) to recycled",
    "not known to be recycled": "set sample (--sample) to young or normal, or give period and period_dot",
    "older than": "raise max_age",
    "no distance": "give parallax and parallax_err, dist and dist_err, dist_low and dist_high, or dist_dm",
    "dist has no error": "give dist_err, or call a DM distance dist_dm",
    "parallax has no error": "give parallax_err",
    "in a binary": "set binaries to keep them",
}


def load_catalog(
    source: Any = "paper",
    *more_sources: Any,
    sample: Literal["young", "normal", "recycled"] | None = None,
    max_age: float | None = None,
    binaries: bool | None = None,
    clusters: bool | None = None,
    extragalactic: bool | None = None,
    types: str | Iterable[str] | None = None,
    exclude_types: str | Iterable[str] | None = None,
    min_parallax_snr: float | None = None,
    exclude: str | Iterable[str] | None = None,
    atnf_version: str | None = None,
) -> Catalog:
    """Read, combine and select pulsars.

    A setting left at None takes the default below or, when a source is a Catalog, that catalogue's setting.

    Parameters
    ----------
    source, *more_sources
        "paper", "atnf", a file, a folder of .par files, an astropy table, a DataFrame, a psrqpy query, a
        Catalog, or a list of these. They combine by J or B name, and the later one's measurements win.
    sample
        "young" (the default): isolated, up to 10 Myr. "normal": isolated and not recycled, of any age.
        "recycled": binaries included, and objects with no spin. `max_age` and `binaries` override it.
    max_age
        The greatest P / 2 Pdot, in Myr. Default 10; `inf` also keeps pulsars that have no age.
    binaries, clusters, extragalactic
        Whether to keep pulsars in binaries, in globular clusters and in other galaxies. Default False.
    types, exclude_types
        ATNF source types (AXP, HE, NRAD, RADIO, RRAT, XINS) to keep alone, and to leave out.
    min_parallax_snr
        Keep only pulsars whose parallax is above this many sigma. Default 0, for no cut.
    exclude
        J or B names to leave out.
    atnf_version
        The version of the ATNF catalogue, such as "2.7.0". A source of another version is refused.

    Raises
    ------
    InputError
        If a source or a setting cannot be used, or no pulsar is left.
    """
    given = locals()
    settings = {field.name: given[field.name] for field in fields(Selection) if given[field.name] is not None}
    sources = [one for s in (source, *more_sources) for one in (s if isinstance(s, list | tuple) else [s])]
    if not sources:
        raise InputError("The list of sources is empty. Give at least one, such as 'paper' or a file.")
    catalogs = [contents_of(one) for one in sources if isinstance(one, Catalog)]
    selection = (catalogs[0].selection if catalogs else Selection()).updated(settings)
    for catalog in catalogs:
        _refuse_widening(catalog, selection)
    if len(sources) == 1 and catalogs:
        _check_version(catalogs[0].provenance["sources"], atnf_version)
        return _reselect(catalogs[0], selection) if settings else sources[0]
    return _load(sources, selection, atnf_version)


def _refuse_widening(catalog: Contents, selection: Selection) -> None:
    wider = selection.widened(catalog.lost_under or catalog.selection)
    if lost := [reason for _, reason in catalog.lost if reason.startswith(wider)]:
        raise InputError(
            f"This catalogue was restored from a saved fit, which does not hold the measurements of the "
            f"{count_of(len(lost))} left out as '{lost[0]}', so that cut cannot be widened. Load it again "
            f"from {origin(catalog)}."
        )


def _reselect(catalog: Contents, selection: Selection) -> Catalog:
    pool, old = catalog.pool, catalog.rows
    _check_names(pool, catalog.lost, set(selection.exclude) - set(catalog.selection.exclude))
    reasons = _reasons(pool, selection, catalog.reasons == BY_INDEXING)
    rows = np.flatnonzero(reasons == "")
    if (np.diff(old) <= 0).any():  # keep an order that the user chose
        rows = np.concatenate([old[reasons[old] == ""], np.setdiff1d(rows, old)])
    provenance = catalog.provenance | {"selection": selection.as_dict()}
    return Catalog(replace(catalog, rows=rows, reasons=reasons, provenance=provenance))


def _load(sources: list[Any], selection: Selection, atnf_version: str | None) -> Catalog:
    pools, labels, described = [], [], []
    lost: dict[str, str] = {}
    for source in sources:
        if isinstance(source, Catalog):
            source = contents_of(source)
            pools.append(_reopen(source))
            labels.append("A Catalog")
            described += source.provenance["sources"]
            by_hand = source.pool.columns["name"][source.reasons == BY_INDEXING].tolist()
            lost |= dict(source.lost) | dict.fromkeys(by_hand, BY_INDEXING)
        else:
            raw = read_source(source, atnf_version)
            pools.append(measure(raw))
            labels.append(raw.label)
            described.append({"name": raw.label, "format": raw.format, "rows": len(raw), **raw.details})
    _check_version(described, atnf_version)
    pool = pools[0]
    for rank in range(1, len(pools)):
        pool = combine(pool, pools[rank], rank, printable(labels[rank], 200))
    finish(pool)
    for name in pool.columns["name"].tolist() if lost else ():
        lost.pop(name, None)
    inherited = {name for s in sources if isinstance(s, Catalog) for name in contents_of(s).selection.exclude}
    _check_names(pool, tuple(lost.items()), set(selection.exclude) - inherited)
    reasons = _reasons(pool, selection, np.zeros(len(pool), bool))
    versions = [source["atnf_version"] for source in described if source.get("atnf_version")]
    credits = [source.get("credit") or ("atnf_version" in source and ATNF_CREDIT) for source in described]
    provenance = {
        "sources": described,
        "atnf_version": versions[-1] if versions else None,
        "selection": selection.as_dict(),
        "credit": [credit for credit in dict.fromkeys(credits) if credit],
    }
    return Catalog(Contents(pool, np.flatnonzero(reasons == ""), reasons, provenance, tuple(lost.items())))


def _reopen(catalog: Contents) -> Pool:
    """A catalogue's pulsars, selected or not, ready to be combined with other sources."""
    pool = catalog.pool.take(np.flatnonzero(catalog.reasons != BY_INDEXING))
    pool.state.setdefault("pm_frame", np.full(len(pool), "icrs", "U8"))
    pool.state.setdefault("pm_problem", pool.problem("pm_problem"))
    adopt_choice(pool)
    return pool


def _check_version(sources: list[dict[str, Any]], wanted: str | None) -> None:
    if wanted is None:
        return
    found = {source["name"]: source["atnf_version"] for source in sources if "atnf_version" in source}
    if not found:
        raise InputError(
            "atnf_version was given, but no source is the ATNF catalogue. Add the source 'atnf'."
        )
    for name, version in found.items():
        if version != str(wanted).removeprefix("v"):
            raise InputError(
                f"{name} is ATNF version {version or 'unknown'}, not {wanted}. Drop atnf_version, or use the "
                "source 'atnf' with PSRCAT_FILE unset to download that version."
            )


def _check_names(pool: Pool, lost: tuple[tuple[str, str], ...], names: set[str]) -> None:
    """A mistyped name would leave in the sample the very pulsar that the user meant to remove."""
    if not names:
        return
    known = [*row_of_name(pool.columns["name"], pool.columns["bname"]), *dict(lost)]
    if unknown := sorted(names.difference(known)):
        close = difflib.get_close_matches(unknown[0], [n for n in known if n[:3] == unknown[0][:3]][:5000], 1)
        hint = f"Did you mean {printable(close[0])}?" if close else "Check the spelling."
        raise InputError(f"Cannot exclude {some_of(unknown)}: no source has such a pulsar. {hint}")


def _reasons(pool: Pool, selection: Selection, by_hand: Array) -> Array:
    """Why each pulsar is left out. Raises if all of them are."""
    selection.check_types(pool)
    reasons = selection.reasons(pool)
    reasons[by_hand] = BY_INDEXING
    if (reasons == "").any():
        return reasons
    parts = []
    for reason, count in tally(reasons.tolist()):
        remedy = next((f" ({text})" for start, text in _REMEDIES.items() if reason.startswith(start)), "")
        parts.append(
            f"  {reason}{remedy}: {some_of(pool.columns['name'][reasons == reason], 3 if count > 4 else 4)}"
        )
    if unused := [key for key in pool.columns if key not in (*STANDARD, *OPTIONAL, *LABELS, "DM")]:
        parts.append(f"Columns that were not recognised: {some_of(unused, 12)}.")
    raise InputError("\n".join([f"No pulsar is left to fit, of {len(pool):,} read.", *parts, *pool.notes]))
