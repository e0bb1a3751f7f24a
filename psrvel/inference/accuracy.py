"""The likelihood's numerical error, measured at the fitted parameters against a finer, independent rule."""

import math
from dataclasses import dataclass

import jax
import numpy as np
from scipy.special import logsumexp

from psrvel.catalog import Catalog
from psrvel.inference.samplers.target import Problem
from psrvel.likelihood import closed_form
from psrvel.likelihood.points import scrambles
from psrvel.likelihood.prepared import prepare
from psrvel.likelihood.sightlines import Sightlines
from psrvel.likelihood.terms import Likelihood
from psrvel.model import Model
from psrvel.population.laws.base import Parameters
from psrvel.runtime.arrays import Array
from psrvel.runtime.jax_settings import tuned_jit

_PULSAR_TOLERANCE = 0.05
_TOTAL_TOLERANCE = 0.1

_direct = tuned_jit(static=3)(Likelihood.direct_log_integral)


@dataclass(frozen=True)
class NumericalError:
    """Errors in ln L over a few posterior draws.

    Attributes:
        pulsar: The pulsar with the largest error.
        worst: Its root-mean-square error.
        offset: The mean error of the catalogue's total, which shifts ln Z.
        scatter: The total's standard deviation over the draws, which distorts the posterior.
        acceptable: Whether all three are too small to move a result.
    """

    pulsar: str
    worst: float
    offset: float
    scatter: float
    acceptable: bool


def refined(model: Model, catalog: Catalog) -> Model:
    """The model with twice the distance nodes and, for the quadrature, twice the points."""
    prepared = prepare(model, catalog)
    nodes = 2 * prepared.lines.distance.shape[1]
    return model.replace(nodes=nodes, points=model.points if prepared.closed else 2 * model.points)


def _plain_sums(likelihood: Likelihood, measured: bool, lines: Sightlines, draws: Parameters) -> Array:
    """The closed form's ln `top` or ln `bottom`, (draws, pulsars), in NumPy: there is nothing to compile."""
    part, sums = closed_form.top if measured else closed_form.bottom, []
    for row, mixture in enumerate(np.asarray(likelihood.mixtures(draws))):
        aged = lines._replace(age=likelihood.age(lines, {name: x[row] for name, x in draws.items()}))
        log_weight, sigma2, h2 = mixture[..., None, None]
        sums.append(logsumexp(log_weight + closed_form.log_integrand(part, sigma2, h2, aged), axis=(0, 2)))
    return np.array(sums)


def _reference_terms(model: Model, catalog: Catalog, draws: Parameters) -> Array:
    prepared = prepare(model, catalog)
    lines, likelihood = prepare(refined(model, catalog), catalog).lines, prepared.likelihood

    def log_integrals(measured: bool) -> Array:
        if prepared.closed:
            return _plain_sums(likelihood, measured, lines, draws)
        # Fresh points and no table, so that the errors of sampling and of interpolation both show.
        shifts = enumerate(scrambles(catalog["name"], replicate=1))
        each = [
            _direct(likelihood, prepared.rule, measured, lines.take(row), shift, draws)
            for row, shift in shifts
        ]
        return np.array(each).T

    return log_integrals(True) - (log_integrals(False) if likelihood.conditional else 0)


def numerical_error(model: Model, catalog: Catalog, draws: Parameters, problem: Problem) -> NumericalError:
    """`draws` holds every parameter as a 1-D array."""
    with jax.default_device(problem.devices.members[0]):
        reference = _reference_terms(model, catalog, draws)
    errors = problem.terms(draws) - reference
    each, total = np.sqrt((errors**2).mean(axis=0)), errors.sum(axis=1)
    # Independent errors add in quadrature, while odds grow with the sample; the offset joins ln Z's error.
    allowed_offset = _TOTAL_TOLERANCE * math.sqrt(max(1, len(catalog) / 50))
    return NumericalError(
        pulsar=str(catalog["name"][each.argmax()]),
        worst=float(each.max()),
        offset=float(total.mean()),
        scatter=float(total.std()),
        acceptable=bool(
            each.max() <= _PULSAR_TOLERANCE
            and abs(total.mean()) <= allowed_offset
            and total.std() <= _TOTAL_TOLERANCE
        ),
    )
