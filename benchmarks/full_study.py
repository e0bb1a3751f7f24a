"""What fitted ages and distances change (docs/full.md): posterior peaks, with Laplace errors."""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import psrvel
from psrvel.likelihood.prepared import prepare

AGES_ALONE = {"age_offset": "normal(0, 0.5)", "age_scatter": "loguniform(0.1, 1.5)"}
# PsrPopPy's Sun is on a circular orbit.
PSRPOPPY = {"sun_distance": 8.5, "sun_height": 0, "sun_velocity": (0, 230.5, 0)}


def peak(title: str, model: psrvel.Model, catalog: psrvel.Catalog) -> np.ndarray:
    """Print the peak, in the coordinates in which the priors are stated, and return each pulsar's ln L."""
    prepared, prior = prepare(model, catalog), model.population.prior
    logged = np.array([isinstance(prior.priors[name], psrvel.LogUniform) for name in prior.free])

    def values(x: jax.Array) -> dict:
        return dict(zip(prior.free, jnp.where(logged, jnp.exp(x), x), strict=True))

    @jax.jit
    @jax.value_and_grad
    def cost(x: jax.Array, data: tuple) -> jax.Array:
        return -prepared.likelihood(data, values(x)).sum() - prior.log_shape(values(x))

    def stated(each: list) -> np.ndarray:
        return np.array([np.log(x) if log else x for x, log in zip(each, logged, strict=True)])

    data, middle = jax.device_put(prepared.data), prior.from_normal(np.zeros(len(logged)))[0]
    bounds = stated([np.array(prior.priors[name].support) for name in prior.free])
    start = stated(list(middle.values()))
    x = minimize(lambda x: jax.device_get(cost(x, data)), start, jac=True, bounds=bounds, tol=1e-10).x
    curvature = [(cost(x + step, data)[1] - cost(x - step, data)[1]) / 0.04 for step in 0.02 * np.eye(len(x))]
    errors = np.sqrt(np.diag(np.linalg.inv(curvature))) * np.where(logged, np.exp(x), 1)
    found = {name: float(value) for name, value in values(x).items()}
    terms = np.asarray(model.log_likelihood(catalog, found))
    shown = (
        f"{name} {value:.4g} +- {error:.2g}"
        for (name, value), error in zip(found.items(), errors, strict=True)
    )
    print(f"{title}: ln L {terms.sum():.2f};", ", ".join(shown), flush=True)
    return terms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--catalog", default="atnf")
    parser.add_argument("--psrpoppy", help="a mock from PsrPopPy's evolve")
    args = parser.parse_args()
    catalog, standard = psrvel.load_catalog(args.catalog), psrvel.Model("1.1", points=8192)
    before = peak("standard", standard, catalog)
    after = peak("ages alone", standard.replace(priors=AGES_ALONE), catalog)
    print(f"{np.sum(after > before)} of {len(catalog)} pulsars gain")
    peak("full", standard.replace(preset="full"), catalog)
    if args.psrpoppy:
        for preset in ("standard", "full"):
            model = standard.replace(preset=preset, galaxy=PSRPOPPY)
            peak(f"PsrPopPy, {preset}", model, psrvel.load_catalog(args.psrpoppy))


if __name__ == "__main__":
    main()
