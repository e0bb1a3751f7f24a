"""The posterior as the samplers see it: a density over the standard normal vector z."""

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import numpy as np

from psrvel.catalog import Catalog
from psrvel.likelihood.prepared import prepare
from psrvel.likelihood.terms import Data, Likelihood
from psrvel.model import Model
from psrvel.population.joint_prior import JointPrior
from psrvel.population.laws.base import Parameters
from psrvel.runtime.arrays import Array
from psrvel.runtime.devices import Devices, spread


@dataclass(frozen=True)
class Target:
    """The posterior is N(z) exp(log_ratio(z)), and its integral is the evidence."""

    likelihood: Likelihood
    prior: JointPrior

    @property
    def is_built_in(self) -> bool:
        """Whether psrvel's source and this object's repr say all there is to know about it."""
        kinds = [self.likelihood.law, *self.prior.priors.values()]
        return all(type(each).__module__.startswith("psrvel.") for each in kinds)

    def log_ratio(self, z: Array, data: Data) -> Array:
        values, log_weight = self.prior.from_normal(z)
        return self.likelihood(data, values).sum() + log_weight

    def potential(self, z: Array, data: Data) -> Array:
        return 0.5 * z @ z - self.log_ratio(z, data)


def _terms(likelihood: Likelihood, p: Parameters, data: Data) -> Array:
    return likelihood(data, p)


class Problem:
    """A model and a catalogue on their devices, with the likelihood at many points from NumPy."""

    def __init__(self, model: Model, catalog: Catalog, devices: Devices | None = None) -> None:
        model = model.for_catalog(catalog)
        prepared = prepare(model, catalog)
        self.target = Target(prepared.likelihood, model.population.prior)
        self.prior = model.population.prior
        self.dimension = len(model.parameters)
        self.devices = devices or Devices.select()
        with jax.default_device(self.devices.members[0]):
            self.data = prepared.data
        workers = self.devices.working()
        self._shared = workers.share(self.data)
        self._program = spread(workers, _terms, prepared.likelihood)
        # One batch size, so one compilation. A GPU's batch is held to about 200 MB of working memory.
        each = int(np.clip(2**14 * 16 // len(catalog), 16, 2048)) if workers.vectorize else 32
        self._batch = each * len(workers.members)

    def _batches(self, values: Parameters, count: int) -> Iterator[Array]:
        columns = {name: np.broadcast_to(np.asarray(value, float), count) for name, value in values.items()}
        running = None
        for start in range(0, count, self._batch):
            rows = np.minimum(np.arange(start, start + self._batch), count - 1)
            # Starting a batch before collecting the last keeps the devices busy.
            started = self._program({name: column[rows] for name, column in columns.items()}, self._shared)
            if running is not None:
                yield np.asarray(running)
            running = started
        yield np.asarray(jax.device_get(running))[: count - start]

    def terms(self, values: Parameters) -> Array:
        """ln L of shape (points, pulsars), from 1-D arrays of the parameters. Fixed ones may be left out."""
        values = self.prior.fixed | dict(values)
        count = max(np.size(value) for value in values.values())
        out, filled = np.empty(0), 0
        for batch in self._batches(values, count):
            if not filled:
                out = np.empty((count, batch.shape[1]))
            out[filled : filled + len(batch)] = batch
            filled += len(batch)
        return out

    def log_likelihood(self, values: Parameters) -> Array:
        """The catalogue's ln L at each point."""
        values = self.prior.fixed | dict(values)
        count = max(np.size(value) for value in values.values())
        return np.concatenate([batch.sum(axis=1) for batch in self._batches(values, count)])

    def log_ratio(self, z: Array) -> Array:
        """`Target.log_ratio` for z of shape (points, dimension)."""
        values, log_weight = self.prior.from_normal(z)
        return self.log_likelihood(values) + log_weight
