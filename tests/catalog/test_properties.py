"""A generated catalogue survives each format, and damaged text gives a clear error, never a wrong number."""

import numpy as np
import pytest
from astropy.table import Table

from psrvel.catalog import load_catalog
from psrvel.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*transverse speed")  # the values are random

MEASURED = ("pmra", "pmdec", "parallax")
CHECKED = (
    "name",
    "ra",
    "dec",
    "pmra",
    "pmra_err",
    "pmdec",
    "pmdec_err",
    "parallax",
    "parallax_err_low",
    "age_myr",
)


def generate(seed, size=6):
    """Values with few digits, so that every format holds them exactly."""
    rng = np.random.default_rng(seed)
    rows = []
    for number in range(size):
        hour, minute, degree, arcmin = (int(rng.integers(top)) for top in (4, 60, (1, 90)[number % 2], 60))
        hour += 4 * number
        sign = rng.choice(["+", "-"])
        row = {"name": f"J{hour:02}{minute:02}{sign}{degree:02}{arcmin:02}", "digits": int(rng.integers(4))}
        row |= {"raj": f"{hour:02}:{minute:02}:00", "decj": f"{sign}{degree:02}:{arcmin:02}:00"}
        row |= {"ra": 15 * (hour + minute / 60), "dec": float(f"{sign}1") * (degree + arcmin / 60)}
        for key in MEASURED:
            row[key] = int(rng.integers(-99, 99)) / 10 ** row["digits"]
            row[f"{key}_err"] = int(rng.integers(1, 99)) / 10 ** row["digits"]
        rows.append(
            row | {"period": int(rng.integers(1, 99)) / 50, "period_dot": float(f"{rng.integers(1, 99)}e-14")}
        )
    return rows


def as_table(rows):
    return Table([{k: v for k, v in row.items() if k not in ("raj", "decj", "digits")} for row in rows])


def entries(row, last_digits):
    """psrcat's key, value and error for each parameter."""
    yield "RAJ", row["raj"], "0"
    yield "DECJ", row["decj"], "0"
    for key, title in zip(MEASURED, ("PMRA", "PMDEC", "PX"), strict=True):
        error = row[f"{key}_err"]
        error = str(round(error * 10 ** row["digits"])) if last_digits else f"{error:.1e}"
        yield title, f"{row[key]:.{row['digits']}f}", error
    yield "P0", str(row["period"]), "0"
    yield "P1", str(row["period_dot"]), "0"


def as_database(rows):
    return "".join(
        f"PSRJ {row['name']}\n"
        + "".join(f"{k} {v} {e} abc+01\n" for k, v, e in entries(row, True))
        + "@---\n"
        for row in rows
    )


def as_par(rows):
    return "@\n".join(
        f"PSRJ {row['name']}\n" + "".join(f"{k} {v} 1 {float(e)}\n" for k, v, e in entries(row, False))
        for row in rows
    )


def as_export(rows, last_digits=False, references=True, separator=" "):
    ref = ["abc+01"] * references
    gap = [""] * (separator == ";")
    header = ["#", "PSRJ", *gap, *(cell for key, *_ in entries(rows[0], False) for cell in (key, *gap, *gap))]
    units = [""] * len(header) if gap else ["(hms)", "(dms)"]
    lines = [header, units] + [
        [str(n), row["name"], *ref, *(cell for _, v, e in entries(row, last_digits) for cell in (v, e, *ref))]
        for n, row in enumerate(rows, 1)
    ]
    return "".join(separator.join(line) + separator + "\n" for line in lines)


TEXT_FORMATS = {
    "csv": lambda rows: load_catalog(as_table(rows)).to_csv(),
    "database": as_database,
    "par": as_par,
    "long": lambda rows: as_export(rows, last_digits=True),
    "long with errors": as_export,
    "short with errors": lambda rows: as_export(rows, references=False),
    "long csv": lambda rows: as_export(rows, separator=";"),
}
ASTROPY_FORMATS = ["fits", "votable", "hdf5"]
ASTROPY_FORMATS += [
    f"ascii.{name}" for name in ("ecsv", "ipac", "latex", "aastex", "tab", "basic", "fixed_width")
]
ASTROPY_FORMATS += [
    f"ascii.{name}" for name in ("commented_header", "fixed_width_two_line", "rst", "rdb", "mrt")
]


@pytest.mark.parametrize("form", TEXT_FORMATS)
def test_a_catalogue_survives_each_text_format(form, write, assert_same):
    for seed in range(15):
        rows = generate(seed)
        assert_same(
            load_catalog(as_table(rows)), load_catalog(write(TEXT_FORMATS[form](rows))), 1e-12, CHECKED
        )


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("form", ASTROPY_FORMATS)
def test_a_catalogue_survives_each_astropy_format(form, tmp_path, assert_same):
    for seed in range(2):
        table, path = as_table(generate(seed)), tmp_path / f"table{seed}"
        table.write(path, format=form, **({"path": "pulsars"} if form == "hdf5" else {}))
        catalog = load_catalog(path)
        assert_same(load_catalog(table), catalog, 1e-9, CHECKED)
        assert catalog["pmra"].dtype.isnative


@pytest.mark.parametrize("form", ["fits", "votable", "ascii.ecsv"])
def test_units_and_gaps_survive_a_file_and_a_cut_one_is_refused(form, paper, tmp_path, assert_same):
    table, path = paper.table, tmp_path / "table"
    table.meta.clear()
    table["dist_low"] = table["dist_low"].to("pc")
    table.write(path, format=form)
    assert_same(paper, load_catalog(path), 1e-12)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="cannot be read as"):
        load_catalog(path)


def damage(text, rng):
    """Changes that never leave another valid number, which no reader could detect."""
    lines, at = text.split("\n"), int(rng.integers(len(text)))
    line = int(rng.integers(len(lines)))
    junk = ["?", "~", "\0", "\ufffd", '"', "%s", "<b>"][rng.integers(7)]
    return [
        text[:at] + junk + text[at:],
        text[:at] + junk + text[at + 1 :],
        text[:at] + "?",
        "\n".join(lines[:line] + lines[line + 1 :]),
        "\n".join(lines[: line + 1] + lines[line:]),
    ][rng.integers(5)]


@pytest.mark.parametrize("form", TEXT_FORMATS)
def test_damage_gives_an_error_or_the_right_numbers(form, write):
    rng, rows = np.random.default_rng(1), generate(0)
    text, truth = TEXT_FORMATS[form](rows), load_catalog(as_table(rows))
    refused = 0
    for _ in range(150):
        try:
            catalog = load_catalog(write(damage(text, rng)))
        except InputError:
            refused += 1
            continue
        for row, name in enumerate(catalog["name"].tolist()):
            for key in CHECKED[1:] if name in truth else ():
                assert catalog[key][row] == pytest.approx(truth[key][truth.index(name)], rel=1e-9), key
    assert 0 < refused < 150


def test_200000_rows():
    rng, size = np.random.default_rng(0), 200_000
    columns = {key: rng.uniform(1, 11, size) for key in ("l", "b", "pmra", "pmra_err", "pmdec", "pmdec_err")}
    columns |= {"name": np.arange(size), "dist_dm": np.ones(size), "age_myr": rng.uniform(1, 11, size)}
    assert load_catalog(columns)["pmra"].tolist() == columns["pmra"][columns["age_myr"] <= 10].tolist()
