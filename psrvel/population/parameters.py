"""Which parameters a model has, and whether the priors and values given for them make sense."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from psrvel.errors import InputError
from psrvel.population.joint_prior import JointPrior
from psrvel.population.laws.base import Parameters, SpeedLaw
from psrvel.population.priors import Prior, as_prior
from psrvel.runtime.arrays import Array

SPINDOWN_PARAMETERS = {"braking_index": (1.001, math.inf), "decay_time": (1e-6, math.inf)}
_HEIGHT_BOUNDS = (1e-4, 100.0)


def parameter_bounds(law: SpeedLaw) -> dict[str, tuple[float, float]]:
    return {**law.bounds(), **dict.fromkeys(law.heights, _HEIGHT_BOUNDS), **SPINDOWN_PARAMETERS}


def default_priors(law: SpeedLaw, preset: str, height: Prior | None) -> dict[str, Any]:
    """The law's own priors, and `height` on each birth height. That is None without kinematics."""
    return dict(law.default_priors(preset)) | (dict.fromkeys(law.heights, height) if height else {})


def build_prior(law: SpeedLaw, preset: str, height: Prior | None, given: Mapping[str, Any]) -> JointPrior:
    """The law's default priors with the user's laid over them."""
    if not isinstance(given, Mapping):
        raise InputError(f'priors is {given!r}; give a mapping, such as {{"sigma1": "uniform(25, 500)"}}.')
    defaults = default_priors(law, preset, height)
    allowed = [*defaults, *(SPINDOWN_PARAMETERS if height else ())]
    if unknown := [name for name in given if name not in allowed]:
        raise InputError(
            f"Model {law.name} has no parameter {', '.join(map(str, unknown))}. "
            f"It takes priors on: {', '.join(allowed)}."
        )
    chosen = defaults | dict(given)
    priors = {name: as_prior(name, chosen[name]) for name in allowed if name in chosen}
    for name, (low, high) in parameter_bounds(law).items():
        if name in priors and not low <= priors[name].support[0] <= priors[name].support[1] <= high:
            raise InputError(
                f"The prior on {name}, {priors[name]}, reaches outside {low:g} to {high:g}, where {name} "
                "has a meaning. Give it bounds inside that range."
            )
    return JointPrior(tuple(priors.items()), tuple(law.ordered), tuple(law.weights))


def check_parameters(
    law: SpeedLaw, prior: JointPrior, given: Parameters, heights: tuple[float, float]
) -> dict[str, Array]:
    """`given` as 64-bit scalars, with the fixed parameters added. Traced values cannot be range-checked."""
    missing = [name for name in prior.free if name not in given]
    unknown = [name for name in given if name not in prior.priors]
    if missing or unknown:
        problem = f"{', '.join(missing)} is missing" if missing else f"it has no {', '.join(unknown)}"
        raise InputError(f"Model {law.name} takes the parameters {', '.join(prior.free)}; {problem}.")
    values = prior.fixed | dict(given)
    if shaped := [name for name, value in values.items() if np.ndim(value)]:
        raise InputError(f"{', '.join(shaped)} must be one number; use jax.vmap for many points.")

    known = {name: float(value) for name, value in values.items() if not isinstance(value, jax.core.Tracer)}
    bounds = parameter_bounds(law)
    for name, value in known.items():
        low, high = bounds.get(name, (-math.inf, math.inf))
        if not (low <= value <= high and math.isfinite(value)):
            raise InputError(f"{name} is {value:g}; give a finite value from {low:g} to {high:g}.")
        if name in law.heights and not heights[0] <= value <= heights[1]:
            raise InputError(
                f"{name} is {value:g} kpc, and the quadrature is tabulated from {heights[0]:g} to "
                f"{heights[1]:g}. Widen the prior on {name} to cover it."
            )
    if sum(known.get(name, 0.0) for name in law.weights) > 1 + 1e-12:
        raise InputError(f"{' + '.join(law.weights)} exceeds 1; the last component takes what they leave.")
    return {name: known[name] if name in known else jnp.asarray(values[name], float) for name in prior.priors}
