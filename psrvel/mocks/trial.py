"""What is done to each mock of a calibration: draw a truth, simulate, fit, and rank the truth."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from psrvel.analysis.speeds import mean_speeds
from psrvel.catalog import Catalog
from psrvel.errors import InputError
from psrvel.inference.accuracy import refined
from psrvel.inference.batch import BriefFit, fit_batch
from psrvel.inference.comparison import have_odds
from psrvel.inference.samplers.target import Problem
from psrvel.likelihood.prepared import prepare
from psrvel.mocks.calibration import QUANTILES, RANKED_DRAWS
from psrvel.mocks.column import with_column
from psrvel.mocks.recipe import AGE_PARAMETERS, DM_PARAMETERS, Recipe
from psrvel.mocks.simulation import make_mock
from psrvel.mocks.survey import survey_named
from psrvel.mocks.truth import drawn_parameters, true_parameters
from psrvel.model import Model
from psrvel.runtime.devices import Devices

SAMPLERS = ("auto", "nuts", "importance")


@dataclass(frozen=True, eq=False)
class Trial:
    """`parameters` is None if each mock draws its truth from the prior of `model`."""

    model: Model
    parameters: dict[str, float] | None
    recipe: Recipe
    fitted: dict[str, Model]
    sampler: str
    chains: int
    warmup: int
    draws: int
    seed: int

    def __post_init__(self) -> None:
        truth = self.parameters or true_parameters(self.model, None, self.recipe)
        first = next(iter(self.fitted.values()))
        if (scaling := self.model.population.scaling) and first.by == scaling.column:
            first = with_column(first, scaling.groups or None)
        if not self.tested(first, truth):
            raise InputError(
                f"Model {first.name} fits nothing that the mocks could test. Free one of its parameters."
            )
        if self.parameters is None and "distance_slope" in truth:
            for slope in self.model.priors["distance_slope"].support:
                survey_named(self.recipe.survey, slope)

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.to_dict(),
            "parameters": self.parameters,
            "fit_with": {label: each.to_dict() for label, each in self.fitted.items()},
            "have_odds": len(self.fitted) > 1 and have_odds(self.fitted.values()),
            **asdict(self.recipe),
            **{name: getattr(self, name) for name in ("sampler", "chains", "warmup", "draws", "seed")},
        }

    def tested(self, fitted: Model, truth: dict[str, float]) -> list[str]:
        """The quantities that a fit of this model measures, and that mean the same in the mocks."""
        law, true_law = fitted.law, self.model.law
        of_speeds = set(fitted.priors) - set(fitted.population.described)
        unlike: set[str] = set()
        if law != true_law:
            unlike = of_speeds | (set() if law.heights == true_law.heights == ("h1",) else set(law.heights))
        if fitted.by != self.model.by:
            unlike |= {name for name in fitted.parameters if name.startswith("beta_")}
            if self.model.by is not None:  # the true law is that of one group, and the fitted one of them all
                unlike, of_speeds = unlike | of_speeds, set()
        shared = [name for name in fitted.parameters if name in truth and name not in unlike]
        return shared + ["mean_speed"] * bool(of_speeds & set(fitted.parameters))

    def by_importance(self, fitted: Model) -> bool:
        if self.sampler != "auto":
            return self.sampler == "importance"
        spread = any(name in fitted.priors for name in (*AGE_PARAMETERS, *DM_PARAMETERS, "distance_slope"))
        # A mixture's posterior may have several modes.
        return (spread or self.recipe.sample != "young") and not fitted.law.weights

    def fitted_as(self, fitted: Model, catalog: Catalog) -> Model:
        """Truths from the prior need the refined table, which a fit would turn to by itself."""
        tabulated = prepare(fitted.for_catalog(catalog), catalog).likelihood.resolution
        if self.parameters is None and fitted.nodes is None and tabulated:
            return fitted.replace(nodes=refined(fitted.for_catalog(catalog), catalog).nodes)
        return fitted

    def run(self, indices: list[int], devices: Devices, size: int) -> list[dict[str, Any]]:
        """The records of some mocks. Each depends on the seed and its own index alone."""
        rngs = [np.random.default_rng([self.seed, index]) for index in indices]
        mocks: list[dict[str, Any]] = []
        catalogs = []
        for index, rng in zip(indices, rngs, strict=True):
            truth = self.parameters or drawn_parameters(self.model, self.recipe, rng)
            catalogs.append(make_mock(self.model, truth, self.recipe, int(rng.integers(2**31))))
            mean_speed = mean_speeds(self.model.law, {name: np.array([x]) for name, x in truth.items()})[0]
            mocks.append({"index": index, "truth": truth | {"mean_speed": float(mean_speed)}, "fits": {}})
        for label, each in self.fitted.items():
            fits = fit_batch(
                [Problem(self.fitted_as(each, catalog), catalog, devices) for catalog in catalogs],
                rngs,
                size=size,
                chains=self.chains,
                warmup=self.warmup,
                draws=self.draws,
                importance=self.by_importance(each),
            )
            for mock, catalog, fit in zip(mocks, catalogs, fits, strict=True):
                mock["fits"][label] = self._digest(each.for_catalog(catalog), fit, mock["truth"])
        return mocks

    def _digest(self, fitted: Model, fit: BriefFit, truth: dict[str, float]) -> dict[str, Any]:
        every = fit.draws | {"mean_speed": np.asarray(mean_speeds(fitted.law, fit.draws))}
        ranked = np.linspace(0, len(every["mean_speed"]) - 1, RANKED_DRAWS).astype(int)
        quantities = {
            name: {
                "rank": int((every[name][ranked] < truth[name]).sum()),
                "quantiles": np.quantile(every[name], QUANTILES).tolist(),
            }
            for name in self.tested(fitted, truth)
        }
        record = {name: getattr(fit, name) for name in ("ln_z", "mixed", "divergences", "sampler")}
        return record | {"quantities": quantities}
