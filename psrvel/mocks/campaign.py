"""Simulate many catalogues, fit each, and keep what the calibration needs."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Unpack

import jax
import numpy as np

from psrvel._version import __version__
from psrvel.analysis.speeds import mean_speeds
from psrvel.errors import InputError
from psrvel.inference.batch import BriefFit, batch_size, fit_batch
from psrvel.inference.comparison import ModelLike, have_odds, label_models
from psrvel.inference.fitting import as_model, split_settings
from psrvel.inference.samplers.target import Problem
from psrvel.mocks.calibration import QUANTILES, RANKED_DRAWS, Calibration
from psrvel.mocks.simulation import simulate
from psrvel.model import Model, ModelSettings
from psrvel.population.ages import SPINDOWN_PARAMETERS
from psrvel.population.laws.base import SpeedLaw
from psrvel.runtime import hosts
from psrvel.runtime.checks import count
from psrvel.runtime.devices import Devices
from psrvel.runtime.files import check_writable, write_text
from psrvel.runtime.progress import progress_bar

FORMAT = 1
_FILE = "calibration.json"


def calibrate(
    model: ModelLike = "2.1",
    parameters: Mapping[str, float] | None = None,
    *,
    fit_with: Iterable[ModelLike] | Mapping[str, ModelLike] | None = None,
    n_mocks: int = 200,
    n_pulsars: int = 150,
    errors: str = "today",
    survey: str = "flux",
    chains: int = 2,
    warmup: int = 250,
    draws: int = 400,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    device: str | None = None,
    progress: bool | None = None,
    **settings: Unpack[ModelSettings],
) -> Calibration:
    """Test the whole inference on mock catalogues. Under `jax.distributed`, every process calls this.

    Args:
        model: The population that the mocks come from.
        parameters: Its true values, to measure a bias. By default each mock draws them from the prior.
        fit_with: The models fitted to each mock, as for `compare`; by default `model` itself. The verdict
            is on the first.
        errors, survey: As for `simulate`.
        chains, warmup, draws: For each mock. Chains that have not mixed run up to four times as long.
        out: A folder in which finished mocks are kept. The same call resumes, and a larger `n_mocks` extends.
        overwrite: Whether to replace a different calibration in `out`, instead of stopping.
        **settings: Keywords of `Model`, for `model` and `fit_with` alike.
    """
    model_settings = split_settings(settings)[0]
    if unused := set(settings) - set(model_settings):
        raise InputError(
            f"calibrate has no setting {', '.join(unused)}; its sampler takes chains, warmup and draws."
        )
    model = as_model(model, model_settings)
    if model.kinematics == "none":
        raise InputError(
            "Mocks need birth heights. Simulate a model with kinematics, and put the other in fit_with."
        )
    fitted = label_models([model] if fit_with is None else fit_with, model_settings)
    if not _tested(first := next(iter(fitted.values())), model):
        raise InputError(
            f"Model {first.name} fits nothing that the mocks could test. Free one of its parameters."
        )
    length = {"chains": count("chains", chains, least=2), "warmup": count("warmup", warmup, least=20)}
    length["draws"] = count("draws", draws, least=50)
    mock_settings = {"n_pulsars": count("n_pulsars", n_pulsars), "errors": errors, "survey": survey}
    record = {
        "model": model.to_dict(),
        "parameters": None
        if parameters is None
        else {k: float(x) for k, x in model.population.complete(parameters).items()},
        "fit_with": {label: each.to_dict() for label, each in fitted.items()},
        "have_odds": len(fitted) > 1 and have_odds(fitted.values()),
        **mock_settings,
        **length,
        "seed": count("seed", seed, least=0),
        "version": __version__,
    }
    n_mocks, devices = count("n_mocks", n_mocks, least=2), Devices.select(device)
    path = None if out is None else Path(out) / _FILE
    done = {mock["index"]: mock for mock in hosts.on_first_host(lambda: _finished(path, record, overwrite))}

    pending = [index for index in range(n_mocks) if index not in done]
    size, processes, me = batch_size(devices, n_pulsars), jax.process_count(), jax.process_index()
    with progress_bar(f"Mocks on {devices}", n_mocks, progress if me == 0 else False) as bar:
        bar.update(n_mocks - len(pending))
        for start in range(0, len(pending), size * processes):
            mine = pending[start : start + size * processes][me::processes]
            results = _run(mine, model, fitted, record, mock_settings, length, devices, size) if mine else []
            for mock in (mock for part in hosts.gather(results) for mock in part):
                done[mock["index"]] = mock
                bar.update()
            if path and me == 0:
                write_text(
                    path, json.dumps({"format": FORMAT, "settings": record, "mocks": list(done.values())})
                )
    return Calibration(record, tuple(done[index] for index in range(n_mocks)))


def _finished(path: Path | None, record: dict[str, Any], overwrite: bool) -> list[dict[str, Any]]:
    if path is None:
        return []
    check_writable(path.parent)
    if not path.exists():
        return []
    try:
        saved = json.loads(path.read_bytes())
        unlike = [name for name in record if saved["settings"].get(name) != record[name]]
        if not unlike and saved["format"] == FORMAT:
            return list(saved["mocks"])
    except (ValueError, KeyError, TypeError, AttributeError):
        unlike = []
    if overwrite:
        return []
    raise InputError(
        f"{path} holds a different calibration: it differs in {', '.join(unlike) or 'format'}. "
        "Choose another folder (--out), or replace it with --overwrite (overwrite=True)."
    )


def _run(
    indices: list[int],
    model: Model,
    fitted: dict[str, Model],
    record: dict[str, Any],
    mock_settings: dict[str, Any],
    length: dict[str, int],
    devices: Devices,
    size: int,
) -> list[dict[str, Any]]:
    """The records of some mocks. Each depends on the seed and its own index alone."""
    rngs = [np.random.default_rng([record["seed"], index]) for index in indices]
    mocks: list[dict[str, Any]] = []
    catalogs = []
    for index, rng in zip(indices, rngs, strict=True):
        truth = record["parameters"] or {
            name: float(x[0]) for name, x in model.population.prior.sample(rng, 1).items()
        }
        catalogs.append(simulate(model, truth, seed=int(rng.integers(2**31)), **mock_settings))
        mean_speed = float(mean_speeds(model.law, {name: np.array([x]) for name, x in truth.items()})[0])
        mocks.append({"index": index, "truth": truth | {"mean_speed": mean_speed}, "fits": {}})
    for label, each in fitted.items():
        problems = [Problem(each, catalog, devices) for catalog in catalogs]
        for mock, fit in zip(mocks, fit_batch(problems, rngs, size=size, **length), strict=True):
            mock["fits"][label] = _digest(fit, mock["truth"], _tested(each, model), each.law)
    return mocks


def _tested(fitted: Model, true: Model) -> list[str]:
    """The quantities that a fit of this model measures, and that mean the same in the true one."""
    alike = set(SPINDOWN_PARAMETERS)
    alike |= set(true.law.heights) if fitted.law.heights == true.law.heights == ("h1",) else set()
    alike |= set(true.priors) if fitted.law == true.law else set()
    fits_speeds = set(fitted.parameters) - set(fitted.law.heights) - set(SPINDOWN_PARAMETERS)
    shared = [name for name in fitted.parameters if name in alike and name in true.priors]
    return shared + ["mean_speed"] * bool(fits_speeds)


def _digest(fit: BriefFit, truth: dict[str, float], tested: list[str], law: SpeedLaw) -> dict[str, Any]:
    every = fit.draws | {"mean_speed": np.asarray(mean_speeds(law, fit.draws))}
    values = {name: every[name] for name in tested}
    ranked = np.linspace(0, len(every["mean_speed"]) - 1, RANKED_DRAWS).astype(int)
    quantities = {
        name: {"rank": int((x[ranked] < truth[name]).sum()), "quantiles": np.quantile(x, QUANTILES).tolist()}
        for name, x in values.items()
    }
    return {"ln_z": fit.ln_z, "mixed": fit.mixed, "divergences": fit.divergences, "quantities": quantities}
