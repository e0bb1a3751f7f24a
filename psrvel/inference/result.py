"""A finished fit."""

import os
from dataclasses import asdict, dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from psrvel.catalog import Catalog
from psrvel.errors import InputError
from psrvel.inference import fit_file
from psrvel.inference.diagnostics import Diagnostics, Evidence, Influence, leave_one_out
from psrvel.model import Model
from psrvel.runtime.arrays import Array


def spaced_rows(total: int, count: int) -> Array:
    """`count` of `total` rows, evenly spaced."""
    return (2 * np.arange(count) + 1) * total // (2 * count)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """One model's posterior and evidence on one catalogue. Made by `fit`, `compare` or `load_fit`.

    Attributes:
        model: The model as fitted, with more nodes than were asked for if it had to be refined.
        posterior: The draws (chains, draws) of each free parameter.
        sample_stats: The sampler's statistics (chains, draws), under ArviZ's names.
        log_likelihood: Each pulsar's ln L, (chains, draws, pulsars).
        mode: The posterior's peak, with the fixed parameters. Under uniform and log-uniform priors it is
            the maximum of the likelihood.
        run: The seed, the sampler's settings, the device and the software versions.
        influence: The pulsars on which the answer rests, if any. None in a fit saved by release 1.0.
    """

    catalog: Catalog
    model: Model
    posterior: dict[str, Array]
    sample_stats: dict[str, Array]
    log_likelihood: Array
    mode: dict[str, float]
    evidence: Evidence
    diagnostics: Diagnostics
    run: dict[str, Any]
    influence: Influence | None = None

    def draws(self, count: int | None = None) -> dict[str, Array]:
        """Every parameter, fixed ones too, as 1-D arrays: all draws, or `count` spaced through them."""
        total = self.log_likelihood[..., 0].size
        rows = np.arange(total) if count is None else spaced_rows(total, count)
        return {
            name: self.posterior[name].ravel()[rows] if name in self.posterior else np.full(len(rows), value)
            for name, value in self.mode.items()
        }

    def summary(self) -> Any:
        """A DataFrame with one row a free parameter. `low` and `high` are the 16% and 84% quantiles."""
        import pandas as pd

        columns = ["median", "low", "high", "mode", "mean", "sd", "r_hat", "ess_bulk", "ess_tail"]
        checks = self.diagnostics.r_hat, self.diagnostics.ess_bulk, self.diagnostics.ess_tail
        rows = [
            [
                *np.quantile(x, [0.5, 0.16, 0.84]),
                self.mode[name],
                x.mean(),
                x.std(),
                *(c[name] for c in checks),
            ]
            for name, x in self.posterior.items()
        ]
        return pd.DataFrame(rows, index=list(self.posterior), columns=columns)

    def loo(self) -> Any:
        """PSIS leave-one-out, as a DataFrame with one row a pulsar: `elpd`, `p_loo` and `pareto_k`."""
        return self._loo.copy()

    @cached_property
    def _loo(self) -> Any:
        import pandas as pd

        terms = self.log_likelihood.reshape(-1, len(self.catalog))
        sizes = [size for size in self.diagnostics.ess_bulk.values() if size > 0]
        columns = leave_one_out(terms, float(np.mean(sizes)) / len(terms) if sizes else 1.0)
        return pd.DataFrame(
            dict(zip(("elpd", "p_loo", "pareto_k"), columns, strict=True)), self.catalog["name"]
        )

    @cached_property
    def idata(self) -> Any:
        """The draws in the installed ArviZ's container: InferenceData before 1.0, a DataTree since."""
        import arviz
        import xarray

        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**self._groups())
        return xarray.DataTree.from_dict(self._groups())

    def _groups(self) -> dict[str, Any]:
        """ArviZ's groups, as xarray Datasets."""
        import xarray as xr

        chains, draws, _ = self.log_likelihood.shape
        sampled = {"chain": np.arange(chains), "draw": np.arange(draws)}
        pulsars = {"pulsar": self.catalog["name"].astype(object)}
        observed = np.stack([self.catalog["pmra"], self.catalog["pmdec"]], axis=-1)

        def group(arrays: dict[str, Any], coords: dict[str, Any]) -> Any:
            return xr.Dataset({name: (tuple(coords), values) for name, values in arrays.items()}, coords)

        return {
            "posterior": group(self.posterior, sampled),
            "sample_stats": group(self.sample_stats, sampled),
            "log_likelihood": group({"proper_motion": self.log_likelihood}, sampled | pulsars),
            "observed_data": group({"proper_motion": observed}, pulsars | {"direction": ["ra", "dec"]}),
        }

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one netCDF file, atomically. A file that holds another run is kept unless `overwrite`."""
        path, wanted = Path(path), fit_file.identity(self.catalog, self.run)
        if path.exists() and not overwrite and (unlike := fit_file.differences(path, wanted)):
            raise InputError(
                f"{path} holds a different run: it differs in {', '.join(unlike)}. "
                "Choose another name, or pass overwrite=True to replace it."
            )
        results = {
            "mode": self.mode,
            "evidence": asdict(self.evidence),
            "diagnostics": asdict(self.diagnostics),
            "influence": self.influence and asdict(self.influence),
        }
        header = {"catalog": self.catalog, "model": self.model.to_dict(), "run": self.run, "results": results}
        fit_file.write(path, header, self._groups())

    def _headline(self) -> list[str]:
        verdict = "passed its diagnostics" if self.diagnostics.passed else "FAILED its diagnostics"
        return [
            f"Model {self.model.name} on {len(self.catalog)} pulsars: "
            f"ln Z = {self.evidence.ln_z:.3f} ± {self.evidence.error:.3f}; {verdict}.",
            *self.diagnostics.problems,
            *self.diagnostics.cautions,
        ]

    def _shown(self) -> Any:
        table = self.summary()[["median", "low", "high", "mode", "r_hat", "ess_bulk"]]
        return table.map("{:.4g}".format).assign(ess_bulk=table["ess_bulk"].map("{:.0f}".format))

    def __repr__(self) -> str:
        return "\n".join(
            [*self._headline(), self._shown().to_string() if self.posterior else "No free parameters."]
        )

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in self._headline()) + self._shown().to_html()
