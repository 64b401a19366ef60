"""A program written against a release still runs, and all that the release made public is still there."""

import json
import runpy

import pytest

from tests.compatibility.surface import describe

pytestmark = pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")


@pytest.fixture(scope="module")
def surfaces(release):
    """The release's surface and today's. The program checks its own results as it runs."""
    today = describe(runpy.run_path("program.py")["run"](), "out")
    return json.loads((release / "surface.json").read_text()), today


def pairs(surfaces, section):
    old, new = (surface[section] for surface in surfaces)
    assert old and not old.keys() - new.keys()
    return [(name, old[name], new[name]) for name in old]


def changes(old, new):
    return {name: (was, new.get(name)) for name, was in old.items() if new.get(name) != was}


def newly_required(old, new):
    return [name for name, kind in new.items() if name not in old and "=" not in kind and "var_" not in kind]


def test_names_members_and_files_are_still_there(surfaces):
    lost = {name: set(old) - set(new) for name, old, new in pairs(surfaces, "members")}
    assert {name: names for name, names in lost.items() if names} == {}


def test_parameters_keep_their_kinds_defaults_and_positions(surfaces):
    for function, old, new in pairs(surfaces, "parameters"):
        assert changes(old, new) == {}, function
        assert newly_required(old, new) == [], function
        positional = [name for name, kind in old.items() if kind.startswith("positional")]
        assert list(new)[: len(positional)] == positional, function


def test_commands_keep_their_flags_and_defaults(surfaces):
    for command, old, new in pairs(surfaces, "flags"):
        changed = changes(old, new).values()  # a flag may become repeatable
        assert [was for was, now in changed if now != was.replace("one value", "many values")] == [], command
        assert newly_required(old, new) == [], command


def test_old_columns_come_first_in_order_and_with_their_types(surfaces):
    for table, old, new in pairs(surfaces, "columns"):
        assert changes(old, new) == {}, table
        if table.endswith(".pin"):  # Percolator needs Peptide and Proteins last, so new features go between
            assert [name for name in new if name in old] == list(old), table
            assert (list(new)[:3], list(new)[-2:]) == (list(old)[:3], list(old)[-2:]), table
        else:
            assert list(new)[: len(old)] == list(old), table
