"""Peak lists that were saved with decimal commas."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from gpusearch.errors import InputError
from gpusearch.textio import excerpt

_SAMPLE_BYTES = 1 << 18
# White space separates the columns, so the comma does not. Nor does it mark thousands, as in `1,175`.
_PROOF = re.compile(rb"\n[ \t]*(?!\d{1,2},\d{3}\s)\d+,\d+(?:[eE][-+]?\d+)?[ \t]+\d")
_DISPROOF = re.compile(rb"\n[ \t]*\d+\.\d+[ \t]+\d")
_PEAK_LINES = rb"(?:[ \t]*[-+]?\d[^\n=]*\n)+"
_NUMERIC_FIELD = rb"(?:PEPMASS|RTIN\w+|ION_MOBILITY|FAIMS_CV|[SZ][ \t]|I[ \t]+R\w*Time)[^\n.]*\n"
_NUMBERS = re.compile(rb"(?im)^(?:(" + _PEAK_LINES + rb")|" + _NUMERIC_FIELD + rb")")
_POINT_IN_COLUMNS = re.compile(rb"(?m)^[ \t]*(?:[^\s.]+[ \t]+)?[^\s.]*\.")


def with_decimal_points(blocks: Iterable[bytes], file: str) -> Iterator[bytes]:
    """Yield the blocks of lines, with points for commas if the first peaks show that those are decimal."""
    blocks = iter(blocks)
    first = next(blocks, b"")
    sample = b"\n" + first[:_SAMPLE_BYTES]
    if not _PROOF.search(sample) or _DISPROOF.search(sample):
        yield from chain([first] if first else [], blocks)
        return
    lines_before = 0
    for block in chain([first], blocks):
        yield _converted(block, lines_before, file)
        lines_before += block.count(b"\n")


def _converted(block: bytes, lines_before: int, file: str) -> bytes:
    def with_points(numbers: re.Match[bytes]) -> bytes:
        if numbers[1] and b"." in numbers[1] and (point := _POINT_IN_COLUMNS.search(numbers[1])):
            start = numbers.start() + point.start()
            number, line = lines_before + block.count(b"\n", 0, start) + 1, block[start:].partition(b"\n")[0]
            raise InputError(
                f"{file}: line {number}: the peak {excerpt(line)} has a point, but others have a decimal "
                "comma; write numbers with a decimal point and no commas"
            )
        return numbers[0].replace(b",", b".")

    return _NUMBERS.sub(with_points, block)
