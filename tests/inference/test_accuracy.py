"""How the reference for long orbits is improved, with tables whose errors are known."""

from types import SimpleNamespace

import numpy as np
import pytest

import psrvel
from psrvel.inference import accuracy

CATALOG = psrvel.load_catalog("paper")
MODEL = psrvel.Model("1.1", preset="full", kinematics="orbit").for_catalog(CATALOG)
DRAWS = {"x": np.array([-1.0, 1.0])}


def measured(monkeypatch, own, whole):
    """The verdict and the whole tables used. Each error is a slope in x, with one value a pulsar."""
    used = []

    def table(model, part, replicate):
        if len(part) < len(CATALOG):
            slope = np.zeros(len(part))
        else:
            slope = np.broadcast_to(whole[len(used)], len(part))
            used.append(replicate)
        return SimpleNamespace(log_likelihood=lambda p: p["x"] * slope)

    monkeypatch.setattr(accuracy, "Prepared", table)
    problem = SimpleNamespace(
        prior=SimpleNamespace(fixed={}),
        terms=lambda draws: draws["x"][:, None] * np.broadcast_to(own, len(CATALOG)),
        devices=SimpleNamespace(members=[None]),
    )
    error = accuracy.numerical_error(MODEL, CATALOG, DRAWS, problem)
    assert len(set(used)) == len(used)
    return error.acceptable, len(used)


ONE = np.arange(len(CATALOG)) == 0
SHARE = 1 / len(CATALOG)


@pytest.mark.parametrize(
    ("own", "whole", "expected"),
    [
        pytest.param(0.0, [0.0], (True, 1), id="no error"),
        pytest.param(0.0, [0.15 * SHARE, 0.0], (True, 2), id="a noisy reference"),
        pytest.param(0.0, [0.3 * ONE], (True, 1), id="one noisy pulsar"),
        pytest.param(0.0, [0.15 * SHARE - 0.08 * ONE, 0.0], (True, 2), id="noise that cancels"),
        pytest.param(0.12 * SHARE, [0.0] * 4, (False, 4), id="a wrong total"),
        pytest.param(0.06 * ONE, [0.0], (False, 1), id="a wrong pulsar"),
    ],
)
def test_only_the_tables_own_error_fails_it(monkeypatch, own, whole, expected):
    assert measured(monkeypatch, own, whole) == expected
