"""The package keeps its conventions for class names, public docstrings and install lines."""

import ast
import inspect
import re
from collections import defaultdict
from pathlib import Path
from typing import get_type_hints

import pytest

import gpusearch as gs
from tests.compatibility.surface import UNDOCUMENTED

ROOT = Path(__file__).resolve().parents[1]
SOURCES = sorted(ROOT.glob("gpusearch/**/*.py"))
# gpusearch is not on PyPI, so pip can install it, and its extras, only from a clone.
NEEDS_PYPI = re.compile(r"""\bgpusearch\[|\b(?:pipx?|uv) (?:install|add)(?: +-\S+)* +\\?["']?gpusearch\b""")


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.relative_to(ROOT).as_posix())
    assert "SpectrumBatch" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def public_callables():
    """The exported functions, and the methods of the package's classes that they return."""
    exported = [getattr(gs, name) for name in gs.__all__] + [gs.db.translate, gs.db.normalize, gs.db.decoys]
    functions = list(filter(inspect.isfunction, exported))
    returned = {get_type_hints(function)["return"] for function in functions}
    methods = [
        method
        for kind in returned
        if kind.__module__.startswith("gpusearch.")
        for name, method in inspect.getmembers(
            kind, lambda one: inspect.isfunction(one) or inspect.ismethod(one)
        )
        if not name.startswith("_") and name not in UNDOCUMENTED
    ]
    return sorted(functions + methods, key=lambda function: function.__qualname__)


def described_parameters(docstring):
    """The names that have a description in a Google-style `Args:` section."""
    section = re.search(r"(?m)^Args:\n((?:(?: .*)?\n)*)", docstring + "\n")
    return re.findall(r"(?m)^    \*{0,2}(\w+)(?: \(.*?\))?:(?: +|\n {5,})\S", section[1]) if section else []


def test_descriptions_are_read_from_the_args_section_alone():
    docstring = (
        "Do it.\n\nArgs:\n    a: One,\n        b: no.\n    empty:\n    **c: Two.\n\nReturns:\n    d: No."
    )
    assert described_parameters(docstring) == ["a", "c"]


@pytest.mark.parametrize("function", public_callables(), ids=lambda function: function.__qualname__)
def test_every_public_parameter_is_described(function):
    docstring = inspect.getdoc(function)
    assert docstring
    parameters = set(inspect.signature(function).parameters) - {"self"}
    assert sorted(described_parameters(docstring)) == sorted(parameters)


@pytest.mark.parametrize(
    ("line", "needs_pypi"),
    [
        ("pip install 'gpusearch[plot]'", True),
        ("pip install -U gpusearch", True),
        ("Install `gpusearch[cluster]`", True),
        ('in a clone of gpusearch, run: pip install ".[plot]"', False),
    ],
)
def test_install_lines_are_told_apart(line, needs_pypi):
    assert bool(NEEDS_PYPI.search(line)) == needs_pypi


def test_no_install_line_needs_pypi():
    paths = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("bench/*.py"), *SOURCES]
    assert [
        f"{path.relative_to(ROOT)}:{number}"
        for path in paths
        for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1)
        if NEEDS_PYPI.search(line)
    ] == []
