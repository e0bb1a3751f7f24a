"""The likelihood's numerical error, measured at the fitted parameters against a finer, independent rule."""

import math
from dataclasses import dataclass

import jax
import numpy as np
from scipy.special import logsumexp

from psrvel.catalog import Catalog
from psrvel.inference.samplers.target import Problem
from psrvel.likelihood import closed_form
from psrvel.likelihood.any_age import AnyAgeRule
from psrvel.likelihood.batches import both_sides, current_devices, in_batches
from psrvel.likelihood.point_sums import PointSums
from psrvel.likelihood.points import scrambles
from psrvel.likelihood.prepared import Prepared, prepare
from psrvel.likelihood.sightlines import Domain
from psrvel.likelihood.terms import Likelihood
from psrvel.model import Model
from psrvel.population.laws.base import Parameters
from psrvel.runtime.arrays import Array

_PULSAR_TOLERANCE = 0.05
_TOTAL_TOLERANCE = 0.1
_DRAWS, _MANY_DRAWS = 12, 96  # a reference table makes more draws free, and one odd draw then weighs less
_RECHECKED, _RECHECKS = 8, 4  # pulsars, and sets of points for each
_WHOLE_RECHECKS = 3  # further sets of points for every pulsar, at most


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


def _plain_sums(likelihood: Likelihood, measured: bool, domain: Domain, draws: Parameters) -> Array:
    """The closed form's ln `top` or ln `bottom`, (draws, pulsars), in NumPy: there is nothing to compile."""
    part, lines, sums = closed_form.top if measured else closed_form.bottom, domain.lines, []
    for row, mixture in enumerate(np.asarray(likelihood.mixtures(draws, domain.design))):
        aged = lines._replace(age=likelihood.age(lines, {name: x[row] for name, x in draws.items()}))
        log_weight, sigma2, h2 = mixture.reshape(*mixture.shape[:2], -1, 1)
        sums.append(logsumexp(log_weight + closed_form.log_integrand(part, sigma2, h2, aged), axis=(0, 2)))
    return np.array(sums)


def _reference_terms(model: Model, catalog: Catalog, draws: Parameters) -> Array:
    finer, rule = prepare(refined(model, catalog), catalog), prepare(model, catalog).rule
    likelihood, devices = finer.likelihood, current_devices()
    populations = None if finer.closed else jax.device_get(likelihood.evaluate_each(dict(draws)))

    def log_integrals(measured: bool) -> Array:
        domain = finer.domain(measured)
        if not (measured or likelihood.conditional):
            moved = likelihood.reweighting
            each = jax.vmap(lambda p: moved.ratios(domain.weights, p).log_norm)(draws) if moved else 0.0
            return np.asarray(each)
        if finer.closed:
            return _plain_sums(likelihood, measured, domain, draws)
        # Fresh points and no table, so that the errors of sampling and of interpolation both show.
        jobs = [
            (domain.take(row), shift) for row, shift in enumerate(scrambles(catalog["name"], replicate=1))
        ]
        sums = (PointSums(rule, measured, likelihood.reweighting),)
        each = in_batches(PointSums.log_integrals, sums, rule.count, jobs, populations, devices)
        return np.array(list(each)).T

    if finer.closed or not likelihood.conditional:
        return log_integrals(True) - log_integrals(False)
    return np.subtract(*both_sides(log_integrals))


def _total_is_acceptable(errors: Array) -> bool:
    """`errors` is (draws, pulsars)."""
    total = errors.sum(axis=1)
    # Independent errors add in quadrature, while odds grow with the sample; the offset joins ln Z's error.
    allowed_offset = _TOTAL_TOLERANCE * math.sqrt(max(1, errors.shape[1] / 50))
    return bool(abs(total.mean()) <= allowed_offset and total.std() <= _TOTAL_TOLERANCE)


def _tabulated_reference(model: Model, catalog: Catalog, draws: Parameters, own: Array) -> Array:
    """Long orbits are too dear to trace again for each law, so their fresh points fill a finer table."""
    finer = refined(model, catalog).replace(points=max(model.points // 2, 256))

    def terms(part: Catalog, replicate: int) -> Array:
        fresh = Prepared(finer, part, replicate)
        each = zip(*draws.values(), strict=True)
        return np.array([fresh.log_likelihood(dict(zip(draws, row, strict=True))) for row in each])

    # Most of a difference's variance is the reference's own, so a failure is tried against a better one.
    sets = []
    for replicate in (1, *range(2 + _RECHECKS, 2 + _RECHECKS + _WHOLE_RECHECKS)):
        sets.append(terms(catalog, replicate))
        reference = np.mean(sets, axis=0)
        apart = np.sqrt(((own - reference) ** 2).mean(axis=0))
        if apart.max() > _PULSAR_TOLERANCE:
            worst = np.argsort(-apart)[:_RECHECKED].tolist()
            again = [terms(catalog[worst], 2 + each) for each in range(_RECHECKS)]
            reference[:, worst] = np.mean(again, axis=0)
        if _total_is_acceptable(own - reference):
            break
    return reference


def numerical_error(model: Model, catalog: Catalog, draws: Parameters, problem: Problem) -> NumericalError:
    """`draws` holds each free parameter as a 1-D array, of which some evenly spaced rows are used."""
    tabulated, size = isinstance(prepare(model, catalog).rule, AnyAgeRule), len(next(iter(draws.values())))
    if tabulated:
        return _measure(model, catalog, draws, problem, min(size, _MANY_DRAWS), tabulated)
    error = _measure(model, catalog, draws, problem, min(size, _DRAWS), tabulated)
    # A 32-bit table's errors have long tails, and one odd draw among a few should not cost a second fit.
    if problem.rounded and not error.acceptable and size > _DRAWS:
        return _measure(model, catalog, draws, problem, min(size, _MANY_DRAWS), tabulated)
    return error


def _measure(
    model: Model, catalog: Catalog, draws: Parameters, problem: Problem, count: int, tabulated: bool
) -> NumericalError:
    rows = np.linspace(0, len(next(iter(draws.values()))) - 1, count).astype(int)
    fixed = {name: np.full(len(rows), value) for name, value in problem.prior.fixed.items()}
    draws = fixed | {name: x[rows] for name, x in draws.items()}
    own = problem.terms(draws)
    with jax.default_device(problem.devices.members[0]):
        if tabulated:
            errors = own - _tabulated_reference(model, catalog, draws, own)
        else:
            errors = own - _reference_terms(model, catalog, draws)
    each, total = np.sqrt((errors**2).mean(axis=0)), errors.sum(axis=1)
    return NumericalError(
        pulsar=str(catalog["name"][each.argmax()]),
        worst=float(each.max()),
        offset=float(total.mean()),
        scatter=float(total.std()),
        acceptable=bool(each.max() <= _PULSAR_TOLERANCE and _total_is_acceptable(errors)),
    )
