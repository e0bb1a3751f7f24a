import argparse
import csv
import io
import subprocess
import sys

import pytest

from psrvel.catalog import load_catalog
from psrvel.cli import catalog as command
from psrvel.errors import InputError


def run(*words):
    parser = argparse.ArgumentParser()
    command.register(parser.add_subparsers())
    args = parser.parse_args(["catalog", *map(str, words)])
    return args.run(args)


def test_the_output_loads_back_and_exclusions_go_to_stderr(capsys, write, assert_same):
    assert run("--max-age", "1", "--exclude", "B0531+21,B0833-45", "--exclude", "J0139+5814") == 0
    out, err = capsys.readouterr()
    expected = load_catalog(max_age=1, exclude=["B0531+21", "B0833-45", "J0139+5814"])
    assert_same(expected, load_catalog(write(out)))
    assert "3  excluded by name" in err
    assert f"{44 - len(expected)}  older than 1 Myr" in err
    assert "J0534+2200" not in err
    run(write(out))
    assert capsys.readouterr().out == out


def test_one_flag_lists_every_exclusion(capsys, table):
    run(
        table({"dist_dm": 1, "binary": "BT", "age_myr": 99}, {}),
        "--binaries",
        "--max-age",
        "inf",
        "--list-excluded",
    )
    out, err = capsys.readouterr()
    assert out.splitlines()[1].startswith("P0,")
    assert err.splitlines()[-1].split(maxsplit=1) == ["P1", "no distance"]


def test_columns_and_units_by_flag(capsys, cases):
    maps = "column1=name,ra_v=ra,dec_v=dec,pmra_v=pmra,pmdec_v=pmdec,pmra_v_up=pmra_err_high"
    more = "pmra_v_down=pmra_err_low, pmdec_v_up=pmdec_err_high, pmdec_v_down=pmdec_err_low"
    run(
        "paper",
        cases / "unknown-header.csv",
        "--columns",
        maps,
        "--columns",
        more,
        "--units",
        "pmdec_v=uas/yr",
    )
    row = next(
        row for row in csv.DictReader(io.StringIO(capsys.readouterr().out)) if row["bname"] == "B0329+54"
    )
    assert [float(row[key]) for key in ("pmra", "pmdec", "pmdec_err")] == pytest.approx([17, -0.0104, 1e-4])
    with pytest.raises(InputError, match="--units Myr is not a list of pairs"):
        run(cases / "age-in-myr.csv", "--units", "Myr")


def test_unset_arguments_can_be_filled_from_a_configuration():
    parser = argparse.ArgumentParser()
    command.add_source_arguments(parser)
    args = parser.parse_args([])
    assert not args.catalog
    assert all(value is None for key, value in vars(args).items() if key != "catalog")
    args.catalog, args.exclude = "paper", "B0531+21, B0833-45"
    assert len(command.load_from_arguments(args)) == 45


def test_importing_the_command_is_light():
    code = "import sys, psrvel.cli.catalog; print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
