"""The posterior as the samplers see it: a density over the standard normal vector z."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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

# Microseconds of one core for a gradient: a pulsar's cost, and the thresholds for a whole catalogue's.
# A step of NUTS on a GPU is over 30 kernels, each of which takes several microseconds to launch.
_COST, _ROUNDED_COST = 0.4, 8.0
_GPU_BATCHES, _GPU_CHAINS = 100.0, 500.0
_HEAVY, _HEAVY_MIXTURE = 200.0, 40.0  # a mixture takes ten times the gradients for each effective draw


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


def _potential(target: Target, z: Array, data: Data) -> tuple[Array, Array]:
    return jax.value_and_grad(target.potential)(z, data)


class Problem:
    """A model and a catalogue on their devices, with the likelihood at many points from NumPy.

    Attributes:
        rounded: Whether the likelihood has 32-bit tables, whose rounding would spoil finite differences.
        heavy: Whether it pays to spare evaluations, at the price of one more program to compile.
        devices: For work in batches: these evaluations, and nested sampling.
        chain_devices: For NUTS, whose steps come one after another.
    """

    def __init__(self, model: Model, catalog: Catalog, devices: Devices | None = None) -> None:
        model = model.for_catalog(catalog)
        prepared = prepare(model, catalog)
        self.target = Target(prepared.likelihood, model.population.prior)
        self.prior = model.population.prior
        self.dimension, self.pulsars = len(model.parameters), len(catalog)
        devices = devices or Devices.select()
        with jax.default_device(devices.members[0]):
            self.data = prepared.padded_data
        self.rounded = any(leaf.dtype == np.float32 for leaf in jax.tree.leaves(self.data))
        # Otherwise a quick compilation would leave the likelihood two or three times as slow.
        self._quick = not self.rounded and prepared.lines.distance.shape[1] >= 32
        # Estimated and not timed, so that a seed's draws never depend on how busy the machine was.
        microseconds = self.pulsars * (_ROUNDED_COST if self.rounded else _COST)
        self.heavy = self.rounded or microseconds >= (_HEAVY_MIXTURE if self.prior.weights else _HEAVY)
        self.devices = devices.if_worthwhile(microseconds > _GPU_BATCHES)
        self.chain_devices = devices.if_worthwhile(microseconds > _GPU_CHAINS)
        workers = self.devices.working()
        self._shared = workers.share(self.data)
        self._program = spread(workers, _terms, prepared.likelihood)
        # One batch size, so one compilation. A GPU's batch is held to about 200 MB of working memory.
        each = int(np.clip(2**14 * 16 // len(catalog), 16, 2048)) if workers.vectorize else 32
        self._batch = each * len(workers.members)

    @property
    def where(self) -> str:
        """The devices that were chosen, in words."""
        if self.chain_devices == self.devices:
            return str(self.devices)
        return f"{self.devices}, with NUTS on {self.chain_devices}"

    def program(self, devices: Devices, job: Callable[..., Any], *static: Any) -> Any:
        """A sampler's `job(target, *static, own, data)`, compiled and spread over `devices`."""
        return spread(devices, job, self.target, *static, quick=self._quick)

    def potential(self, z: Array) -> tuple[float, Array]:
        """`Target.potential` at one z, and its true gradient."""
        value, slope = self.potentials(z)
        return float(value), slope

    def potentials(self, z: Array) -> tuple[Array, Array]:
        """The same for z of shape (..., dimension), one at a time: another shape would compile again."""
        program, data = self._gradient
        started = [program(one[None], data) for one in z.reshape(-1, self.dimension)]
        values, slopes = map(np.concatenate, zip(*jax.device_get(started), strict=True))
        return values.reshape(z.shape[:-1]), slopes.reshape(z.shape)

    @cached_property
    def _gradient(self) -> tuple[Any, Data]:
        device = Devices(self.chain_devices.members[:1])
        return self.program(device, _potential), device.share(self.data)

    def _batches(self, values: Parameters, count: int) -> Iterator[Array]:
        columns = {name: np.broadcast_to(np.asarray(value, float), count) for name, value in values.items()}
        running = None
        for start in range(0, count, self._batch):
            rows = np.minimum(np.arange(start, start + self._batch), count - 1)
            # Starting a batch before collecting the last keeps the devices busy.
            started = self._program({name: column[rows] for name, column in columns.items()}, self._shared)
            if running is not None:
                yield np.asarray(running)[:, : self.pulsars]
            running = started
        yield np.asarray(jax.device_get(running))[: count - start, : self.pulsars]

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
