"""Describes the public surface of whichever gpusearch is imported, as data that JSON can hold."""

import inspect
import tomllib
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import typer

import gpusearch as gs
from gpusearch.cli.main import build_app

# These build results from private types, and no manual has named them.
UNDOCUMENTED = {"of", "from_records"}
CONTAINER_METHODS = ("__len__", "__getitem__", "__iter__")


def describe(returned, output):
    """`returned` maps a name to what a public function returned, and `output` holds the written folders."""
    functions = {name: getattr(gs, name) for name in gs.__all__ if name != "db"}
    functions |= {f"db.{name}": getattr(gs.db, name) for name in ("translate", "normalize", "decoys")}
    errors = {name: functions.pop(name) for name in list(functions) if name.endswith(("Error", "Warning"))}
    members, tables = {"gpusearch": sorted(gs.__all__)}, {}
    for job, result in returned.items():
        if isinstance(result, pd.DataFrame):
            tables[job] = _columns(result)
            continue
        members[job] = _members(result)
        for name in members[job]:
            member = getattr(result, name)
            if isinstance(member, pd.DataFrame):
                tables[f"{job}: {name}"] = _columns(member)
            elif inspect.ismethod(member) and not name.startswith("_") and " " not in job:
                functions[f"{job}: {name}"] = member
    members |= {name: [base.__name__ for base in error.__mro__] for name, error in errors.items()}
    files = [path for path in sorted(Path(output).glob("*/*")) if not path.name.startswith(".")]
    for path in files:
        members.setdefault(f"{path.parent.name}/", []).append(path.name)
        name = f"{path.parent.name}/{path.name}"
        if path.suffix == ".toml":
            members[name] = list(tomllib.loads(path.read_text(encoding="utf-8")))
        tables |= {name + section: columns for section, columns in _file_columns(path).items()}
    return {
        "members": members,
        "parameters": {name: _parameters(function) for name, function in functions.items()},
        "flags": _flags(typer.main.get_command(build_app()), "gpusearch"),
        "columns": tables,
    }


def _members(result):
    names = [name for name in dir(result) if not name.startswith("_") and name not in UNDOCUMENTED]
    return names + [name for name in CONTAINER_METHODS if hasattr(result, name)]


def _parameters(function):
    """Map each parameter to its kind, with its default if it has one."""
    return {
        name: parameter.kind.name.lower()
        + f" = {parameter.default!r}" * (parameter.default is not parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
    }


def _flags(command, name):
    flags = {}
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        takes = "one value"
        if getattr(parameter, "is_flag", False):
            takes = "no value"
        elif parameter.multiple or parameter.nargs == -1:
            takes = "many values"
        is_argument = parameter in arguments
        spellings = parameter.opts + parameter.secondary_opts
        for spelling in [f"argument {arguments.index(parameter) + 1}"] if is_argument else spellings:
            flags[spelling] = takes + ("" if parameter.required else f" = {parameter.default}")
    described = {name: flags}
    for inner, subcommand in getattr(command, "commands", {}).items():
        described |= _flags(subcommand, f"{name} {inner}")
    return described


def _columns(table):
    # Whether text is `object` or `str` depends on the version of pandas.
    return {name: "text" if dtype.kind == "O" else str(dtype) for name, dtype in table.dtypes.items()}


def _file_columns(path):
    """Return the columns of each table in the file. Those of a text file have no type."""
    if path.suffix == ".parquet":
        return {"": {field.name: str(field.type).removeprefix("large_") for field in pq.read_schema(path)}}
    if path.suffix not in (".tsv", ".pin", ".mzTab"):
        return {}
    rows = [line.split("\t") for line in path.read_text(encoding="utf-8").splitlines()]
    if path.suffix == ".mzTab":
        return {f" {row[0]}": dict.fromkeys(row[1:], "") for row in rows if row[0] in ("PRH", "PSH")}
    return {"": dict.fromkeys(rows[0], "")}
