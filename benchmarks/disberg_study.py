"""The lognormal on a sample of VLBI parallaxes, with one assumption changed at a time (docs/today.md)."""

import argparse

import jax
import numpy as np
from best_fit import best_fit

import psrvel
from psrvel.galaxy.frame import K
from psrvel.likelihood.prepared import prepare
from psrvel.population.laws.skewed import Lognormals

BASE = psrvel.Model("lognormal", points=8192)


class Cut(Lognormals):
    """Normalised below 1,000 km/s. The edge is 5% wide, since the quadrature needs a smooth law."""

    def log_density(self, speed, p):  # noqa: ANN001, ANN201
        return super().log_density(speed, p) + jax.nn.log_sigmoid((1000 - speed) / 50)


def report(title: str, catalog: psrvel.Catalog, model: psrvel.Model) -> None:
    found = best_fit(model, catalog) | best_fit(model.replace(law="1.1"), catalog)
    print(
        f"{title:48} {len(catalog):3} {found['mu']:.2f} {found['sigma']:.2f} {found['sigma1']:.0f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("catalog", help="a table of VLBI parallaxes, such as Verbunt et al. 2017 with PSRPI")
    catalog = psrvel.load_catalog(parser.parse_args().catalog)
    still = BASE.replace(kinematics="none")
    print(f"{'maximum likelihood':48}   n mu   sigma Maxwellian")
    report("psrvel's defaults", catalog, BASE)
    report("  joint", catalog, BASE.replace(normalization="joint"))
    report("  volume prior", catalog, BASE.replace(distance_prior="volume"))
    report("  no kinematics", catalog, still)
    report("no kinematics, volume prior", catalog, still.replace(distance_prior="volume"))
    report("no kinematics, verbunt prior", catalog, still.replace(distance_prior="verbunt"))
    for least in (3, 5):
        report(
            f"no kinematics, parallax above {least} sigma",
            psrvel.load_catalog(catalog, min_parallax_snr=least),
            still,
        )

    # Inverting a parallax needs a positive one.
    positive = catalog[catalog["parallax"] > 0]
    report("no kinematics, positive parallaxes", positive, still)
    table = positive.table.to_pandas()
    table = table[["name", "ra", "dec", "pmra", "pmra_err", "pmdec", "pmdec_err", "age_myr"]]
    inverse = 1 / positive["parallax"]
    exact = psrvel.load_catalog(table.assign(dist=inverse, dist_err=1e-3 * inverse))
    report("no kinematics, distance = 1 / parallax", exact, still.replace(max_distance=100))
    transverse = K * inverse * np.hypot(positive["pmra"], positive["pmdec"])
    report("no kinematics, transverse speed under 1,000", positive[transverse < 1000], still)
    report("no kinematics, law cut at 1,000 km/s", catalog, still.replace(law=Cut()))
    no_rotation = psrvel.Galaxy(sun_velocity=(0, 0, 0), flat_rotation=1e-9)
    report("no kinematics, no Galactic rotation", catalog, still.replace(galaxy=no_rotation))

    lines = prepare(still.replace(max_distance=100), exact).lines
    logs = np.log(np.hypot(lines.v1, lines.v2).mean(axis=1))
    print(f"ln(transverse peculiar speed) at 1 / parallax: mean {logs.mean():.2f}, sd {logs.std(ddof=1):.2f}")
    # For isotropic directions, ln sin(angle) has mean ln 2 - 1 and variance 1 - pi^2 / 12.
    spread = np.sqrt(logs.var(ddof=1) - 1 + np.pi**2 / 12)
    print(f"deprojected by moments: mu {logs.mean() + 1 - np.log(2):.2f}, sigma {spread:.2f}")


if __name__ == "__main__":
    main()
