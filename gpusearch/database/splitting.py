"""Cuts long entries into overlapping ones at an enzyme's sites (Müngan 2016, 2.2)."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import encode
from gpusearch.compiled import Array
from gpusearch.database.genetic_codes import UNKNOWN

_CONTEXT = 8  # residues that an enzyme's rule may look ahead


class Piece(NamedTuple):
    header: str  # of the entry that it is cut from
    offset: int
    sequence: bytes
    owned: int  # a peptide that starts further in than this belongs to the next piece

    @property
    def is_whole(self) -> bool:
        return self.offset == 0 and self.owned == len(self.sequence)


def split(
    stream: Iterable[tuple[str, int, bytes]], enzyme: Enzyme, length: int, overlap: int
) -> Iterator[Piece]:
    """Yield pieces that own `length` residues and overlap the next by `overlap`, each extended to a site."""
    header, offset, held = "", 0, b""
    for next_header, next_offset, letters in chain(stream, [("", 0, b"")]):
        has_ended = next_offset == 0
        done = 0
        if len(held) > length + overlap:
            sites = _sites(held, enzyme)
            sites = sites if has_ended else sites[sites < len(held) - _CONTEXT]
            while (cut := _next(sites, done + length)) and (end := _next(sites, cut + overlap)):
                yield Piece(header, offset + done, held[done:end], cut - done)
                done = cut
        if not has_ended:
            offset, held = offset + done, held[done:] + letters
            continue
        if rest := held[done:].rstrip(b"*"):
            yield Piece(header, offset + done, rest, len(rest))
        header, offset, held = next_header, 0, letters


def _sites(letters: bytes, enzyme: Enzyme) -> Array:
    """Return the cleavage sites, and the positions after a stop or between two X, which no peptide spans."""
    codes = encode(letters.rstrip(b"*"))
    is_site = enzyme.cuts(codes) | (not enzyme.rule)
    is_site[1:] |= (codes[:-1] == 0) | ((codes[:-1] == UNKNOWN) & (codes[1:] == UNKNOWN))
    return np.flatnonzero(is_site)


def _next(sites: Array, position: int) -> int:
    """The first site at or after a position, or 0."""
    at = np.searchsorted(sites, position)
    return int(sites[at]) if at < len(sites) else 0
