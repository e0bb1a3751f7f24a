"""A fit as one netCDF file that ArviZ opens. docs/files.md describes the format."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from psrvel.catalog import Catalog
from psrvel.errors import InputError
from psrvel.inference.accuracy import NumericalError
from psrvel.inference.diagnostics import Diagnostics, Evidence
from psrvel.inference.result import Fit
from psrvel.model import Model
from psrvel.population.laws.base import SpeedLaw
from psrvel.runtime.files import atomic_path

FORMAT = 1


def groups(fit: Fit) -> dict[str, Any]:
    """ArviZ's groups, as xarray Datasets."""
    import xarray as xr

    chains, draws, _ = fit.log_likelihood.shape
    sampled = {"chain": np.arange(chains), "draw": np.arange(draws)}
    pulsars = {"pulsar": fit.catalog["name"].astype(object)}
    observed = np.stack([fit.catalog["pmra"], fit.catalog["pmdec"]], axis=-1)

    def group(arrays: dict[str, Any], coords: dict[str, Any]) -> Any:
        return xr.Dataset({name: (tuple(coords), values) for name, values in arrays.items()}, coords)

    return {
        "posterior": group(fit.posterior, sampled),
        "sample_stats": group(fit.sample_stats, sampled),
        "log_likelihood": group({"proper_motion": fit.log_likelihood}, sampled | pulsars),
        "observed_data": group({"proper_motion": observed}, pulsars | {"direction": ["ra", "dec"]}),
    }


def identity(catalog: Catalog, run: dict[str, Any]) -> dict[str, Any]:
    """All that must match for a saved fit to stand in for a new one."""
    return {
        "the pulsars' data": catalog.fingerprint,
        **run["requested_model"],
        **run["sampler"],
        "seed": run["seed"],
        "psrvel's version": run["versions"]["psrvel"],
    }


def differences(path: Path, wanted: dict[str, Any]) -> list[str]:
    """What sets the run saved at `path` apart from the `wanted` identity."""
    try:
        header = _read_header(path)
    except InputError:
        return ["that it is not a fit that this psrvel can read"]
    saved = identity(header["catalog"], header["run"])
    return [name for name in wanted | saved if wanted.get(name) != saved.get(name)]


def save_fit(fit: Fit, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    import xarray as xr

    path = Path(path)
    if path.exists() and not overwrite and (unlike := differences(path, identity(fit.catalog, fit.run))):
        raise InputError(
            f"{path} holds a different run: it differs in {', '.join(unlike)}. "
            "Choose another name, or pass overwrite=True to replace it."
        )
    results = {"mode": fit.mode, "evidence": asdict(fit.evidence), "diagnostics": asdict(fit.diagnostics)}
    tree = xr.DataTree.from_dict(groups(fit))
    tree.attrs = {
        "psrvel_format": FORMAT,
        "catalog": fit.catalog.to_json(),
        "model": json.dumps(fit.model.to_dict()),
        "run": json.dumps(fit.run),
        "results": json.dumps(results),
    }
    with atomic_path(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")


def _unreadable(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path} is not a psrvel fit, or is damaged ({cause}). Give a file that psrvel wrote, or fit again."
    )


def _read_header(path: Path) -> dict[str, Any]:
    import h5netcdf

    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the .nc file of a fit, such as results/2.1.nc.")
    try:
        with h5netcdf.File(path, "r") as file:
            attrs = dict(file.attrs)
        if (version := int(attrs["psrvel_format"])) <= FORMAT:
            header = {name: json.loads(attrs[name]) for name in ("model", "run", "results")}
            return header | {"catalog": Catalog.from_json(attrs["catalog"])}
    except (OSError, KeyError, ValueError) as error:
        raise _unreadable(path, f"it has no {error}" if isinstance(error, KeyError) else error) from None
    raise InputError(f"{path} has format {version}, and this psrvel reads up to {FORMAT}. Upgrade psrvel.")


def load_fit(path: str | os.PathLike[str], *, law: SpeedLaw | None = None) -> Fit:
    """Open a saved fit. If it used a speed law of your own, pass that as `law` to compute with it again."""
    import xarray as xr

    header = _read_header(Path(path))
    model, results = Model.from_dict(header["model"], law=law), header["results"]
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            posterior = {name: tree["posterior"][name].values for name in model.parameters}
            stats = {str(name): values.values for name, values in tree["sample_stats"].data_vars.items()}
            log_likelihood = tree["log_likelihood"]["proper_motion"].values
    except (OSError, KeyError, ValueError) as error:
        raise _unreadable(Path(path), error) from None
    checks = results["diagnostics"]
    checks["numerical_error"] = NumericalError(**checks["numerical_error"])
    checks |= {name: tuple(checks[name]) for name in ("problems", "cautions")}
    return Fit(
        catalog=header["catalog"],
        model=model,
        posterior=posterior,
        sample_stats=stats,
        log_likelihood=log_likelihood,
        mode=results["mode"],
        evidence=Evidence(**results["evidence"]),
        diagnostics=Diagnostics(**checks),
        run=header["run"],
    )
