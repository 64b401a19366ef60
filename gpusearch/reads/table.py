"""Parses reads from the text of a table or a plain list."""

import csv
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from gpusearch.errors import InputError, InputWarning
from gpusearch.reads.dialects import (
    DIALECTS,
    HEADERLESS_DIALECTS,
    PNOVO,
    RUN_COLUMNS,
    TIME_COLUMNS,
    Dialect,
    Scale,
)
from gpusearch.reads.notation import WrittenPeptide, parse_read
from gpusearch.reads.pnovo import spelled_out

_SEPARATORS = "\t,;|"
_HEADER_WITHIN_LINES = 5000
_ROW_WITHIN_LINES = 20
_LINES_IN_A_ROW = 4  # the most lines that a row with a quoted line break may span
_MISSING = ("", "null", "nan", "na", "n/a", "#n/a", "-", "[]")
_RANGES = {"probability": (0, 1), "percent": (0, 100), "log": (-math.inf, 0), "total log": (-math.inf, 0)}
_NUMBER = re.compile(r"(?:(?<![\d.])-)?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|-inf")


class UserColumns(NamedTuple):
    """Columns that the user names, for a table of no known dialect."""

    peptide: str | None = None
    confidence: str | None = None
    score: str | None = None


class ParsedRead(NamedTuple):
    row: int  # the index among the data rows, from 0
    text: str
    spelling: WrittenPeptide
    confidences: list[float] | None
    spectrum: str  # a key that is shared by the candidates for one spectrum
    run: str = ""
    retention_seconds: float = math.nan


@dataclass
class ReadTable:
    name: str
    dialect: str
    rows: int = 0
    empty: int = 0  # rows that hold no peptide
    # The line and the cause, for each row that could not be parsed.
    broken: list[str] = field(default_factory=list)
    reads: list[ParsedRead] = field(default_factory=list)
    letters: Mapping[str, str] = field(default_factory=dict)  # the residues for pNovo's lower-case letters
    undefined_marks: set[str] = field(default_factory=set)

    def parse(self, text: str) -> WrittenPeptide:
        text, undefined = spelled_out(text, self.letters, self.dialect == PNOVO)
        peptide = parse_read(text)
        self.undefined_marks |= undefined
        return peptide

    def summary(self) -> str:
        left_out = f"; empty rows: {self.empty:,}" * bool(self.empty)
        left_out += f"; broken rows: {len(self.broken):,}" * bool(self.broken)
        return f"{self.name}: {len(self.reads):,} reads ({self.dialect}){left_out}"


class _Layout(NamedTuple):
    dialect: Dialect
    line: int  # the header's line, from 0, or -1 if there is none
    separator: str
    names: list[str]

    def column(self, alternatives: tuple[str, ...]) -> int | None:
        return next((self.names.index(name) for name in alternatives if name in self.names), None)


def parse_table(
    text: str, name: str, columns: UserColumns, letters: Mapping[str, str] | None = None
) -> ReadTable:
    """Parse a file's text. Broken rows are counted and warned of; a text with no valid read is an error.

    `letters` gives the residue, in ProForma, for each lower-case letter of pNovo's.
    """
    lines = re.split(r"\r\n|\r|\n", text)
    layout = _find_layout(lines, name, columns)
    table = ReadTable(name, layout.dialect.name if layout else "a list", letters=letters or {})
    if layout:
        _parse_rows(lines, layout, table)
    else:
        _parse_list(lines, table)
    if not table.reads:
        cause = table.broken[0] if table.broken else f"none of its {table.rows} rows holds a peptide"
        raise InputError(f"{name}: no reads: {cause}")
    if table.broken:
        warnings.warn(
            f"{name}: {len(table.broken)} of {table.rows} rows are broken and left out; {table.broken[0]}",
            InputWarning,
            stacklevel=2,
        )
    if table.undefined_marks:
        marks = ", ".join(sorted(table.undefined_marks))
        warnings.warn(
            f"{name}: pNovo's marks for modifications are not defined ({marks}), so a letter is read as an "
            "unknown residue and a digit is left out; to define the letters, put pNovo.param beside the file",
            InputWarning,
            stacklevel=2,
        )
    return table


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _split(line: str, separator: str) -> list[str]:
    cells = line.split(separator)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return []
    return [cell.strip() for cell in cells]


def _find_header(lines: list[str], name: str, columns: UserColumns) -> _Layout | None:
    wanted = tuple(_plain(column) for column in columns if column)
    dialects = [_with_columns(dialect, columns) for dialect in DIALECTS]
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        plain = _plain(line[:100_000])
        for dialect in (dialect for dialect in dialects if any(word in plain for word in dialect.peptide)):
            for separator in sorted(_SEPARATORS, key=line.count, reverse=True):
                layout = _Layout(
                    dialect, number, separator, [_plain(cell) for cell in _split(line, separator)]
                )
                has_all = {*dialect.signature, *wanted} <= {*layout.names}
                if (
                    has_all
                    and layout.column(dialect.peptide) is not None
                    and _is_header(layout, lines, wanted)
                ):
                    return layout
    if wanted:
        first = next((line for line in lines if line.strip()), "")
        given = ", ".join(repr(column) for column in columns if column)
        raise InputError(
            f"{name}: no header has a peptide column and {given}; the first line is {first[:200]!r}"
        )
    return None


def _find_layout(lines: list[str], name: str, columns: UserColumns) -> _Layout | None:
    """Go by a header or by a row of a table that has none, whichever comes first."""
    header = _find_header(lines, name, columns)
    for line in lines[: header.line + 1 if header else None][:_ROW_WITHIN_LINES]:
        for dialect, separator in product(HEADERLESS_DIALECTS, _SEPARATORS):
            if re.match(dialect.first_row, "\t".join(_split(line[:100_000], separator))):
                return _Layout(dialect, -1, separator, list(dialect.unwritten_header))
    return header


def _is_header(layout: _Layout, lines: list[str], wanted: tuple[str, ...]) -> bool:
    """Tell a header from a peptide such as PEPTIDE or READ, and from a title of one word."""
    if sum(map(bool, layout.names)) > 1 or wanted:
        return True
    is_first = not any(line.strip() for line in lines[: layout.line])
    below = next((line for line in lines[layout.line + 1 :] if line.strip()), "")
    return is_first and not lines[layout.line].isupper() and len(_split(below, layout.separator)) == 1


def _with_columns(dialect: Dialect, columns: UserColumns) -> Dialect:
    if columns.peptide:
        dialect = dialect._replace(peptide=(_plain(columns.peptide),))
    if columns.score:
        dialect = dialect._replace(confidences=(), score=(_plain(columns.score),), score_scale="guess")
    if columns.confidence:
        dialect = dialect._replace(confidences=(_plain(columns.confidence),), confidence_scale="guess")
    return dialect


def _data_rows(lines: list[str], layout: _Layout) -> Iterator[tuple[int, int, list[str]]]:
    """Yield each row's line number, the count of repeated headers or spectrum lines above, and its cells."""
    number, headers = layout.line + 1, 0
    is_row = re.compile(layout.dialect.row_pattern or "(?!#[ #=]|#$)").match
    while number < len(lines):
        line, first = lines[number], number
        cells = _split(line, layout.separator)
        # A quoted cell may hold a line break, but a stray quote must not swallow the rows below it.
        if line.count('"') % 2:
            for last in range(first + 1, min(first + _LINES_IN_A_ROW, len(lines))):
                joined = " ".join(lines[first : last + 1])
                whole = _split(joined, layout.separator)
                if joined.count('"') % 2 == 0 and len(whole) == len(layout.names):
                    cells, number = whole, last
                    break
        number += 1
        is_header = cells and _plain(cells[0]) == layout.names[0] and list(map(_plain, cells)) == layout.names
        if is_header or (layout.dialect.spectrum_line and re.match(layout.dialect.spectrum_line, line)):
            headers += 1
        elif (any(cells) or not cells) and is_row(line):
            yield first + 1, headers, cells


def _parse_rows(lines: list[str], layout: _Layout, table: ReadTable) -> None:
    dialect, name = layout.dialect, table.name
    peptide = layout.column(dialect.peptide) or 0
    confidences, score = layout.column(dialect.confidences), layout.column(dialect.score)
    spectrum = [layout.names.index(column) for column in dialect.spectrum if column in layout.names]
    if spectrum and dialect.spectrum[-1] not in layout.names:  # a file's name alone names no spectrum
        spectrum = []
    run, time = layout.column(RUN_COLUMNS), layout.column(TIME_COLUMNS)
    needed = 1 + max(peptide, confidences or 0, score or 0, *spectrum)
    rows = list(_data_rows(lines, layout))
    confidence_scale = _scale(dialect.confidence_scale, rows, confidences, name)
    score_scale = _scale(dialect.score_scale, rows, score, name)
    table.rows = len(rows)
    is_in_blocks = dialect.header_starts_spectrum or dialect.spectrum_line
    for index, (line, headers, cells) in enumerate(rows):
        try:
            if len(cells) < needed:
                raise ValueError(f"it has {len(cells)} of {len(layout.names)} cells")
            text = cells[peptide].removeprefix("'")
            if text.lower() in _MISSING and not (text.isupper() and len(text) > 2 and text.isalpha()):
                table.empty += 1
                continue
            spelling = table.parse(text)
            values = None
            if confidences is not None:
                values = _per_residue(_probabilities(cells[confidences], confidence_scale), spelling)
            if values is None and score is not None:
                whole = _probabilities(cells[score].replace(",", "."), score_scale)
                power = 1 / len(spelling.letters) if score_scale == "total log" else 1
                values = [whole[0] ** power] * len(spelling.letters) if whole else None
        except ValueError as cause:
            table.broken.append(f"line {line}: {cause}")
            continue
        key = "\t".join(cells[column] for column in spectrum) if spectrum and cells[spectrum[-1]] else ""
        group = str(headers) if is_in_blocks else key if key.strip() else f"row {index}"
        elution = _elution(cells, run, time, dialect.seconds_per_time_unit)
        table.reads.append(ParsedRead(index, text, spelling, values, group, *elution))


def _elution(cells: list[str], run: int | None, time: int | None, unit_seconds: float) -> tuple[str, float]:
    """Return a row's run and its retention time in seconds, which is NaN unless the cell holds one number."""
    name, written = (
        "" if column is None or column >= len(cells) else cells[column] for column in (run, time)
    )
    times = _numbers(written.replace(",", "."))
    # mzTab names the run and the spectrum in one cell, as in ms_run[1]:scan=5.
    return name.partition("]:")[0], times[0] * unit_seconds if len(times) == 1 else math.nan


def _numbers(cell: str) -> list[float]:
    if "." not in cell and re.search(r"\d,\d+[; ]", cell):  # decimal commas
        cell = cell.replace(",", ".")
    return [float(number) for number in _NUMBER.findall(cell.replace("−", "-"))]


def _scale(scale: Scale, rows: list[tuple[int, int, list[str]]], column: int | None, name: str) -> Scale:
    if scale != "guess" or column is None:
        return scale
    cells = (cells[column] for *_, cells in rows if column < len(cells))
    values = [value for cell in cells for value in _numbers(re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", cell))]
    low, high = min(values, default=0), max(values, default=0)
    if low >= 0 and high <= 100:
        return "probability" if high <= 1 else "percent"
    if high > 0:
        raise InputError(
            f"{name}: column {column + 1}: values from {low:g} to {high:g} are neither probabilities, "
            "percentages nor log probabilities"
        )
    return "log"


def _probabilities(cell: str, scale: Scale) -> list[float]:
    values = _numbers(cell)
    if not values and cell.lower() not in _MISSING:
        raise ValueError(f"the confidence {cell[:30]!r} is not a number")
    low, high = _RANGES[scale]
    if values and not low <= min(values) <= max(values) <= high + 1e-3:
        raise ValueError(f"a confidence in {cell[:30]!r} is outside {low:g} to {high:g}")
    return [math.exp(value) for value in values] if high == 0 else [value / high for value in values]


def _per_residue(values: list[float], spelling: WrittenPeptide) -> list[float] | None:
    """Return one confidence for each residue.

    Some programs also score a terminal modification or the stop token, and some leave out the last residue.
    """
    length = len(spelling.letters)
    if not values:
        return None
    if spelling.nterm and len(values) > length:
        values = values[1:]
    mean = sum(values) / len(values)
    return [*values, mean][:length] if abs(len(values) - length) <= 1 else [mean] * length


def _parse_list(lines: list[str], table: ReadTable) -> None:
    for number, line in enumerate(lines, 1):
        text = line.strip().rstrip(",;").strip('"')
        if not text or text.startswith(("#", ">", "sep=")):
            continue
        try:
            if re.search(r"\w\w[\s,;]+\w\w", re.sub(r"[(\[].*[)\]]|mod", "", text[:1000])):
                raise ValueError(f"{text[:60]!r} is not one peptide")
            table.reads.append(ParsedRead(table.rows, text, table.parse(text), None, f"row {table.rows}"))
        except ValueError as cause:
            table.broken.append(f"line {number}: {cause}")
        table.rows += 1
    if len(table.broken) > len(table.reads):
        raise InputError(
            f"{table.name}: {table.broken[0]}; the file is neither a list of peptides nor the table of a de "
            "novo program that we know. For another table, name its column with --peptide-column"
        )
