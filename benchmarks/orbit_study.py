"""The ages to which the orbits' quadrature holds when each pulsar has one age."""

import argparse

import numpy as np

import psrvel

POINT = {"mu": 5.9, "sigma": 0.6, "h1": 0.2}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--catalog", default="atnf")
    source = parser.parse_args().catalog
    catalog, model = psrvel.load_catalog(source, max_age=100), psrvel.Model("lognormal", kinematics="orbit")
    finer = model.replace(nodes=64, points=4 * model.points)
    for young, old in ((5, 10), (10, 20), (20, 40), (40, 100)):
        some = catalog[(catalog["age_myr"] > young) & (catalog["age_myr"] <= old)][:12]
        error = np.abs(model.log_likelihood(some, POINT) - finer.log_likelihood(some, POINT))
        print(f"{young} to {old} Myr: median error {np.median(error):.3f}, largest {error.max():.3f}")


if __name__ == "__main__":
    main()
