from pathlib import Path

import numpy as np
import pytest

from psrvel.catalog import load_catalog

_DEFAULTS = {
    "ra": 120.0,
    "dec": -20.0,
    "pmra": 10.0,
    "pmra_err": 0.5,
    "pmdec": -4.0,
    "pmdec_err": 0.7,
    "age_myr": 2.0,
}


@pytest.fixture(autouse=True)
def _no_outside_catalogue(monkeypatch, tmp_path):
    """No test may reach the ATNF, or the user's own copy or cache."""
    monkeypatch.setenv("PSRVEL_ATNF_URL", "unset")
    monkeypatch.setenv("PSRVEL_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("PSRCAT_FILE", raising=False)


@pytest.fixture
def write(tmp_path):
    """Save text or bytes, and give the path."""

    def save(content, name="input.txt"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def table(write):
    """A CSV of invented pulsars, P0, P1, ..., each a dict of what differs from an ordinary one."""

    def save(*rows, name="input.csv", complete=True):
        rows = [{"name": f"P{i}"} | (_DEFAULTS if complete else {}) | row for i, row in enumerate(rows)]
        keys = list(dict.fromkeys(key for row in rows for key in row))
        lines = [keys, *([str(row.get(key, "")) for key in keys] for row in rows)]
        return write("".join(",".join(line) + "\n" for line in lines), name)

    return save


@pytest.fixture
def reasons():
    return lambda catalog: {str(row["name"]): str(row["reason"]) for row in catalog.excluded}


@pytest.fixture
def assert_same():
    def check(one, other, rtol=0.0, keys=None):
        for key in keys or one.columns:
            if one[key].dtype.kind == "f":
                np.testing.assert_allclose(other[key], one[key], rtol=rtol, atol=0, err_msg=key)
            else:
                assert other[key].tolist() == one[key].tolist(), key

    return check


@pytest.fixture(scope="session")
def cases():
    """Small files in the form of real ones, with values that are rounded or made up."""
    return Path(__file__).parent / "cases"


@pytest.fixture(scope="session")
def paper():
    return load_catalog()
