"""Priors on single parameters: small immutable objects with a text form, like `uniform(25, 2025)`."""

import math
import re
from dataclasses import astuple, dataclass, fields
from numbers import Real
from typing import Any

from psrvel.errors import InputError
from psrvel.runtime.arrays import Array, namespace, special


@dataclass(frozen=True)
class Prior:
    """A distribution with a cdf and a quantile function."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, Real) or math.isnan(value):
                raise InputError(f"{type(self).__name__}: {field.name} is {value!r}; give a number.")
            object.__setattr__(self, field.name, float(value))
        if problem := self._problem():
            raise InputError(f"The prior {self} cannot be used: {problem}.")

    def __str__(self) -> str:
        numbers = ", ".join(repr(value).removesuffix(".0") for value in astuple(self))
        return f"{type(self).__name__.lower()}({numbers.removesuffix(', -inf, inf')})"

    def _problem(self) -> str | None:
        raise NotImplementedError

    @property
    def support(self) -> tuple[float, float]:
        raise NotImplementedError

    def log_shape(self, x: Array) -> Array:
        """The log density up to a constant, in the coordinate in which the prior is stated."""
        return 0 * x

    def cdf(self, x: Array) -> Array:
        """The cdf at a point inside the support."""
        raise NotImplementedError

    def quantile(self, u: Array) -> Array:
        raise NotImplementedError

    def from_normal(self, z: Array, u: Array = None) -> Array:
        """The value with the same cdf as a standard normal variate z. Give that cdf as `u` if it is known."""
        return self.quantile(special(z).ndtr(z) if u is None else u)


@dataclass(frozen=True)
class Uniform(Prior):
    """Flat between `low` and `high`."""

    low: float
    high: float

    def _problem(self) -> str | None:
        return None if -math.inf < self.low < self.high < math.inf else "give finite bounds with low < high"

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def cdf(self, x: Array) -> Array:
        return (x - self.low) / (self.high - self.low)

    def quantile(self, u: Array) -> Array:
        return self.low + (self.high - self.low) * u


@dataclass(frozen=True)
class LogUniform(Prior):
    """Flat in the logarithm between `low` and `high`."""

    low: float
    high: float

    def _problem(self) -> str | None:
        return None if 0 < self.low < self.high < math.inf else "give finite bounds with 0 < low < high"

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def cdf(self, x: Array) -> Array:
        return namespace(x).log(x / self.low) / math.log(self.high / self.low)

    def quantile(self, u: Array) -> Array:
        return self.low * namespace(u).exp(u * math.log(self.high / self.low))


@dataclass(frozen=True)
class Normal(Prior):
    """Gaussian, cut at `low` and `high` if they are given."""

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf

    def _problem(self) -> str | None:
        if not (math.isfinite(self.mean) and 0 < self.sd < math.inf and self.low < self.high):
            return "give a finite mean, sd > 0 and low < high"
        return None if self._kept()[1] > 1e-6 else "its bounds lie far in the tail; move the mean inside them"

    def _kept(self) -> tuple[float, float]:
        """The uncut Gaussian's mass below `low`, and between the bounds."""
        below, upto = (0.5 * math.erfc((self.mean - x) / (self.sd * math.sqrt(2))) for x in self.support)
        return below, upto - below

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def log_shape(self, x: Array) -> Array:
        return -0.5 * ((x - self.mean) / self.sd) ** 2

    def cdf(self, x: Array) -> Array:
        below, kept = self._kept()
        return (special(x).ndtr((x - self.mean) / self.sd) - below) / kept

    def quantile(self, u: Array) -> Array:
        below, kept = self._kept()
        xp = namespace(u)
        # The inner clip keeps the quantile finite where the cdf rounds to 0 or 1.
        x = self.mean + self.sd * special(u).ndtri(xp.clip(below + kept * u, 1e-300, 1 - 1e-16))
        return xp.clip(x, self.low, self.high)

    def from_normal(self, z: Array, u: Array = None) -> Array:
        return self.mean + self.sd * z if self.support == (-math.inf, math.inf) else super().from_normal(z, u)


@dataclass(frozen=True)
class Fixed(Prior):
    """One value: the parameter is not fitted."""

    value: float

    def _problem(self) -> str | None:
        return None if math.isfinite(self.value) else "give a finite value"

    @property
    def support(self) -> tuple[float, float]:
        return self.value, self.value


_KINDS: dict[str, Any] = {kind.__name__.lower(): kind for kind in (Uniform, LogUniform, Normal, Fixed)}
_FORMS = "uniform(low, high), loguniform(low, high), normal(mean, sd[, low, high]), or a number to fix it"


def as_prior(name: str, given: Any) -> Prior:
    """The prior on `name` from a Prior, its text form, a number, or the like NumPyro distribution."""
    if isinstance(given, Prior):
        return given
    if isinstance(given, Real) and not isinstance(given, bool):
        return Fixed(float(given))
    try:
        if isinstance(given, str):
            if call := re.fullmatch(r"\s*([a-zA-Z_-]+)\s*\((.*)\)\s*", given):
                kind = _KINDS[re.sub("[_-]", "", call[1].lower())]
                return kind(*(float(part) for part in call[2].split(",")))
            return Fixed(float(given))
        if type(given).__module__.startswith("numpyro."):
            return _from_numpyro(given)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"The prior on {name} is {given!r}. Write {_FORMS}.")


def _from_numpyro(given: Any) -> Prior:
    kind = type(given).__name__
    if kind in ("Uniform", "LogUniform"):
        return _KINDS[kind.lower()](float(given.low), float(given.high))
    base = given.base_dist if kind.endswith("TruncatedDistribution") else given
    if type(base).__name__ != "Normal":
        raise KeyError(kind)
    bounds = float(getattr(given, "low", -math.inf)), float(getattr(given, "high", math.inf))
    return Normal(float(base.loc), float(base.scale), *bounds)
