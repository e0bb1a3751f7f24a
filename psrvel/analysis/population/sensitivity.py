"""How the answer moves when one assumption at a time is changed and the model is fitted again."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from html import escape
from typing import Any, NamedTuple, Unpack

import numpy as np

from psrvel.analysis.arguments import as_list
from psrvel.analysis.population.listing import as_complete, hidden_cuts
from psrvel.analysis.population.predictive import usual_check
from psrvel.analysis.population.speeds import SpeedCurves, check_fit, check_speed, interval
from psrvel.catalog import (
    GOOD_PARALLAX,
    Catalog,
    electron_model_of,
    listing_threshold,
    load_catalog,
    with_listing_threshold,
)
from psrvel.errors import InputError, PsrvelWarning
from psrvel.galaxy.potentials import POTENTIALS
from psrvel.inference.fit.fit_file import identity
from psrvel.inference.fit.fitting import run_fit
from psrvel.inference.fit.result import Fit
from psrvel.inference.samplers.options import SamplerOptions, SamplerSettings
from psrvel.likelihood.sightlines.distance_nodes import uses
from psrvel.population.ages import SPINDOWN_PARAMETERS
from psrvel.population.distances import DISTANCE_PRIORS
from psrvel.runtime.arrays import Array
from psrvel.runtime.checks import choice
from psrvel.runtime.devices import Devices
from psrvel.runtime.progress import progress_bar

HEADLINES = ("median_speed", "mean_speed", "escape_fraction")
TAILS = ("slow_fraction", "fast_fraction")  # below 50 and above 1,000 km/s, as in `summarize_speeds`
_FEWEST_PULSARS = 10
_AGE_CUTS = (10.0, 5.0, 3.0, 1.0, 0.3)  # Myr
# A dipole, and the best laws for the paper's sample without and with torque decay.
_SPINDOWN_LAWS = ((3.0, math.inf), (4.5, math.inf), (2.5, 1.5))


class Change(NamedTuple):
    """A row to make: other settings of the model, a part of the sample, other data, or why none applies."""

    label: str
    settings: dict[str, Any] | None = None
    keep: Array = None
    skipped: str = ""
    catalog: Catalog | None = None


def _distance_prior(fit: Fit) -> Iterator[Change]:
    model, distances = fit.model, fit.model.population.distances
    if "distance_slope" in model.priors:  # the priors then differ in their disc, and verbunt's in its heights
        prior, label = ("volume", "no disc") if distances.has_disc else ("survey", "a disc")
        yield Change(f"{label} in the distance prior", {"distance_prior": prior})
        if "distance_curvature" not in model.priors:
            bent = model.priors | {"distance_curvature": "uniform(0, 1.2)"}
            yield Change("distance prior free to bend", {"priors": bent})
        elif "distance_curvature" in model.parameters:
            yield Change("distance prior held straight", {"priors": model.priors | {"distance_curvature": 0}})
        return
    # An outer edge that came with the prior goes with it; one that the user chose stays.
    default_edge = model.replace(max_distance=None).max_distance == model.max_distance
    edge = None if default_edge else model.max_distance
    for prior in (prior for prior in DISTANCE_PRIORS if prior != model.distance_prior):
        settings: dict[str, Any] = {"distance_prior": prior, "max_distance": edge}
        label = f"distance prior {prior}"
        if model.has_kinematics and replace(distances, prior=prior).has_heights:
            priors = model.population.priors_without([*model.law.heights, *SPINDOWN_PARAMETERS])
            settings |= {"kinematics": "none", "priors": priors}
            label += ", no kinematics"
        yield Change(label, settings)


def _dm_scatter(fit: Fit) -> Iterator[Change]:
    if "dm_scale" in fit.model.priors:
        yield Change("DM scatter", skipped="It is the parameter dm_scale.")
        return
    if not uses(fit.catalog, "dm").any():
        yield Change("DM scatter", skipped="No pulsar has a DM distance with scatter.")
        return
    for scatter in (0.5 * fit.model.dm_scatter, 1.5 * fit.model.dm_scatter):
        yield Change(f"DM scatter {scatter:.3g}", {"dm_scatter": scatter})


def _age_cut(fit: Fit) -> Iterator[Change]:
    if fit.model.has_steady_births:
        span = fit.model.birth_span * 0.3
        yield Change(f"births over {span:g} Myr", {"birth_span": span})
        return
    ages = fit.catalog["age_myr"]
    cuts = [cut for cut in _AGE_CUTS if 0 < np.sum(ages <= cut) < len(ages)][:2]
    if not cuts:
        yield Change("age cut", skipped="No cut from 0.3 to 10 Myr divides this sample.")
    for cut in cuts:
        yield Change(f"age under {cut:g} Myr", keep=ages <= cut)


def _parallaxes(fit: Fit) -> Iterator[Change]:
    catalog = fit.catalog
    good = uses(catalog, "parallax") & (catalog["parallax"] > GOOD_PARALLAX * catalog["parallax_err_low"])
    if good.all() or not good.any():
        reason = f"{'Every' if good.all() else 'No'} pulsar has a parallax above {GOOD_PARALLAX:g} sigma."
        yield Change("parallaxes alone", skipped=reason)
    else:
        yield Change("parallaxes alone", keep=good)


def _spindown(fit: Fit) -> Iterator[Change]:
    model = fit.model
    if not model.has_kinematics:
        yield Change("spindown law", skipped="Without kinematics the ages are not used.")
        return
    if model.has_steady_births:
        yield Change("spindown law", skipped="Steady births do not use the spins.")
        return
    now = {
        name: None if name in model.parameters else fit.mode.get(name, getattr(model.spindown, name))
        for name in SPINDOWN_PARAMETERS
    }
    priors = model.population.priors_without(SPINDOWN_PARAMETERS)
    for index, decay in _SPINDOWN_LAWS:
        if now != {"braking_index": index, "decay_time": decay}:
            law = replace(model.spindown, braking_index=index, decay_time=decay)
            label = f"braking index {index:g}" + (f", decay {decay:g} Myr" if math.isfinite(decay) else "")
            yield Change(label, {"spindown": law, "priors": priors})


def _normalization(fit: Fit) -> Iterator[Change]:
    if not fit.model.has_kinematics:
        yield Change("normalization", skipped="Without kinematics the two are the same.")
    else:
        other = "conditional" if fit.model.counts_heights else "joint"
        yield Change(f"normalization {other}", {"normalization": other})


def _kinematics(fit: Fit) -> Iterator[Change]:
    if fit.model.has_kinematics and not fit.model.traces_orbits:
        yield Change("orbits", {"kinematics": "orbit"})
    else:
        yield Change("orbits", skipped="Only the Taylor series has a better approximation to try.")


def _potential(fit: Fit) -> Iterator[Change]:
    galaxy = fit.model.galaxy
    for name in (name for name in POTENTIALS if name != galaxy.potential):
        # The Sun keeps its motion relative to the disc, which is measured, whatever the disc's own speed.
        other = replace(galaxy, potential=name)
        gain = float(other.circular_speed(galaxy.sun_distance) - galaxy.circular_speed(galaxy.sun_distance))
        toward, along, north = galaxy.sun_velocity
        yield Change(
            f"potential {name}", {"galaxy": replace(other, sun_velocity=(toward, along + gain, north))}
        )


def _listing(fit: Fit) -> Iterator[Change]:
    stated = listing_threshold(fit.catalog)
    for cut in hidden_cuts(fit.catalog, usual_check(fit)):
        thresholds = np.maximum(stated, cut.threshold * cut.rows)
        yield Change(cut.label, catalog=with_listing_threshold(fit.catalog, thresholds))
    if stated.any():
        yield Change("listing thresholds ignored", catalog=as_complete(fit.catalog))


def _electron_model(fit: Fit) -> Iterator[Change]:
    if own := electron_model_of(fit.catalog):
        other: Any = "ne2001" if own == "ymw16" else "ymw16"
        label = f"electron model {other.upper()}"
        try:
            yield Change(label, catalog=load_catalog(fit.catalog, electron_model=other))
        except InputError as error:
            yield Change(label, skipped=str(error))


ASSUMPTIONS: dict[str, Callable[[Fit], Iterator[Change]]] = {
    "distance_prior": _distance_prior,
    "dm_scatter": _dm_scatter,
    "age_cut": _age_cut,
    "parallaxes": _parallaxes,
    "spindown": _spindown,
    "normalization": _normalization,
    "kinematics": _kinematics,
    "potential": _potential,
    "listing": _listing,
    "electron_model": _electron_model,
}
# Each preset's table holds its largest doubts. Under `full` those of the others are fitted, or known faults.
_USUAL = ("distance_prior", "dm_scatter", "age_cut", "parallaxes", "spindown", "normalization")
_UNDER_FULL = ("distance_prior", "age_cut", "parallaxes", "spindown", "kinematics", "potential")
_OF_THE_DATA = ("listing", "electron_model")


class SensitivityRow(NamedTuple):
    """One fit in brief. `figures` holds the median, low and high of each; it is empty if there was no fit."""

    label: str
    status: str
    note: str = ""
    n_pulsars: int | None = None
    figures: dict[str, Array] = {}  # noqa: RUF012 (never changed)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """A fit's headline figures under other assumptions. Made by `sensitivity`."""

    escape_speed: float
    rows: tuple[SensitivityRow, ...]  # the baseline first
    run: dict[str, Any]  # what identifies the baseline's run

    def summary(self) -> Any:
        """A DataFrame with one row a change, after the `baseline`.

        `status` is "passed", "failed" (its diagnostics) or "not made", and `note` says why. Each figure X has
        its median in X, its 68% interval in X_low and X_high, and in X_shift its distance from the baseline
        in units of the baseline's error bar on that side. The figures are the median and mean speed, the
        share that escapes, each parameter, and the shares below 50 and above 1,000 km/s.
        """
        import pandas as pd

        records = []
        for row in self.rows:
            record: dict[str, Any] = {"status": row.status, "n_pulsars": row.n_pulsars}
            for name, values in row.figures.items():
                record |= dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))
                record[f"{name}_shift"] = self.shift(row, name)
            records.append(record)
        table = pd.DataFrame(records, index=[row.label for row in self.rows])
        return table.astype({"n_pulsars": "Int64"}).assign(note=[row.note for row in self.rows])

    def shift(self, row: SensitivityRow, name: str) -> float:
        """How far a row's figure lies from the baseline's, in the baseline's error bar on that side."""
        median, low, high = self.rows[0].figures[name]
        move = row.figures[name][0] - median
        error = high - median if move > 0 else median - low
        return float(move / error) if error > 1e-9 * abs(median) else math.nan

    def _shown(self) -> Any:
        import pandas as pd

        def cell(row: SensitivityRow, name: str) -> str:
            median, low, high = row.figures[name]
            if row is self.rows[0]:
                up, down = (float(f"{error:.2g}") for error in (high - median, median - low))
                return f"{median:.4g} +{up:g} -{down:g}"
            shift = self.shift(row, name)
            return f"{median:.4g}" + (f" ({shift:+.1f}σ)" if math.isfinite(shift) else "")

        rows = [row for row in self.rows if row.figures]
        return pd.DataFrame(
            [{"pulsars": row.n_pulsars} | {name: cell(row, name) for name in row.figures} for row in rows],
            index=[f"{row.label} (FAILED)" if row.status == "failed" else row.label for row in rows],
        ).fillna("")

    def notes(self) -> list[str]:
        """Why each row that failed, or was not made, did so."""
        return [f"{row.label}: {row.status}. {row.note}" for row in self.rows if row.note]

    def __repr__(self) -> str:
        return "\n".join([self._shown().to_string(), *self.notes()])

    def _repr_html_(self) -> str:
        return self._shown().to_html() + "".join(f"<p>{escape(note)}</p>" for note in self.notes())


def _row(label: str, fit: Fit, escape_speed: float) -> SensitivityRow:
    speeds = SpeedCurves.of_fit(fit).figures(escape_speed)
    draws = (
        {name: speeds[name] for name in HEADLINES} | fit.posterior | {name: speeds[name] for name in TAILS}
    )
    figures = {name: interval(values.ravel()) for name, values in draws.items()}
    status = "passed" if fit.diagnostics.passed else "failed"
    return SensitivityRow(label, status, " ".join(fit.diagnostics.problems), len(fit.catalog), figures)


def _refit(
    fit: Fit, change: Change, sampler: SamplerOptions, devices: Devices, escape_speed: float
) -> SensitivityRow:
    catalog, skipped = change.catalog or fit.catalog, change.skipped
    if not (skipped or fit.posterior):
        skipped = "The model has no free parameter to move."
    if change.keep is not None:
        catalog = catalog[np.flatnonzero(change.keep).tolist()]
        if len(catalog) < _FEWEST_PULSARS:
            skipped = f"This leaves {len(catalog)} pulsars; {_FEWEST_PULSARS} are needed."
    if skipped:
        return SensitivityRow(change.label, "not made", skipped)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PsrvelWarning)  # the baseline has given the same cautions
            model = fit.model.replace(**(change.settings or {}))
            refit = run_fit(catalog, model, sampler, fit.run["seed"], devices, False, False)
            return _row(change.label, refit, escape_speed)
    except Exception as error:  # one row must not cost the minutes spent on the others
        cause = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return SensitivityRow(change.label, "not made", f"{cause}{error}")


def sensitivity(
    fit: Fit,
    *,
    vary: str | Iterable[str] | None = None,
    escape_speed: float = 500.0,
    device: str | None = None,
    progress: bool | None = None,
    **sampler: Unpack[SamplerSettings],
) -> Sensitivity:
    """Fit the model again with one assumption changed at a time: about a dozen fits, with the same seed.

    Args:
        vary: Some of "distance_prior", "dm_scatter", "age_cut", "parallaxes", "spindown",
            "normalization", "kinematics", "potential", "listing" and "electron_model". By default all but
            "kinematics" and "potential", or under the preset "full" all but "dm_scatter" and "normalization".
            "parallaxes" keeps only those above 3 sigma. "listing" applies a threshold to each source that
            seems to have one, and ignores those that are stated.
        escape_speed: The threshold of the escape fraction, in km/s.
        device, progress: As for `fit`.
        **sampler: The sampler's settings, such as `draws`. By default the fit's own, with `nested=False`.
    """
    check_fit(fit)
    usual = (_UNDER_FULL if fit.model.fits_systematics else _USUAL) + _OF_THE_DATA
    names = usual if vary is None else as_list(vary)
    assumptions = dict.fromkeys(choice("vary", name, ASSUMPTIONS) for name in names)
    for name in sampler:
        choice("A sampler setting", name, [field.name for field in fields(SamplerOptions)])
    settings = SamplerOptions(**(fit.run["sampler"] | {"nested": False} | sampler))
    devices = Devices.select(device)
    escape_speed = check_speed("escape_speed", escape_speed)

    changes = [change for name in assumptions for change in ASSUMPTIONS[name](fit)]
    rows = [_row("baseline", fit, escape_speed)]
    with progress_bar(f"Sensitivity of model {fit.model.name}", len(changes), progress) as bar:
        for change in changes:
            bar.set_postfix_str(change.label)
            rows.append(_refit(fit, change, settings, devices, escape_speed))
            bar.update()
    if failed := [row.label for row in rows[1:] if row.status == "failed"]:
        message = f"These rows of the sensitivity table failed their diagnostics: {'; '.join(failed)}."
        warnings.warn(f"{message} Their notes say what to try.", PsrvelWarning, stacklevel=2)
    return Sensitivity(escape_speed, tuple(rows), identity(fit.catalog, fit.run))
