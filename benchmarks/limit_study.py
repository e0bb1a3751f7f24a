"""Bias in the limit of many pulsars, where priors and chance play no part: the error of the mean speed."""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from best_fit import best_fit

import psrvel
from psrvel.analysis.mock_survey import SURVEYS
from psrvel.likelihood import distances

MOCKS, PULSARS = 8, 4000
TRUTHS = {
    "1.1": [{"sigma1": sigma} for sigma in (50.0, 260.0)],
    "2.1": [{"w1": 0.83, "sigma1": 175.0, "sigma2": 700.0}],
    "lognormal": [{"mu": mu, "sigma": 0.68} for mu in (5.6, 7.3)],
}


def true_selection(prior: str, distance: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The distance prior of someone who knew the mock's luminosity function."""
    return distances.log_disc(position) + np.log(SURVEYS["flux"].chance(distance))


def main() -> None:
    seeds = iter(range(10_000))
    for law, truths in TRUTHS.items():
        model = psrvel.Model(law, points=2048)
        for truth in truths:
            errors = {"survey": [], "true selection": []}
            for _, seed in zip(range(MOCKS), seeds, strict=False):
                for prior, found in errors.items():
                    # A new catalogue each time, since a catalogue remembers its distance nodes.
                    mock = psrvel.simulate(model, truth | {"h1": 0.13}, n_pulsars=PULSARS, seed=seed)
                    known = patch.object(distances, "log_selection", true_selection)
                    with nullcontext() if prior == "survey" else known:
                        found.append(model.law.mean(best_fit(model, mock)) / model.law.mean(truth) - 1)
            print(law, truth, f"mean speed {model.law.mean(truth):.0f}")
            for prior, found in errors.items():
                spread = np.std(found, ddof=1) / np.sqrt(MOCKS)
                print(f"  {prior}: {np.mean(found):+.1%} +- {spread:.1%}", flush=True)


if __name__ == "__main__":
    main()
