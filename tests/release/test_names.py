"""Programs written against any release keep working: names may be added, and none removed or changed."""

import json
from pathlib import Path

import pinned
import pytest

import psrvel
from psrvel.export.summary import write_summary

_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=pinned.RELEASES)
def release(request):
    return Path(__file__).parent / request.param


@pytest.fixture
def released(release):
    return lambda name: json.loads((release / f"{name}.json").read_text())


def broken_calls(old, new):
    """How a call that suited the signature `old` could fail, or change its meaning, under `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [each[1] for each in new]:
                yield f"no longer takes *{name}"
        elif name not in now:
            yield f"has lost {name}"
        elif kind in _POSITIONAL and now[name][:2] not in ((place, kind), (place, "POSITIONAL_OR_KEYWORD")):
            yield f"has moved {name}"
        elif default not in (None, now[name][2]):
            yield f"has changed the default of {name} from {default} to {now[name][2]}"
    for name, kind, default in new:
        if default is None and not kind.startswith("VAR_") and [name, kind, None] not in old:
            yield f"now requires {name}"


def test_the_comparison_of_signatures_sees_each_kind_of_break():
    old = pinned.signature(lambda a, b=1, *, c=2, **rest: 0)
    assert not list(broken_calls(old, pinned.signature(lambda a=0, b=1, d=3, *, c=2, **more: 0)))
    for new in (
        lambda a, b=1, **rest: 0,
        lambda a, b=2, *, c=2, **rest: 0,
        lambda a, *, b=1, c=2, **rest: 0,
        lambda a, b=1, *, c=2, d, **rest: 0,
        lambda a, b=1, *, c=2: 0,
    ):
        assert list(broken_calls(old, pinned.signature(new)))


def test_functions_classes_and_members(release, released):
    now, breaks = pinned.interface(psrvel.load_fit(release / "run/2.1.nc")), []
    for name, old in released("interface").items():
        new = now[name]
        # None follows the preset or the sample. The next test, and those of the mocks, hold what that gives.
        if name in ("psrvel.Model", "psrvel.simulate", "psrvel.calibrate"):
            unset = {each[0] for each in new["signature"] if each[2] == "None"}
            old["signature"] = [[n, kind, "None" if n in unset else d] for n, kind, d in old["signature"]]
        # A class that takes an underscored argument is one that only psrvel makes.
        if "signature" in old and not any(each[0].startswith("_") for each in old["signature"]):
            breaks += [f"{name} {how}" for how in broken_calls(old["signature"], new["signature"])]
        for member, signature in old.get("members", {}).items():
            if member not in new["members"] or (signature is None) != (new["members"][member] is None):
                breaks.append(f"{name} has lost {member}")
            elif signature is not None:
                breaks += [
                    f"{name}.{member} {how}" for how in broken_calls(signature, new["members"][member])
                ]
    assert breaks == []


def test_the_presets_settings(released):
    for preset, old in released("models").items():
        assert pinned.as_far_as(old, psrvel.Model(preset=preset).to_dict()) == old


def test_commands_and_flags(released):
    now = pinned.commands()
    for command, flags in released("commands").items():
        for flag, old in flags.items():
            # A positional argument may be renamed in the help, or become optional.
            if not flag.startswith("-"):
                assert any(not name.startswith("-") for name in now[command]), f"{command} {flag}"
                continue
            new = now[command][flag]
            assert new["required"] <= old["required"], f"{command} {flag}"
            assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), f"{command} {flag}"
            for name in ("nargs", "repeats", "default"):
                assert new[name] == old[name], f"{command} {flag}"


@pytest.mark.filterwarnings("ignore::psrvel.PsrvelWarning")
def test_columns_keep_their_names_and_order(release, released):
    now = pinned.columns(release)
    for table, old in released("columns").items():
        assert [name for name in now[table] if name in old] == old, table


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::psrvel.PsrvelWarning")
def test_the_columns_of_sites_and_targets_keep_their_names_and_order():
    here = Path(__file__).parent
    now = pinned.object_columns(here / "1.2.0")
    for release in pinned.RELEASES[2:]:
        for table, old in json.loads((here / release / "object-columns.json").read_text()).items():
            assert [name for name in now[table] if name in old] == old, (release, table)


def test_the_keys_of_summary_json(release, released, tmp_path):
    write_summary(psrvel.Comparison([psrvel.load_fit(release / "run/2.1.nc")]), tmp_path / "summary.json")
    old, new = released("run/summary"), json.loads((tmp_path / "summary.json").read_text())
    assert set(pinned.key_paths(old)) - set(pinned.key_paths(new)) == set()
    for name, row in old["models"]["2.1"]["parameters"].items():
        assert pinned.as_far_as(row, new["models"]["2.1"]["parameters"][name]) == pytest.approx(row)
