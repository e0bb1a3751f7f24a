"""How a pulsar's age follows from its spin."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from psrvel.population.laws.base import Parameters
from psrvel.population.parts import Parameter, Part
from psrvel.population.spindown import Spindown, chronological_age
from psrvel.runtime.arrays import Array

SPINDOWN_PARAMETERS = {
    "braking_index": Parameter((1.001, math.inf)),
    "decay_time": Parameter((1e-6, math.inf), "Myr"),
}


@dataclass(frozen=True)
class SpindownAges(Part):
    """Ages under the `spindown` law, whose braking index and decay time the parameters may replace."""

    spindown: Spindown

    name = "spindown"

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return SPINDOWN_PARAMETERS

    def age(self, characteristic_age: Array, period_ratio: Array, p: Parameters) -> Array:
        """In Myr, from P / 2 Pdot in Myr and P0 / P."""
        return chronological_age(
            characteristic_age,
            p.get("braking_index", self.spindown.braking_index),
            p.get("decay_time", self.spindown.decay_time),
            period_ratio if self.spindown.birth_period else None,
        )
