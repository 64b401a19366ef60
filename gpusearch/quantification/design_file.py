"""Reads a design file, which is a small table or an SDRF file, and finds the runs that it names."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from gpusearch.errors import InputError
from gpusearch.quantification.channels import parse_channel
from gpusearch.quantification.run_names import files_named, short_names
from gpusearch.quantification.sheets import SheetRow, read_sheet
from gpusearch.textio import excerpt

UNUSED = "unused"  # as a sample's name, this leaves a run or a channel out

# The spellings of each column, in lower case and without punctuation. Of several, the earliest is read.
_COLUMNS = {
    "file": "commentdatafile file filename filepath rawfile datafile spectrafile spectrumfile "
    "spectrafilepath path run runname files name",
    "sample": "sourcename sample samplename sampleid experiment name",
    "condition": "condition group treatment",
    "replicate": "characteristicsbiologicalreplicate replicate bioreplicate biologicalreplicate biorep rep",
    "fraction": "commentfractionidentifier fraction fractionid fractionnumber",
    "injection": "commenttechnicalreplicate injection technicalreplicate techreplicate techrepmixture",
    "channel": "commentlabel channel label",
    "plex": "plex mixture",
    "reference": "reference isreference referencechannel bridge",
    "pooled": "characteristicspooledsample",
}
_FACTOR = "factorvalue"
_MAY_BE_EMPTY = ("channel", "reference", "pooled", "fraction", "injection")
_NO_VALUE = ("", "na", "n/a", "not available", "not applicable")
_NO, _YES = (*_NO_VALUE, "no", "n", "false", "f", "0", "-"), ("yes", "y", "true", "t", "1", "x")
_REFERENCE_NAME = re.compile(r"(?i)(ref|reference|pool|pooled|bridge|norm)([ _-]?\d+)?")
_MOST_NAMED = 5


class DesignRow(NamedTuple):
    """A channel of a run. Text is empty where the design does not give it."""

    file: str  # as the search names it
    channel: str = ""
    sample: str = ""
    condition: str = ""
    replicate: str = ""
    fraction: int = 1
    injection: str = ""
    plex: str = ""
    is_reference: bool = False
    place: str = "design"  # the design file and the line, for messages


def read_design(path: str, files: Sequence[str]) -> list[DesignRow]:
    """Return the rows of a design file. It must name each of the search's `files`, and no others."""
    expected = "a column file or channel, such as: file, sample, condition, replicate, fraction"
    sheet = read_sheet(path, _is_header, expected)
    columns = _column_positions(sheet.header)
    rows = []
    unknown: dict[str, str] = {}
    files_of: dict[str, list[str]] = {}
    for row in sheet.rows:
        cells = {name: [_value(row.cells[at]) for at in positions] for name, positions in columns.items()}
        values = {name: "_".join(filter(None, parts)) for name, parts in cells.items()}
        name = values.get("file")
        if name and name not in files_of:
            files_of[name] = _runs_named(name, files, row.place)
        if name and not files_of[name]:
            unknown.setdefault(name, row.place)
            continue
        described = _design_row(values, row.place)
        rows += [described._replace(file=file) for file in (files_of[name] if name else files)]
    named = {row.file for row in rows}
    _check_runs(path, unknown, [file for file in files if file not in named])
    return rows


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _is_header(names: list[str]) -> bool:
    keys = set(map(_key, names))
    known = {column for column, spellings in _COLUMNS.items() if not keys.isdisjoint(spellings.split())}
    return len(known) > 1 and not known.isdisjoint(("file", "channel"))


def _column_positions(header: SheetRow) -> dict[str, list[int]]:
    """The condition of an SDRF file is made of all its factor values; any other column has one position."""
    keys = list(map(_key, header.cells))
    positions: dict[str, list[int]] = {}
    for name, spellings in _COLUMNS.items():
        free = [key for at, key in enumerate(keys) if [at] not in positions.values()]
        if key := next((key for key in spellings.split() if key in free), None):
            if keys.count(key) > 1:
                raise InputError(f"{header.place}: the column {header.cells[keys.index(key)]} stands twice")
            positions[name] = [keys.index(key)]
    if factors := [at for at, key in enumerate(keys) if key.startswith(_FACTOR)]:
        positions["condition"] = factors
    absent = [name for name in _COLUMNS if name not in positions]
    for name, key in zip(header.cells, keys, strict=True):
        if close := get_close_matches(key, absent, n=1, cutoff=0.82):
            raise InputError(f"{header.place}: {excerpt(name)} is not a column; did you mean {close[0]}?")
    return positions


def _value(cell: str) -> str:
    """SDRF may write a value as an ontology term."""
    term = re.search(r"(?:^|;)\s*NT=([^;]*)", cell)
    return term[1].strip() if term else cell


def _design_row(values: dict[str, str], place: str) -> DesignRow:
    channel = parse_channel(values.get("channel", ""))
    if channel is None:
        raise InputError(
            f"{place}: the channel {excerpt(values['channel'])} is not like 126, 127N, 114, light or heavy"
        )
    sample, condition = values.get("sample", ""), values.get("condition", "")
    is_empty_channel = channel and (values.get("sample") == "" or (sample or condition).lower() == "empty")
    if (sample or condition).lower() == UNUSED or is_empty_channel:
        if values.get("file") == "":
            raise InputError(f"{place}: the cell in the column file is empty; fill it in every row")
        return DesignRow("", channel, UNUSED, place=place)
    is_reference = _is_reference(values, place)
    for name, value in values.items():
        if (
            not value
            and name not in _MAY_BE_EMPTY
            and not (is_reference and name in ("condition", "replicate"))
        ):
            raise InputError(f"{place}: the cell in the column {name} is empty; fill it in every row")
    replicate, injection = (
        "" if values.get(name, "").lower() in _NO_VALUE else values[name]
        for name in ("replicate", "injection")
    )
    fraction = _fraction(values.get("fraction", ""), place)
    plex = values.get("plex", "")
    return DesignRow(
        "", channel, sample, condition, replicate, fraction, injection, plex, is_reference, place
    )


def _is_reference(values: dict[str, str], place: str) -> bool:
    if "reference" in values:
        if values["reference"].lower() not in (*_NO, *_YES):
            raise InputError(f"{place}: the reference is {excerpt(values['reference'])}, not yes or no")
        return values["reference"].lower() in _YES
    names = [values.get(name, "") for name in ("sample", "condition", "replicate", "pooled")]
    return names[-1].startswith("SN=") or any(map(_REFERENCE_NAME.fullmatch, names))


def _fraction(text: str, place: str) -> int:
    if text.lower() in _NO_VALUE:
        return 1
    if not (number := re.fullmatch(r"[^\d-]*(\d{1,6})", text)):
        raise InputError(f"{place}: the fraction {excerpt(text)} is not a whole number, such as 3 or F3")
    return int(number[1])


def _runs_named(name: str, files: Sequence[str], place: str) -> list[str]:
    found = files_named(name, files)
    found = found or [file for file, short in zip(files, short_names(files), strict=True) if short == name]
    if len(found) > 1:
        raise InputError(f"{place}: {name} could be {' or '.join(found[:_MOST_NAMED])}; add its folder")
    return found


def _check_runs(path: str, unknown: dict[str, str], unnamed: list[str]) -> None:
    """`unknown` has the place of each name that fits no run, and `unnamed` the runs that no row names."""
    problems = []
    file_of = dict(zip(short_names(unnamed), unnamed, strict=True))
    for name, place in list(unknown.items())[:_MOST_NAMED]:
        close = get_close_matches(short_names([name])[0], file_of, n=1)
        advice = f" (did you mean {file_of.pop(close[0])}?)" if close else ""
        problems.append(f"{place}: {name} is not among the files of the search{advice}")
    if left := list(file_of.values()):
        listed = ", ".join(left[:_MOST_NAMED]) + f" and {len(left) - _MOST_NAMED} more" * (
            len(left) > _MOST_NAMED
        )
        problems.append(f"{path}: has no row for {listed}; to leave a run out, give it the sample {UNUSED}")
    if problems:
        raise InputError("; ".join(problems))
