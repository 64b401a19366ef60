"""Reads a small table as a spreadsheet saves it: with any separator, a title above, and empty rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple

from gpusearch.errors import InputError
from gpusearch.textio import excerpt, read_text

_SEPARATORS = "\t,;| "
_HEADER_WITHIN_LINES = 100
# Invisible characters go, and full-width ones become ASCII.
_PLAIN = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060")) | {
    code + 0xFEE0: code for code in range(33, 127)
}
_FORMATTED_NUMBER = re.compile(r"-?\d+[.,]0+|-?\d([.,]\d+)?[eE][+-]\d\d")


class SheetRow(NamedTuple):
    place: str  # the file and the line, for messages
    cells: list[str]  # as many as the header has


class Sheet(NamedTuple):
    header: SheetRow
    rows: list[SheetRow]


def read_sheet(path: str, is_header: Callable[[list[str]], bool], expected: str) -> Sheet:
    """Return the first row that `is_header` accepts, and those below it. `expected` describes that row."""
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for separator in sorted(_SEPARATORS, key=lambda one: (one == " ", -line.count(one))):
            names = next(_rows(path, [line.lstrip("#")], number, separator), SheetRow("", [])).cells
            if is_header(names):
                header = SheetRow(f"{path}: line {number + 1}", names)
                rows = _rows(path, lines[number + 1 :], number + 1, separator)
                if filled := [_fitted(row, len(names)) for row in rows if not _repeats(row, header)]:
                    return Sheet(header, filled)
                raise InputError(f"{path}: has no rows below its header")
    first = next((line for line in lines if line.strip()), None)
    if first is None:
        raise InputError(f"{path}: the file is empty")
    raise InputError(f"{path}: has no header with {expected}; its first line is {excerpt(first, 80)}")


def _rows(path: str, lines: list[str], lines_above: int, separator: str) -> Iterator[SheetRow]:
    """Yield the rows that are neither empty nor comments."""
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    line = lines_above + 1
    try:
        for cells in reader:
            cells = list(map(_plain, cells))
            if any(cells) and not (cells[0].startswith("#") and not cells[0][1:2].isdigit()):
                yield SheetRow(f"{path}: line {line}", cells)
            line = lines_above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: line {line}: {error}") from None


def _plain(cell: str) -> str:
    """A spreadsheet may write 1 as 1.0 or as 1.00E+00."""
    cell = " ".join(unicodedata.normalize("NFC", cell).translate(_PLAIN).split())
    return f"{float(cell.replace(',', '.')):.15g}" if _FORMATTED_NUMBER.fullmatch(cell) else cell


def _repeats(row: SheetRow, header: SheetRow) -> bool:
    return list(filter(None, row.cells)) == list(filter(None, header.cells))


def _fitted(row: SheetRow, width: int) -> SheetRow:
    if any(row.cells[width:]):
        raise InputError(f"{row.place}: has {len(row.cells)} cells, but the header has {width}")
    return SheetRow(row.place, (row.cells + [""] * width)[:width])
