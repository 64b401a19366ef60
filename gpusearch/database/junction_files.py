"""Reads introns from STAR's SJ.out.tab and from BED."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from gpusearch.errors import InputError
from gpusearch.textio import PathLike, excerpt, numbered_lines, unquoted_field

_STAR_STRANDS = {"0": ".", "1": "+", "2": "-"}
_BED12_COLUMNS = 12


class Intron(NamedTuple):
    """Bases of the forward strand, counted from 0, without the end."""

    start: int
    end: int
    strand: str  # "." if it is unknown

    def label(self, chromosome: str) -> str:
        return f"{chromosome}:{self.start + 1}-{self.end}:{self.strand}"


def read_introns(path: PathLike) -> Iterator[tuple[str, Intron]]:
    """Yield each intron with the name of its sequence."""
    may_be_header = True
    for number, line in numbered_lines(path):
        if not (line := line.strip()) or line.lstrip('"').startswith(("#", "track ", "track\t", "browser ")):
            continue
        fields = list(map(unquoted_field, line.split("\t") if "\t" in line else line.split()))
        is_header = may_be_header and len(fields) > 2 and "start" in fields[1].lower()
        may_be_header = False
        if is_header:
            continue
        try:
            introns = _introns(fields)
        except (ValueError, IndexError):
            raise InputError(
                f"{path}: line {number}: {excerpt(line)} is neither a line of STAR's SJ.out.tab nor of BED"
            ) from None
        if any(not 0 <= intron.start < intron.end < 1 << 50 for intron in introns):
            raise InputError(
                f"{path}: line {number}: {excerpt(line)} holds an intron that is not a range of bases"
            )
        yield from ((fields[0], intron) for intron in introns)


def _introns(fields: list[str]) -> list[Intron]:
    start, end = int(fields[1]), int(fields[2])
    if len(fields) > 5 and fields[3] in _STAR_STRANDS and fields[5].isdecimal():
        return [Intron(start - 1, end, _STAR_STRANDS[fields[3]])]
    if len(fields) == 4 and fields[3] in ("+", "-"):  # STAR's sjdbList.out.tab
        return [Intron(start - 1, end, fields[3])]
    if len(fields) > 5 and fields[5] not in ("+", "-", ".", "?"):
        raise ValueError
    strand = fields[5] if len(fields) > 5 and fields[5] in "+-" else "."
    if len(fields) < _BED12_COLUMNS or fields[9] == "1":
        return [Intron(start, end, strand)]
    sizes, offsets = ([int(item) for item in field.rstrip(",").split(",")] for field in fields[10:12])
    if len(sizes) != int(fields[9]):
        raise ValueError
    blocks = [(start + offset, start + offset + size) for size, offset in zip(sizes, offsets, strict=True)]
    return [Intron(before[1], after[0], strand) for before, after in pairwise(blocks)]
