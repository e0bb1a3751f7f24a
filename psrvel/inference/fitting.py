"""From a catalogue and a model to a Fit."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import fields, replace
from datetime import UTC, datetime
from functools import cache, partial
from inspect import signature
from typing import Any, Unpack

import numpy as np

from psrvel.catalog import Catalog, load_catalog
from psrvel.errors import InputError, PsrvelWarning
from psrvel.inference import diagnostics
from psrvel.inference.accuracy import NumericalError, numerical_error, refined
from psrvel.inference.constraints import edge_findings, sample_cautions
from psrvel.inference.influence import find_influence
from psrvel.inference.result import Fit
from psrvel.inference.sample_error import with_sample_error
from psrvel.inference.samplers.importance import importance_evidence
from psrvel.inference.samplers.mode import posterior_mode
from psrvel.inference.samplers.nested import nested_evidence
from psrvel.inference.samplers.posterior import sample_posterior
from psrvel.inference.samplers.settings import FitSettings, Sampler, run_record
from psrvel.inference.samplers.target import Problem
from psrvel.likelihood.prepared import check_catalog, prepare
from psrvel.model import Model
from psrvel.population.laws.base import SpeedLaw
from psrvel.runtime.blas import one_blas_thread
from psrvel.runtime.devices import Devices
from psrvel.runtime.progress import progress_bar

_MOST_REFINEMENTS = 2
_STAGES = ("likelihood", "NUTS", "evidence", "accuracy", "influence")


def fit(
    catalog: Catalog | Any,
    model: Model | SpeedLaw | str = "2.1",
    *,
    seed: int = 0,
    device: str | None = None,
    progress: bool | None = None,
    **settings: Unpack[FitSettings],
) -> Fit:
    """Sample a model's posterior with NUTS, and compute its evidence. A fit that fails its diagnostics warns.

    Args:
        catalog: A Catalog, or any source that `load_catalog` takes.
        model: A Model, or a law's name.
        seed: The same seed gives the same draws on the same devices.
        device: "cpu", "gpu", or one with an index, like "gpu:1". By default, chosen for each stage.
        progress: Whether to show a bar. By default only in a terminal or a notebook.
        **settings: Any keyword of `Model`, and the sampler's: `chains` (4), `warmup` (400), `draws` (until
            the chains have mixed), `target_accept`, `nested` (True), `live_points` and `refine` (True).
    """
    model_settings, sampler = split_settings(settings)
    catalog, model = as_catalog(catalog), as_model(model, model_settings)
    result = run_fit(catalog, model, sampler, seed, Devices.select(device), progress)
    warn_if_failed(model.name, result)
    warn_if_fragile(model.name, result)
    return result


def split_settings(settings: Mapping[str, Any]) -> tuple[dict[str, Any], Sampler]:
    """Keywords for `Model`, and the Sampler."""
    of_sampler, of_model = [field.name for field in fields(Sampler)], list(signature(Model).parameters)[1:]
    if unknown := [name for name in settings if name not in of_sampler + of_model]:
        raise InputError(
            f"There is no setting {', '.join(unknown)}. The settings: {', '.join(of_model + of_sampler)}. "
            "The selection of pulsars, such as max_age, is set in load_catalog."
        )
    sampler = Sampler(**{name: value for name, value in settings.items() if name in of_sampler})
    return {name: value for name, value in settings.items() if name in of_model}, sampler


def as_model(model: Model | SpeedLaw | str, settings: Mapping[str, Any]) -> Model:
    return model.replace(**settings) if isinstance(model, Model) else Model(model, **settings)


def as_catalog(source: Any) -> Catalog:
    return check_catalog(source if isinstance(source, Catalog) else load_catalog(source))


def warn_if_failed(label: str, result: Fit) -> None:
    if not result.diagnostics.passed:
        message = f"Model {label} failed its diagnostics. {' '.join(result.diagnostics.problems)}"
        warnings.warn(message, PsrvelWarning, stacklevel=3)


def warn_if_fragile(label: str, result: Fit) -> None:
    if result.influence and result.influence.pulsars:
        warnings.warn(f"Model {label}: {result.influence}", PsrvelWarning, stacklevel=3)


def requested_run(catalog: Catalog, model: Model, sampler: Sampler, seed: int) -> dict[str, Any]:
    """What was asked for, with a digest of any data used beyond the catalogue's fingerprint."""
    model = model.for_catalog(catalog)  # a record cannot tell a setting that was left to the sample
    extra = prepare(model, catalog).extra_data
    return run_record(model, sampler, seed) | ({"extra_data": extra} if extra else {})


@one_blas_thread()
def run_fit(
    catalog: Catalog,
    model: Model,
    sampler: Sampler,
    seed: int,
    devices: Devices,
    show: bool | None,
    influence: bool = True,
) -> Fit:
    """One fit, refined if need be. With `influence`, it is also tried without any outliers."""
    record, started = requested_run(catalog, model, sampler, seed), time.monotonic()
    model = model.for_catalog(catalog)
    with progress_bar(f"Model {model.name}", len(_STAGES), show) as bar:

        def stage(name: str) -> None:
            first = name.partition(" on ")[0]
            bar.n = _STAGES.index(first) if first in _STAGES else len(_STAGES)
            bar.set_postfix_str(name)

        result = _fit_once(catalog, model, sampler, seed, devices, stage)
        for _ in range(_MOST_REFINEMENTS if sampler.refine else 0):
            # No rule is fine enough for a posterior that a wild measurement has pushed to a prior's edge.
            if not (
                result.diagnostics.numerical_error.acceptable or edge_findings(model, result.posterior)[0]
            ):
                result = _fit_once(catalog, refined(result.model, catalog), sampler, seed, devices, stage)
        result = with_sample_error(result, devices)
        if influence:
            stage("influence")
            result = _with_influence(result, replace(sampler, nested=False), seed, devices)
        stage(f"done on {result.run['device']}")
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    seconds = round(time.monotonic() - started, 2)
    return replace(result, run=record | result.run | {"finished": finished, "seconds": seconds})


def _with_influence(result: Fit, sampler: Sampler, seed: int, devices: Devices) -> Fit:
    def refit(catalog: Catalog) -> Fit:
        known = result.diagnostics.numerical_error  # the rest of the pulsars keep their terms
        return _fit_once(catalog, result.model, sampler, seed, devices, lambda _: None, known)

    found, checks = find_influence(result, refit), result.diagnostics
    if found.pulsars:
        checks = replace(checks, cautions=(str(found), *checks.cautions))
    return replace(result, influence=found, diagnostics=checks)


def _fit_once(
    catalog: Catalog,
    model: Model,
    sampler: Sampler,
    seed: int,
    devices: Devices,
    stage: Callable[[str], None],
    numerical: NumericalError | None = None,
) -> Fit:
    stage("likelihood")
    problem = Problem(model, catalog, devices)
    for_nuts, for_nested, for_importance = np.random.default_rng(seed).spawn(3)
    background = ThreadPoolExecutor(1)

    @cache
    def nested() -> Future[tuple[float, float]] | None:
        # Nested sampling needs nothing from NUTS, so the two compile and run side by side.
        if sampler.nested and problem.dimension:
            return background.submit(nested_evidence, problem, for_nested, sampler.live_points)
        return None

    measure = partial(numerical_error, model, catalog, problem=problem)
    stop = diagnostics.StoppingRule(measure if problem.rounded and not numerical else None)
    try:
        stage(f"NUTS on {problem.chain_devices}")
        stats = sample_posterior(problem, sampler, for_nuts, nested, stop)
        z = stats.pop("z")
        shape = z.shape[:2]
        values = {name: np.broadcast_to(x, shape) for name, x in problem.prior.from_normal(z)[0].items()}
        flat = {name: x.ravel() for name, x in values.items()}
        terms = problem.terms(flat).reshape(*shape, -1)

        stage(f"evidence on {problem.devices}")
        if problem.dimension:
            ln_z, error = importance_evidence(problem, z.reshape(-1, problem.dimension), for_importance)
            mode = posterior_mode(problem, z, terms.sum(axis=-1))
        else:
            ln_z, error, mode = float(terms[0, 0].sum()), 0.0, dict(problem.prior.fixed)

        stage("accuracy")
        numerical = numerical or stop.fault or measure(flat)
        second_opinion = running.result() if (running := nested()) else (None, None)
    finally:
        background.shutdown(wait=False)

    evidence = diagnostics.Evidence(ln_z, math.hypot(error, numerical.offset), *second_opinion)
    posterior = {name: np.array(values[name]) for name in model.parameters}
    crushed, limits = edge_findings(model, posterior)
    cautions = [*prepare(model, catalog).cautions, *sample_cautions(model, len(catalog)), *limits]
    checks = diagnostics.diagnose(posterior, stats["diverging"], evidence, numerical, cautions, crushed)
    return Fit(catalog, model, posterior, stats, terms, mode, evidence, checks, run={"device": problem.where})
