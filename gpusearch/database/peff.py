"""The variants in a PEFF header, each as a short window of the variant protein."""

import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from gpusearch import limits
from gpusearch.errors import InputError, InputWarning
from gpusearch.textio import excerpt

_KEY = re.compile(r"(?:^|\s)\\(\w+)=")
_BRACKET = re.compile(r"\\.|[()]")
_SIMPLE = re.compile(r"(?:\d+:)?(\d{1,9})()\|([A-Z*])(?:\|.*)?", re.IGNORECASE)
_COMPLEX = re.compile(r"(?:\d+:)?(\d{1,9})\|(\d{1,9})\|([A-Z*]*)(?:\|.*)?", re.IGNORECASE)
_PATTERNS = {"VariantSimple": _SIMPLE, "VariantComplex": _COMPLEX}


class VariantWindow(NamedTuple):
    sequence: bytes
    offset: int
    variant: str
    open_start: bool
    open_end: bool


def variant_windows(description: str, sequence: bytes, flank: int, place: str) -> Iterator[VariantWindow]:
    """Yield one window for each distinct variant. Malformed variants are left out, with a warning."""
    changes: dict[tuple[int, int, bytes], None] = {}
    unusable = []
    _, *keys_and_values = _KEY.split(description)
    for key, value in zip(keys_and_values[::2], keys_and_values[1::2], strict=True):
        for item in _items(value) if key in _PATTERNS else ():
            match = _PATTERNS[key].fullmatch(item.strip())
            if match and 1 <= int(match[1]) <= int(match[2] or match[1]) <= len(sequence):
                changes[int(match[1]) - 1, int(match[2] or match[1]), match[3].upper().encode()] = None
            else:
                unusable.append(item)
    if len(changes) > limits.MAX_ENTRY_VARIANTS:
        raise InputError(f"{place}: has more variants than the limit of {limits.MAX_ENTRY_VARIANTS:,}")
    if unusable:
        message = f"{place}: variants that do not fit the sequence are left out, first {excerpt(unusable[0])}"
        warnings.warn(message, InputWarning, stacklevel=2)
    for start, end, new in changes:
        if new != sequence[start:end] and (window := _window(sequence, start, end, new, flank)).sequence:
            yield window


def _items(value: str) -> Iterator[str]:
    """Yield the text inside each outermost pair of brackets. A value with one item may have no brackets."""
    if not value.lstrip().startswith("("):
        yield value
        return
    depth = start = 0
    for bracket in _BRACKET.finditer(value):
        if bracket[0] == "(":
            start = start if depth else bracket.end()
            depth += 1
        elif bracket[0] == ")" and depth:
            depth -= 1
            if not depth:
                yield value[start : bracket.start()]
    if depth:
        yield value[start:]


def _window(sequence: bytes, start: int, end: int, new: bytes, flank: int) -> VariantWindow:
    first, last = max(0, start - flank), min(len(sequence), end + flank)
    inserted, stop, _ = new.partition(b"*")
    letters = sequence[first:start] + inserted + (b"" if stop else sequence[end:last])
    name = change_name(sequence, start, end, new.decode())
    return VariantWindow(letters, first, name, first > 0, last < len(sequence) and not stop)


def change_name(sequence: bytes, start: int, end: int, new: str) -> str:
    """After HGVS: A123V, A123*, A123del, A123_K125delinsGG."""
    first, last = f"{chr(sequence[start])}{start + 1}", f"{chr(sequence[end - 1])}{end}"
    if end - start == len(new) == 1:
        return first + new
    return (first if end - start == 1 else f"{first}_{last}") + (f"delins{new}" if new else "del")


def parse_variant_name(name: str) -> tuple[int, int, str]:
    """Return the residues start:end, from 0, that a window's variant replaces, and what replaces them.

    >>> [parse_variant_name(name) for name in ("A3V", "A3del", "A3_K5delinsGG")]
    [(2, 3, 'V'), (2, 3, ''), (2, 5, 'GG')]
    """
    match = re.fullmatch(r".(\d+)(?:_.(\d+))?(?:delins|del)?(.*)", name)
    assert match
    return int(match[1]) - 1, int(match[2] or match[1]), match[3]
