"""Old, young and recycled pulsars under one set of simple assumptions, and a mock of each old kind.

Each figure is a maximum of the likelihood, with its error from the curvature there.
"""

import jax
import numpy as np
from best_fit import best_fit

import psrvel

POINTS = 2048
SPINDOWN = {"kinematics": "orbit", "priors": {"h1": 0.1, "age_offset": -0.36, "age_scatter": 0.5}}
STEADY = {"ages": "steady", "priors": {"h1": 0.1}}


def describe(law: str, catalog: psrvel.Catalog, settings: dict) -> str:
    model = psrvel.Model(law, points=POINTS, **settings)
    peak = best_fit(model, catalog)
    middle = np.array([peak[name] for name in model.parameters])
    model.log_likelihood(catalog, peak)  # makes the table, outside any trace

    def total(values: jax.Array) -> jax.Array:
        return model.log_likelihood(catalog, dict(zip(model.parameters, values, strict=True))).sum()

    errors = np.sqrt(np.diag(np.linalg.inv(-jax.jit(jax.hessian(total))(middle))))
    each = (
        f"{name} {x:.3g} +- {error:.2g}"
        for name, x, error in zip(model.parameters, middle, errors, strict=True)
    )
    return f"{', '.join(each)}; ln L {total(middle):.1f}"


def main() -> None:
    normal = psrvel.load_catalog("atnf", sample="normal")
    young = normal["age_myr"] <= 10
    for label, catalog, settings in (
        ("young", normal[young], SPINDOWN),
        ("old", normal[~young], SPINDOWN),
        ("both", normal, SPINDOWN),
        ("recycled", psrvel.load_catalog("atnf", sample="recycled"), STEADY),
    ):
        print(
            label,
            len(catalog),
            *(describe(law, catalog, settings) for law in ("1.1", "lognormal")),
            sep=" | ",
            flush=True,
        )

    for law, truth, size, ages, settings in (
        (
            "lognormal",
            {"mu": 5.6, "sigma": 0.6},
            300,
            {"sample": "normal", "min_age": 10, "max_age": 200},
            SPINDOWN,
        ),
        ("1.1", {"sigma1": 70.0}, 250, {"sample": "recycled", "max_age": 3000}, STEADY),
    ):
        mock = psrvel.simulate(
            psrvel.Model(law, **settings), truth, n_pulsars=size, survey="inverse-square", **ages
        )
        print(f"mock {ages['sample']}, {truth}", size, describe(law, mock, settings), sep=" | ", flush=True)


if __name__ == "__main__":
    main()
