"""A model: a speed law, the settings of the likelihood, and the priors."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from psrvel.catalog import Catalog
from psrvel.errors import InputError, PsrvelWarning
from psrvel.galaxy.milky_way import PAPER_GALAXY, Galaxy
from psrvel.likelihood import prepared
from psrvel.likelihood.distance_nodes import DISTANCE_PRIORS, MIN_DISTANCE
from psrvel.likelihood.points import NO_HEIGHT, PointRule
from psrvel.likelihood.sightlines import Geometry, Sightlines
from psrvel.likelihood.terms import Data, Likelihood
from psrvel.population.joint_prior import JointPrior
from psrvel.population.laws.base import Parameters, SpeedLaw
from psrvel.population.laws.registry import describe_law, law_by_name, restore_law
from psrvel.population.parameters import SPINDOWN_PARAMETERS, build_prior, check_parameters, default_priors
from psrvel.population.priors import LogUniform, Prior, Uniform, as_prior
from psrvel.population.spindown import Spindown
from psrvel.runtime.arrays import Array
from psrvel.runtime.checks import choice, count, number, some

PRESETS: dict[str, dict[str, Any]] = {
    "standard": {"normalization": "conditional", "distance_prior": "survey", "galaxy": Galaxy()},
    "paper": {"normalization": "joint", "distance_prior": "volume", "galaxy": PAPER_GALAXY},
}
_HEIGHT_PRIORS = {"standard": LogUniform(0.02, 1.0), "paper": Uniform(0.01, 0.51)}

# The Taylor series is good to about 10 Myr, and psrvel warns at twice that.
_TAYLOR_WARNING_MYR = 20.0

_evaluate = jax.jit(Likelihood.__call__, static_argnums=0)


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """A population of pulsars, and how its likelihood is computed. Keywords override the preset.

    Args:
        law: A name ("2.1", "lognormal", "hobbs2005", ...) or a `SpeedLaw`.
        preset: "standard", or "paper" for the choices of Cordes & Chernoff.
        normalization: "conditional" (the proper motion given the position) or "joint" (heights are data too).
        kinematics: "taylor", "orbit", or "none" to fit today's velocities without ages or heights.
        distance_prior: "survey", "volume" or "verbunt".
        integration: "auto" (the closed form where one exists) or "quadrature".
        spindown: A `Spindown`, or a mapping of its fields.
        galaxy: A `Galaxy`, or a mapping of the fields that differ from the preset's.
        priors: From parameter to prior: `Uniform(25, 500)`, its text form, or a number to fix it.
            A prior on `braking_index` or `decay_time` makes that a parameter.
        dm_scatter: The standard deviation of ln(DM distance / true distance).
        max_distance: The distance prior's outer edge in kpc: 10 for "verbunt", otherwise 30.
        nodes: Distance nodes for each pulsar: 16 if every distance is a narrow box, otherwise 32.
        points: Quadrature points for each pulsar, a power of two.
    """

    law: SpeedLaw
    preset: str
    normalization: str
    kinematics: str
    distance_prior: str
    integration: str
    spindown: Spindown
    galaxy: Galaxy
    dm_scatter: float
    max_distance: float
    nodes: int | None
    points: int
    _prior: JointPrior

    def __init__(
        self,
        law: str | SpeedLaw = "2.1",
        *,
        preset: str = "standard",
        normalization: str | None = None,
        kinematics: str = "taylor",
        distance_prior: str | None = None,
        integration: str = "auto",
        spindown: Spindown | Mapping[str, Any] | None = None,
        galaxy: Galaxy | Mapping[str, Any] | None = None,
        priors: Mapping[str, Any] | None = None,
        dm_scatter: float = 0.45,
        max_distance: float | None = None,
        nodes: int | None = None,
        points: int = 32768,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        defaults = PRESETS[choice("preset", preset, PRESETS)]
        normalization = defaults["normalization"] if normalization is None else normalization
        distance_prior = defaults["distance_prior"] if distance_prior is None else distance_prior
        if max_distance is None:
            max_distance = _usual_reach(distance_prior)
        if count("points", points, least=256).bit_count() != 1:
            raise InputError(f"points is {points}; give a power of two, such as 65536.")
        law = _as_law(law)
        height_prior = None if kinematics == "none" else _HEIGHT_PRIORS[preset]
        vars(self).update(
            law=law,
            preset=preset,
            normalization=choice("normalization", normalization, ("conditional", "joint")),
            kinematics=choice("kinematics", kinematics, ("taylor", "orbit", "none")),
            distance_prior=choice("distance_prior", distance_prior, DISTANCE_PRIORS),
            integration=choice("integration", integration, ("auto", "quadrature")),
            spindown=_as_setting("spindown", spindown, Spindown()),
            galaxy=_as_setting("galaxy", galaxy, defaults["galaxy"]),
            dm_scatter=number("dm_scatter", dm_scatter, above=0),
            max_distance=number("max_distance", max_distance, above=MIN_DISTANCE),
            nodes=None if nodes is None else count("nodes", nodes, least=2),
            points=int(points),
            _prior=build_prior(law, preset, height_prior, priors or {}),
            _given=given | {"priors": dict(priors or {})},
        )
        if self._likelihood.spindown is not None and not self._closed:
            raise InputError(
                "A prior on the spindown law needs the closed form, since the quadrature is tabulated at "
                'fixed ages. Use a Gaussian mixture with kinematics="taylor" and integration="auto", '
                "or fix the law with spindown=Spindown(...)."
            )

    @property
    def name(self) -> str:
        return self.law.name

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters."""
        return self._prior.free

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior on every parameter, fixed ones too."""
        return dict(self._prior.priors)

    def replace(self, **settings: Any) -> "Model":
        """This model with some settings changed. Those never set keep following the preset."""
        return Model(**(vars(self)["_given"] | settings))

    def log_likelihood(self, catalog: Catalog, parameters: Parameters) -> Array:
        """ln L of each pulsar. Works under `jax.jit`, `jax.grad` and `jax.vmap` in the parameters."""
        return _evaluate(self._likelihood, self._data(catalog), self._complete(parameters))

    def numpyro_model(self, catalog: Catalog) -> dict[str, Array]:
        """The priors and the likelihood as a NumPyro model, to run alone or inside your own.

        Its latent site is `z`; each parameter is a deterministic site, and `proper_motion` has one term
        a pulsar. Returns the parameters.
        """
        import numpyro  # slow to import, and unused by the likelihood alone

        z = numpyro.sample("z", numpyro.distributions.Normal().expand([len(self.parameters)]).to_event(1))
        values, log_weight = self._prior.from_normal(jnp.asarray(z))
        numpyro.factor("order", log_weight)
        for name in self.parameters:
            numpyro.deterministic(name, values[name])
        with numpyro.plate("pulsar", len(catalog)):
            numpyro.factor("proper_motion", self._likelihood(self._data(catalog), values))
        return values

    def to_dict(self) -> dict[str, Any]:
        """Every setting, resolved, in a form that JSON can hold."""
        settings = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "_prior"}
        spindown = {name: value for name, value in asdict(self.spindown).items() if math.isfinite(value)}
        return settings | {
            "law": describe_law(self.law, self._prior),
            "spindown": spindown,
            "galaxy": asdict(self.galaxy) | {"sun_velocity": list(self.galaxy.sun_velocity)},
            "priors": {name: str(prior) for name, prior in self._prior.items},
        }

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any], *, law: SpeedLaw | None = None) -> "Model":
        """The inverse of `to_dict`. Code is never stored, so pass a law of your own as `law`."""
        whole = cls(**{**settings, "law": restore_law(settings["law"], law)})
        # Settings that merely follow from others are left unset, so that `replace` acts as on the original.
        given = {name: getattr(whole, name) for name in settings}
        usual = PRESETS[whole.preset] | {"max_distance": _usual_reach(whole.distance_prior)}
        priors = default_priors(whole.law, whole.preset, _HEIGHT_PRIORS[whole.preset])
        given["priors"] = {
            name: prior
            for name, prior in whole.priors.items()
            if priors.get(name) is None or prior != as_prior(name, priors[name])  # a law may have no default
        }
        return cls(
            **{name: value for name, value in given.items() if name not in usual or value != usual[name]}
        )

    def __repr__(self) -> str:
        shown = ("preset", "normalization", "kinematics", "distance_prior")
        return f"Model({self.name!r}, {', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    # The rest is for psrvel's own layers.

    @property
    def _closed(self) -> bool:
        return self.law.is_gaussian and self.integration == "auto" and self.kinematics != "orbit"

    @cached_property
    def _likelihood(self) -> Likelihood:
        moving = self.kinematics != "none"
        fitted = any(name in self._prior.priors for name in SPINDOWN_PARAMETERS)
        conditional = moving and self.normalization == "conditional"
        return Likelihood(self.law, conditional, moving, self.spindown if fitted else None)

    @property
    def _geometry(self) -> Geometry:
        return Geometry(*(getattr(self, field.name) for field in fields(Geometry)))

    @property
    def _rule(self) -> PointRule:
        finite_disc = self.kinematics == "orbit" and self.distance_prior != "volume"
        return PointRule(self.galaxy, self.kinematics, self.points, finite_disc)

    @property
    def _height_range(self) -> tuple[float, float]:
        """The birth heights that the quadrature's table covers."""
        if self.kinematics == "none":
            return NO_HEIGHT, NO_HEIGHT
        low, high = zip(*(self._prior.priors[name].support for name in self.law.heights), strict=True)
        return min(0.01, *low), max(1.0, *high)

    def _sightlines(self, catalog: Catalog) -> Sightlines:
        return prepared.sightlines(catalog, self._geometry)

    def _data(self, catalog: Catalog) -> Data:
        for message in self._cautions(catalog):
            warnings.warn(message, PsrvelWarning, stacklevel=3)
        if self._closed:
            prepare = prepared.nodes if self._likelihood.spindown is None else prepared.sightlines
            return prepare(catalog, self._geometry)
        return prepared.tables(
            catalog, self._geometry, self._rule, self._height_range, self._likelihood.conditional
        )

    def _cautions(self, catalog: Catalog) -> list[str]:
        old = self._sightlines(catalog).age[:, 0] > _TAYLOR_WARNING_MYR
        if self.kinematics != "taylor" or not old.any():
            return []
        return [
            f"The Taylor series for the motion since birth is good to about 10 Myr, but {np.sum(old)} of the "
            f"pulsars are older than {_TAYLOR_WARNING_MYR:g} Myr ({some(catalog['name'][old], 3)}). "
            'Lower the age cut, or use kinematics="orbit" or "none".'
        ]

    def _complete(self, parameters: Parameters) -> dict[str, Array]:
        """The checked parameters, with the fixed ones added."""
        heights = (0.0, math.inf) if self._closed else self._height_range
        return check_parameters(self.law, self._prior, parameters, heights)


def _usual_reach(distance_prior: str) -> float:
    return 10.0 if distance_prior == "verbunt" else 30.0


def _as_law(law: Any) -> SpeedLaw:
    if isinstance(law, str):
        return law_by_name(law)
    if not isinstance(law, SpeedLaw) or not isinstance(getattr(law, "name", None), str):
        raise InputError(
            f'The model is {law!r}; give a name in quotes, such as "2.1", or a named SpeedLaw().'
        )
    return law


def _as_setting(name: str, given: Any, default: Any) -> Any:
    if isinstance(given, type(default)):
        return given
    known = asdict(default)
    if not isinstance(given, Mapping | None) or set(given or ()) - set(known):
        kind = type(default).__name__
        raise InputError(
            f"{name} is {given!r}; give a {kind}, or a mapping with some of: {', '.join(known)}."
        )
    return type(default)(**(known | dict(given or {})))
