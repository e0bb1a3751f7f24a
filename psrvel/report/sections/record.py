"""What went into the fits: the sample, what was left out of it, and every setting."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
from markupsafe import Markup

from psrvel.analysis.population.predictive import PredictiveCheck
from psrvel.catalog import (
    Catalog,
    count_of,
    electron_model_of,
    is_partial,
    listing_threshold,
    printable,
    tally,
)
from psrvel.inference.comparison.comparison import Comparison
from psrvel.inference.fit.result import Fit
from psrvel.likelihood.prepared import prepare
from psrvel.likelihood.sightlines.age_cells import has_measured_age
from psrvel.likelihood.sightlines.distance_nodes import calibrators, uses
from psrvel.report.labels import MISSING, decimals, fixed, significant
from psrvel.report.sections.tables import Table, sky_speed

_ONE_COMPONENT = "One component (mas/yr)"
SAMPLER_NAMES = {"nuts": "NUTS", "surrogate": "Metropolis with a surrogate's proposals"}
# Each setting of the spindown law, and the parameter that takes its place if a model has it.
_REPLACED_SPINDOWN = {
    "braking_index": "braking_index",
    "decay_time": "decay_time",
    "birth_period": "birth_period_median",
}
_UNITS = {
    "max_age": "Myr",
    "max_distance": "kpc",
    "spindown.birth_period": "s",
    "spindown.decay_time": "Myr",
    "galaxy.sun_distance": "kpc",
    "galaxy.sun_height": "kpc",
    "galaxy.sun_velocity": "km/s",
    "galaxy.flat_rotation": "km/s",
}


def _measured(value: float, low: float, high: float) -> str:
    digits = decimals(0.0, -low, high)
    if digits and all(round(x, digits) == round(x, digits - 1) for x in (value, low, high)):
        digits -= 1  # a zero that the source did not give
    errors = f"± {fixed(low, digits)}" if low == high else f"+{fixed(high, digits)} −{fixed(low, digits)}"
    return f"{fixed(value, digits)} {errors}"


def _distance_data(row: Mapping[str, Any]) -> str:
    """The measurements that the likelihood uses, and no others."""
    words = []
    for term in row["distance_source"].split("+"):
        if term in ("parallax", "dist"):
            value = _measured(row[term], row[f"{term}_err_low"], row[f"{term}_err_high"])
            words.append(f"{value} {'mas' if term == 'parallax' else 'kpc'}")
        elif term == "dm":
            words.append(f"{row['dist_dm']:.3g} kpc")
        else:
            low, high = row["dist_low"], row["dist_high"]
            span = (
                f"< {high:g}" if np.isnan(low) else f"> {low:g}" if np.isnan(high) else f"{low:g} to {high:g}"
            )
            words.append(f"{span} kpc")
    return Markup("; <br>").join(words)


def _with_error(row: Mapping[str, Any], key: str) -> str:
    return MISSING if np.isnan(row[key]) else _measured(row[key], row[f"{key}_err"], row[f"{key}_err"])


def pulsars(catalog: Catalog, check: PredictiveCheck | None) -> Table:
    columns = {key: catalog[key].tolist() for key in catalog.columns}
    partial, measured, threshold = is_partial(catalog), has_measured_age(catalog), listing_threshold(catalog)
    age_title = "Age (Myr)" if measured.any() else "P / 2Ṗ (Myr)"
    rows = []
    for index in range(len(catalog)):
        row = {key: values[index] for key, values in columns.items()}
        other = f" ({row['bname']})" if row["bname"] not in ("", row["name"]) else ""
        cells = {
            "Pulsar": printable(row["name"] + other, 200),
            "l (°)": fixed(row["l"], 1),
            "b (°)": fixed(row["b"], 1),
            **{f"{key} (mas/yr)": _with_error(row, key) for key in ("pmra", "pmdec")},
        }
        if partial[index]:
            along = Markup("{} <br><small>at PA {}°</small>")
            cells[_ONE_COMPONENT] = along.format(_with_error(row, "pm_along"), fixed(row["pm_along_pa"], 0))
        elif partial.any():
            cells[_ONE_COMPONENT] = MISSING
        if np.ptp(threshold):
            cells["Listed above (σ)"] = f"{threshold[index]:g}" if threshold[index] else MISSING
        rows.append(
            cells
            | {
                "Distance from": row["distance_source"],
                "Distance data": _distance_data(row),
                age_title: _with_error(row, "age_myr") if measured[index] else significant(row["age_myr"]),
                "Sky speed (km/s)": sky_speed(check, index, partial),
            }
        )
    return Table(list(rows[0]), [list(row.values()) for row in rows])


def _listing(catalog: Catalog) -> str:
    """How significant a proper motion had to be for its pulsar to be here, as the likelihood takes it."""
    thresholds = listing_threshold(catalog)
    if not thresholds.any():
        return (
            "No listing threshold is assumed: a pulsar is taken to be listed however small its proper motion."
        )
    low, high, count = thresholds[thresholds > 0].min(), thresholds.max(), np.count_nonzero(thresholds)
    sigmas = f"{high:g}σ" if low == high else f"thresholds of {low:g}σ to {high:g}σ"
    which = "Pulsars" if count == len(catalog) else f"{count:,} of the pulsars"
    return f"{which} are listed only for a proper motion above {sigmas}, which the likelihood allows for."


def _electron_model(catalog: Catalog) -> str:
    if not (used := uses(catalog, "dm") | calibrators(catalog)).any():
        return ""
    if not (model := electron_model_of(catalog)):
        return "The sources do not say which electron model gave the DM distances."
    each = tally(catalog["dm_model"][used].tolist()) if "dm_model" in catalog.columns else [(model, 0)]
    if len(each) == 1 and each[0][0] == model:
        return f"DM distances are from the {model.upper()} electron model."
    counts = (f"{count:,} from {printable(name).upper() or 'one not named'}" for name, count in each)
    return f"DM distances are from several electron models: {', '.join(counts)}."


def _source(source: Mapping[str, Any]) -> str:
    """A source in a phrase. A file's folder means nothing to a colleague, and stands under Settings."""
    if source["name"] == "paper":
        return "the sample of Cordes & Chernoff"
    name = printable(PurePath(source["name"]).name or source["name"], 200)
    return f"{name} (ATNF catalogue v{source['atnf_version']})" if source.get("atnf_version") else name


def sample(catalog: Catalog) -> dict[str, Any]:
    """The sample's origin, the sources of its distances, and the names left out under each reason."""
    left_out = defaultdict(list)
    excluded = catalog.excluded
    for name, reason in zip(excluded["name"].tolist(), excluded["reason"].tolist(), strict=True):
        left_out[reason].append(printable(name, 200))
    provenance = catalog.provenance
    inputs = {
        key: value for key, value in provenance.items() if key not in ("credit", "selection", "sources")
    }
    for number, source in enumerate(provenance["sources"], start=1):
        inputs[f"source {number}"] = {key: value for key, value in source.items() if key != "credit"}
    inputs = provenance["selection"] | {key: value for key, value in inputs.items() if value is not None}
    return {
        "size": count_of(len(catalog)),
        "origin": " and ".join(map(_source, provenance["sources"])),
        "credit": provenance["credit"],
        "notes": catalog.notes,
        "distances": [f"{count:,} {source}" for source, count in tally(catalog["distance_source"].tolist())],
        "listing": _listing(catalog),
        "electron_model": _electron_model(catalog),
        "partial": int(is_partial(catalog).sum()),
        "measured_ages": int(has_measured_age(catalog).sum()),
        "left_out": sorted(left_out.items(), key=lambda item: -len(item[1])),
        "left_out_count": sum(map(len, left_out.values())),
        "inputs": Table(["Selection and sources", "Value"], list(flat_settings(inputs)), [1]),
    }


def flat_settings(
    settings: Mapping[str, Any], prefix: str = "", unset: str = "none"
) -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        name = f"{prefix}{key}"
        if key == "law" and isinstance(value, Mapping):  # its record may hold thousands of numbers
            value = value["name"]
        if isinstance(value, Mapping):
            yield from flat_settings(value, f"{name}.", "automatic" if name == "sampler" else unset)
            continue
        text = ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        yield (
            f"{name} ({_UNITS[name]})" if name in _UNITS else name,
            unset if value is None or not text else text,
        )


def _model_settings(fit: Fit) -> dict[str, Any]:
    """Less those that had no effect. The priors stand beside the parameters."""
    model, prepared = fit.model, prepare(fit.model, fit.catalog)
    shown: dict[str, Any] = model.to_dict() | {"law": model.name, "nodes": prepared.lines.distance.shape[1]}
    del shown["priors"]
    if "dm_scale" in fit.mode or not uses(fit.catalog, "dm").any():
        del shown["dm_scatter"]
    if prepared.has_closed_form:
        del shown["points"]
    for setting, parameter in _REPLACED_SPINDOWN.items():
        if parameter in fit.mode:
            shown["spindown"].pop(setting, None)
    if model.has_steady_births or not model.has_kinematics:
        del shown["spindown"]
    return shown


def _run_settings(fit: Fit) -> dict[str, Any]:
    run = {key: value for key, value in fit.run.items() if key not in ("requested_model", "versions")}
    options = run["sampler"] = dict(run["sampler"])
    options.pop("sampler", None)  # the reason says whether it was asked for
    used, reason = run.pop("sampler_used", None), run.pop("sampler_reason", None)
    run["finished"] = run["finished"].replace("T", " ").replace("+00:00", " UTC")
    if "extra_data" in run:
        run["checksum of the other columns used"] = run.pop("extra_data")[:16]
    if not fit.posterior:
        del run["sampler"]
        return run | {"draws": None}
    made = {"draws": "{} chains of {:,}".format(*fit.log_likelihood.shape[:2])}
    if used == "surrogate":
        del options["warmup"], options["target_accept"]
        made["proposals accepted"] = f"{fit.sample_stats['acceptance_rate'].mean():.0%}"
    else:
        made["divergences"] = str(fit.diagnostics.divergences)
    sampled_by = f"{SAMPLER_NAMES[used]}, because {reason}" if used else "not recorded"
    return {"sampled by": sampled_by} | run | made


def _settings(fit: Fit) -> dict[str, str]:
    versions = {name: version for name, version in fit.run["versions"].items() if version != "unused"}
    return dict(flat_settings(_model_settings(fit) | _run_settings(fit) | {"version": versions}))


def settings(comparison: Comparison) -> tuple[Table, Table]:
    """The settings that all the fits share, and those in which they differ."""
    each = [_settings(fit) for fit in comparison.values()]
    names = dict.fromkeys(name for one in each for name in one)
    rows = [[name, *(one.get(name, MISSING) for one in each)] for name in names]
    return (
        Table(["Setting", "Value"], [row[:2] for row in rows if len(set(row[1:])) == 1], [1]),
        Table(["Model", *comparison], [row for row in rows if len(set(row[1:])) > 1], range(len(each) + 1)),
    )
