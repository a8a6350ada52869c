"""A program written against a release keeps working. Anything new comes after what was there."""

import json
from inspect import Parameter
from pathlib import Path

import pytest

import sc_eqvar as eq
from sc_eqvar._cli import commands, main
from tests import interface

RELEASES = sorted((Path(__file__).parent / "data").glob("interface_*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def assert_extended(old, new):
    for name, entries in old.items():
        assert new[name][: len(entries)] == entries, name


def test_names_and_parameters(released):
    assert set(released["names"]["sc_eqvar"]) <= set(eq.__all__)
    assert dict(eq.PAPER_SETTINGS) == released["paper_settings"]
    today = interface.signatures()
    for name, old in released["signatures"].items():
        positional = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        # A parameter that was required may have gained a default.
        required = [parameter[0] for parameter in old if "_empty" in parameter[2]]
        today[name] = [[*one[:2], repr(Parameter.empty) if one[0] in required else one[2]] for one in today[name]]
        assert today[name][: len(positional)] == positional, name
        known = [parameter[0] for parameter in old]
        assert [parameter for parameter in today[name] if parameter[0] in known] == old, name
        added = [parameter for parameter in today[name] if parameter[0] not in known]
        assert all("_empty" not in default or kind.startswith("VAR") for _, kind, default in added), name


def test_table_columns(released, analysed):
    assert_extended(released["columns"], interface.columns(analysed))


def test_flags(released):
    today = interface.flags()
    assert all(set(flags) <= set(today[command]) for command, flags in released["flags"].items())


@pytest.mark.slow
def test_output_files(tmp_path):
    today = interface.output_files(tmp_path)  # once for all releases, since it takes long
    for path in RELEASES:
        assert_extended(json.loads(path.read_text())["files"], today)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_exit_codes(released, tmp_path, monkeypatch):
    assert released["exit_codes"].items() <= dict(interface.exit_codes()).items()
    run = ["run", str(interface.RESULT), "-o", str(tmp_path / "out")]
    assert main([*run, "--groupby", "absent"]) == 1
    with pytest.raises(SystemExit, match=r"^2$"):
        main(["run"])
    assert main([*run, "--groupby", "donor", "--sample-key", "condition", "--groups", "donor1", "donor2"]) == 3

    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(commands, "run", interrupted)
    assert main(run) == 130
